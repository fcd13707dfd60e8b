"""Files of one frame each, joined into one recording."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from ..errors import InputError
from ..files.guard import reading
from ..files.limits import check_frames
from ..frames import Frames
from ..grid import Array
from .cache import cached
from .options import SAME_SIZE
from .recording import Configuration, Content, MeshRecording, ParticleRecording, Recording, Snapshot


def join(
    files: Sequence[Path], open_frame: Callable[[int], Content], times: Array | None, first: Content
) -> Content:
    """Return the series of files that are like `first`. No file is kept open."""
    check_frames((len(files),))

    def opened(index: int) -> Content:
        content = open_frame(index)
        check_alike(content, first, files[0])
        return content

    def snapshot(index: int) -> Snapshot:
        with reading(files[index]):
            return opened(index).read(0)  # type: ignore[union-attr, return-value]

    def frame(index: int) -> Array:
        with reading(files[index]):
            content = opened(index)
            assert isinstance(content, Recording) and isinstance(first, Recording)
            values = np.asarray(content.frames.read(0))
            own_mask = content.mask is not None and first.mask is None
            return np.where(content.mask, values, np.nan) if own_mask else values  # type: ignore[arg-type]

    if isinstance(first, ParticleRecording):
        parts = cast(list[ParticleRecording], list(map(opened, range(len(files)))))
        return replace(_joined_particles(files, parts), times=times)
    if isinstance(first, MeshRecording):
        return replace(first, count=len(files), read=snapshot, times=times)
    frames = Frames((len(files), *first.frames.shape[1:]), frame)
    plain = all(file.suffix == ".npy" for file in files)
    return replace(first, frames=frames if plain else cached(frames), times=times, mesh=None)


def _joined_particles(
    files: Sequence[Path], parts: Sequence[ParticleRecording]
) -> ParticleRecording:
    def read(index: int) -> Configuration:
        with reading(files[index]):
            return parts[index].read(0)

    steps = [part.steps for part in parts if part.steps is not None]
    return replace(
        parts[0],
        read=read,
        edges=np.vstack([part.edges for part in parts]),
        numbers=np.hstack([part.numbers for part in parts]),
        steps=np.hstack(steps) if len(steps) == len(parts) else None,
    )


def check_alike(content: Content, first: Content, other: Path) -> None:
    if type(content) is not type(first):
        raise InputError(
            f"This file and {other.name} are not both meshes or both grids, nor both particles. "
            "Give one kind."
        )
    if not (isinstance(content, Recording) and isinstance(first, Recording)):
        return
    if content.frames.shape != first.frames.shape:
        raise InputError(
            f"The frames are unequal: this one has shape {content.frames.shape[1:]}, and "
            f"{other.name} has {first.frames.shape[1:]}. Crop them to one shape."
        )
    if content.white != first.white and type_white(content) == type_white(first):
        raise InputError(
            f"White is {content.white} here, and {first.white} in {other.name}. If their numbers "
            "are on one scale, as in ImageJ's PGM files, give it with --grey-range and "
            "--phi-range. If not, save all frames alike."
        )
    if content.white != first.white or content.order != first.order:
        raise InputError(
            f"The bit depth or the order of axes differs from that of {other.name}. "
            "Save all frames alike."
        )
    sizes, expected = _sizes(content), _sizes(first)
    if len(sizes) != len(expected) or not np.allclose(sizes, expected, rtol=SAME_SIZE, atol=0):
        raise InputError(
            f"The pixel size differs from that of {other.name}. Save all frames alike."
        )


def type_white(recording: Recording) -> int | None:
    """Return the largest number of the type that holds the grey levels."""
    return recording.white and int(np.iinfo(np.min_scalar_type(recording.white)).max)


def _sizes(recording: Recording) -> list[float]:
    spans = [np.ptp(line) for line in recording.coordinates or ()]
    return [*(recording.length or ()), *(recording.spacing or ()), *spans]
