"""From files to runs: files of whole series, or of their frames."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from ..errors import InputError, listed
from ..files.guard import FileError, reading
from ..files.numbering import check_even_numbers
from .conversion.rescaled import rescaled, stated_units
from .options import Options
from .readers import read_movies
from .recording import Content, Recording
from .sequence import check_alike, join, type_white
from .units import ratio


@dataclass(frozen=True)
class StoredRun:
    """One series. `source` is for errors, and `name` for reports."""

    content: Content
    source: str
    name: str


def find_runs(files: Sequence[Path], options: Options) -> list[StoredRun]:
    """Return a run for each series in the files, or for each folder of single frames."""
    as_part = replace(options, several=len(files) > 1)
    first = read_movies(files[0], as_part)
    files = [files[0], *_without_parts(files[1:], first)]
    if len(files) == 1:
        movies = read_movies(files[0], options) if as_part.several else first
        return [_labelled(StoredRun(movie, str(files[0]), files[0].name)) for movie in movies]
    if first[0].count > 1:
        return _whole_runs(files, options)
    folders: dict[Path, list[Path]] = {}
    for file in files:
        folders.setdefault(file.parent, []).append(file)
    apart = len(folders) > 1 and any(len(group) > 1 for group in folders.values())
    return [
        _labelled(_one_run(group, as_part, position))
        for group in (folders.values() if apart else [files])
        for position in range(len(first))
    ]


def _without_parts(files: Sequence[Path], movies: Sequence[Content]) -> list[Path]:
    parts = {part.resolve() for movie in movies for part in movie.parts}
    return [file for file in files if not parts or file.resolve() not in parts]


def _each(files: Sequence[Path], options: Options) -> Iterator[tuple[Path, list[Content]]]:
    """Yield each file with its movies, unless it was read as a part of an earlier one."""
    parts: set[Path] = set()
    for file in files:
        if file.resolve() not in parts:
            movies = read_movies(file, options)
            parts |= {part.resolve() for movie in movies for part in movie.parts}
            yield file, movies


def _whole_runs(files: Sequence[Path], options: Options) -> list[StoredRun]:
    found = dict(_each(files, options))
    distinct = len({file.name for file in found}) == len(found)
    runs = [
        _labelled(StoredRun(movie, str(file), file.name if distinct else str(file)))
        for file, movies in found.items()
        for movie in movies
    ]
    for run in runs:
        if run.content.count == 1:
            raise _mixture(run.source, files[0])
    return runs


def _labelled(run: StoredRun) -> StoredRun:
    if not run.content.position:
        return run
    label = f" ({run.content.position})"
    return replace(run, source=run.source + label, name=run.name + label)


def _mixture(frame: object, series: object) -> InputError:
    return FileError(
        f"{frame} holds one frame, and {series} a whole series. Give files of one frame each, "
        "which form one series, or files that each hold a run."
    )


def _one_run(given: Sequence[Path], options: Options, position: int) -> StoredRun:
    source = f"{given[0]} … {given[-1].name}"
    leading = read_movies(given[0], options)

    def frame_of(file: Path, movies: Sequence[Content]) -> Content:
        with reading(file):
            if len(movies) != len(leading) or position >= len(movies):
                raise InputError("The files hold unequal numbers of positions. Give like files.")
            content = _from_epoch(movies[position], leading[position], options)
            content = replace(content, units=stated_units(content, options))
            scale_given = options.grey_range is not None and options.colormap is None
            if scale_given and isinstance(content, Recording):  # Each file's own white is unused.
                content = replace(content, white=type_white(content))
            return rescaled(content, leading[position].units)

    first = frame_of(given[0], leading)
    files: list[Path] = []
    stamps: list[float | None] = []
    for file, movies in _each(given, options):
        content = frame_of(file, movies)
        if content.count > 1:
            raise _mixture(given[0], file)
        with reading(file):
            check_alike(content, first, given[0])
        # What only some frames lack is missing there, and is no edge.
        if isinstance(first, Recording) and not np.array_equal(first.mask, content.mask):  # type: ignore[arg-type, union-attr]
            first = replace(first, mask=None)
        files.append(file)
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
        content = join(
            files, lambda n: frame_of(files[n], read_movies(files[n], options)), times, first
        )
    note = f"Joined {len(files)} files in the order of {order}: {listed(names, 3)}."
    name = Path(os.path.commonpath([file.absolute().parent for file in files])).name
    return StoredRun(replace(content, notes=(note, *content.notes)), source, name or source)


def _from_epoch(content: Content, first: Content, options: Options) -> Content:
    """Count a frame's time from the date that the first frame's is counted from."""
    own, common = (each.epoch if isinstance(each, Recording) else "" for each in (content, first))
    if own == common or content.times is None or not stated_units(content, options).time:
        return content
    try:
        seconds = (datetime.fromisoformat(own) - datetime.fromisoformat(common)).total_seconds()
    except (TypeError, ValueError):
        raise InputError(
            f"Its time counts from {own!r}, and the first file's from {common!r}. "
            "Give the times with --times or --dt."
        ) from None
    return replace(content, times=content.times + seconds * ratio("s", content.units.time))


def _names(files: Sequence[Path]) -> list[str]:
    together = len({file.parent for file in files}) == 1
    return [file.name if together else str(file) for file in files]
