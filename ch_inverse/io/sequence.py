"""Several files: the frames of one series, or several runs."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..grid import Array
from ..series import Frames
from .cache import cached
from .guard import FileError, reading
from .limits import check_frames
from .options import Options
from .paths import check_even_numbers
from .readers import read_file
from .recording import Content, MeshRecording, Recording, Snapshot, listed


@dataclass(frozen=True)
class Run:
    """One series. `source` is for errors, and `name` for reports."""

    content: Content
    source: str
    name: str


def find_runs(files: Sequence[Path], options: Options) -> list[Run]:
    """Return a run for each file that holds a series, or for each folder of single frames."""
    if len(files) == 1:
        return [Run(read_file(files[0], options), str(files[0]), files[0].name)]
    as_part = replace(options, several=True)
    first = read_file(files[0], as_part)
    if first.count > 1:
        runs = [Run(read_file(file, options), str(file), _name(file, files)) for file in files]
        for run in runs:
            if run.content.count == 1:
                raise _mixture(run.source, files[0])
        return runs
    folders: dict[Path, list[Path]] = {}
    for file in files:
        folders.setdefault(file.parent, []).append(file)
    if len(folders) == 1 or all(len(group) == 1 for group in folders.values()):
        return [_one_run(files, as_part)]
    return [_one_run(group, as_part) for group in folders.values()]


def _name(file: Path, files: Sequence[Path]) -> str:
    return file.name if len({other.name for other in files}) == len(files) else str(file)


def _mixture(frame: object, series: object) -> InputError:
    return FileError(
        f"{frame} holds one frame, and {series} a whole series. Give files of one frame each, "
        "which form one series, or files that each hold a run."
    )


def _one_run(files: Sequence[Path], options: Options) -> Run:
    source = f"{files[0]} … {files[-1].name}"
    first = read_file(files[0], options)
    stamps: list[float | None] = []
    for file in files:
        content = read_file(file, options) if stamps else first
        if content.count > 1:
            raise _mixture(files[0], file)
        with reading(file):
            _check_alike(content, first, files[0])
        stamps.append(None if content.times is None else float(content.times[0]))
    times, order = None, "name"
    with reading(source):
        if options.times is None and options.dt is None and None not in stamps:
            times = np.array(stamps, dtype=float)
            rising = np.argsort(times, kind="stable")
            files, times, order = [files[index] for index in rising], times[rising], "time"
            for index in np.flatnonzero(np.diff(times) == 0)[:1]:
                raise InputError(
                    f"{files[index].name} and {files[index + 1].name} repeat the time "
                    f"{times[index]:g}. Leave one out, or give the times with --times or --dt."
                )
        names = _names(files)
        if times is None and options.times is None:
            if options.dt is None and any(stamp is not None for stamp in stamps):
                raise InputError(
                    f"{names[stamps.index(None)]} has no time, though others have. "
                    "Give the times with --times or --dt."
                )
            check_even_numbers(names)
        content = join(files, lambda index: read_file(files[index], options), times, first)
    note = f"Joined {len(files)} files in the order of {order}: {listed(names, 3)}."
    name = Path(os.path.commonpath([file.absolute().parent for file in files])).name
    return Run(replace(content, notes=(note, *content.notes)), source, name or source)


def _names(files: Sequence[Path]) -> list[str]:
    together = len({file.parent for file in files}) == 1
    return [file.name if together else str(file) for file in files]


def join(
    files: Sequence[Path], open_frame: Callable[[int], Content], times: Array | None, first: Content
) -> Content:
    """Return the series of files that are like `first`. No file is kept open."""
    check_frames((len(files),))

    def opened(index: int) -> Content:
        content = open_frame(index)
        _check_alike(content, first, files[0])
        return content

    def snapshot(index: int) -> Snapshot:
        with reading(files[index]):
            return opened(index).read(0)  # type: ignore[union-attr]

    def frame(index: int) -> NDArray:
        with reading(files[index]):
            return np.asarray(opened(index).frames.read(0))  # type: ignore[union-attr]

    if isinstance(first, MeshRecording):
        return replace(first, count=len(files), read=snapshot, times=times)
    frames = Frames((len(files), *first.frames.shape[1:]), frame)
    plain = all(file.suffix == ".npy" for file in files)
    return replace(first, frames=frames if plain else cached(frames), times=times, mesh=None)


def _check_alike(content: Content, first: Content, other: Path) -> None:
    if type(content) is not type(first):
        raise InputError(
            f"This file and {other.name} are not both meshes or both grids. Give one kind."
        )
    if not (isinstance(content, Recording) and isinstance(first, Recording)):
        return
    if content.frames.shape != first.frames.shape:
        raise InputError(
            f"The frames are unequal: this one has shape {content.frames.shape[1:]}, and "
            f"{other.name} has {first.frames.shape[1:]}. Crop them to one shape."
        )
    if content.white != first.white or content.order != first.order:
        raise InputError(
            f"The bit depth or the order of axes differs from that of {other.name}. "
            "Save all frames alike."
        )
    sizes, expected = _sizes(content), _sizes(first)
    if len(sizes) != len(expected) or not np.allclose(sizes, expected, rtol=1e-4, atol=0):
        raise InputError(
            f"The pixel size differs from that of {other.name}. Save all frames alike."
        )


def _sizes(recording: Recording) -> list[float]:
    spans = [np.ptp(line) for line in recording.coordinates or ()]
    return [*(recording.length or ()), *(recording.spacing or ()), *spans]
