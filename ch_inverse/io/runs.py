"""From the paths that the user typed to runs: files of whole series, or of their frames."""

import glob
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import InputError, listed
from ..files.guard import FileError, reading
from ..files.numbering import check_even_numbers, naturally, without_numbers
from .options import Options, PathLike
from .readers import read_file, read_movies, reader_of, suffix_of
from .recording import Content
from .sequence import check_alike, join

_INDEXES = (".pvd", ".xdmf", ".xmf", ".pvtu", ".pvti")


@dataclass(frozen=True)
class StoredRun:
    """One series. `source` is for errors, and `name` for reports."""

    content: Content
    source: str
    name: str


def find_files(paths: PathLike | Iterable[PathLike], besides: Iterable[object] = ()) -> list[Path]:
    """Expand folders and patterns, without the files `besides`, and sort the names naturally."""
    skipped = {Path(path).resolve() for path in besides if isinstance(path, str | os.PathLike)}
    try:
        given = [
            Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)
        ]
    except TypeError:
        raise InputError(
            "load takes paths. For an array, use Series(phi, times, length)."
        ) from None
    files: list[Path] = []
    for path in given:
        with reading(path):
            files += _expand(path.expanduser(), skipped)
    if len(files) > 1:
        files = [file for file in files if file.resolve() not in skipped]
    if not files:
        raise InputError("No data file was given. Name a file, several files or a folder.")
    seen: set[Path] = set()
    for file in files:
        if file.resolve() in seen:
            raise InputError(f"{file} is given twice. Name each file once.")
        seen.add(file.resolve())
    files = [file for file in files if not _continues(file, seen)]
    return [Path(name) for name in naturally([str(file) for file in files])]


def _continues(file: Path, given: set[Path]) -> bool:
    """Whether the file is a later part of another, whose reader will find it."""
    return "-s" in file.suffix and file.with_suffix(suffix_of(file)).resolve() in given


def _expand(path: Path, skipped: set[Path]) -> list[Path]:
    if not path.is_dir():
        pattern = not path.exists() and any(sign in str(path) for sign in "*?[")
        matches = [Path(name) for name in glob.glob(str(path))] if pattern else []  # noqa: PTH207
        return matches or [path]
    kinds: dict[str, list[Path]] = {}
    for file in sorted(path.iterdir()):
        visible = not file.name.startswith(".") and file.is_file()
        if visible and reader_of(file) and file.resolve() not in skipped:
            kinds.setdefault(suffix_of(file), []).append(file)
    if not kinds:
        raise InputError("The folder holds no file in a known format. Check the path.")
    if index := next((suffix for suffix in _INDEXES if suffix in kinds), None):
        return kinds[index]
    families = sorted({_family(file) for files in kinds.values() for file in files})
    if len(kinds) > 1 or 1 < len(families) < sum(map(len, kinds.values())):
        raise InputError(
            f"The folder holds several kinds of file: {listed(families)}. "
            f"Name one kind, as in '{path / families[0]}'."
        )
    return next(iter(kinds.values()))


def _family(file: Path) -> str:
    return without_numbers(file.stem) + suffix_of(file)


def find_runs(files: Sequence[Path], options: Options) -> list[StoredRun]:
    """Return a run for each file that holds a series, or for each folder of single frames."""
    if len(files) == 1:
        return _runs_in(files[0], files[0].name, options)
    as_part = replace(options, several=True)
    first = read_file(files[0], as_part)
    if first.count > 1:
        runs = [StoredRun(read_file(x, options), str(x), _name(x, files)) for x in files]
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


def _runs_in(file: Path, name: str, options: Options) -> list[StoredRun]:
    movies = read_movies(file, options)
    labels = [getattr(movie, "position", "") for movie in movies]
    tails = [f" ({label})" if label else "" for label in labels]
    return [
        StoredRun(x, f"{file}{tail}", name + tail) for x, tail in zip(movies, tails, strict=True)
    ]


def _name(file: Path, files: Sequence[Path]) -> str:
    return file.name if len({other.name for other in files}) == len(files) else str(file)


def _mixture(frame: object, series: object) -> InputError:
    return FileError(
        f"{frame} holds one frame, and {series} a whole series. Give files of one frame each, "
        "which form one series, or files that each hold a run."
    )


def _one_run(files: Sequence[Path], options: Options) -> StoredRun:
    source = f"{files[0]} … {files[-1].name}"
    first = read_file(files[0], options)
    stamps: list[float | None] = []
    for file in files:
        content = read_file(file, options) if stamps else first
        if content.count > 1:
            raise _mixture(files[0], file)
        with reading(file):
            check_alike(content, first, files[0])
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
    return StoredRun(replace(content, notes=(note, *content.notes)), source, name or source)


def _names(files: Sequence[Path]) -> list[str]:
    together = len({file.parent for file in files}) == 1
    return [file.name if together else str(file) for file in files]
