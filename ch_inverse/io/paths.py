"""From what the user typed to a list of files, in the order that a person would give them."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path

from ..errors import InputError
from .guard import reading
from .options import PathLike
from .readers import reader_of, suffix_of
from .recording import listed

_WHOLE = re.compile(r"(\d+)")
_DECIMAL = re.compile(r"(\d+(?:\.\d+)?(?:[eE][-+]\d+)?)")
_INDEXES = (".pvd", ".xdmf", ".xmf", ".pvtu", ".pvti")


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
    return _DECIMAL.sub("*", file.stem) + suffix_of(file)


def _key(name: str, pattern: re.Pattern[str]) -> tuple[str | float, ...]:
    parts = pattern.split(name.lower())
    return tuple(float(part) if index % 2 else part for index, part in enumerate(parts))


def _keys(names: Sequence[str]) -> list[tuple[str | float, ...]]:
    """Read 0.25 as one number, unless that makes two names the same, as with 1.1 and 1.10."""
    keys = [_key(name, _DECIMAL) for name in names]
    return keys if len(set(keys)) == len(keys) else [_key(name, _WHOLE) for name in names]


def naturally(names: Sequence[str]) -> list[str]:
    """Sort so that frame2 comes before frame10, and t0.25 before t0.5."""
    return [name for _, name in sorted(zip(_keys(names), names, strict=True))]


def check_even_numbers(names: Sequence[str]) -> None:
    """Refuse frames that are to be one interval apart, if the numbers in their names are not."""
    keys = _keys(names)
    columns = [column for column in zip(*keys, strict=False) if len(set(column)) > 1]
    counting = all(isinstance(a, float) and a < b for c in columns for a, b in pairwise(c))  # type: ignore[operator]
    if not columns or not counting or len({len(key) for key in keys}) > 1:
        raise InputError(
            f"The names {listed(names, 4)} do not count up as the frames of one series do. "
            "Leave out the files of other series, or give each frame's time with --times."
        )
    numbers = [float(number) for number in columns[0]]
    steps = [after - before for before, after in pairwise(numbers)]
    usual = sorted(steps)[(len(steps) - 1) // 2]
    for index, step in enumerate(steps):
        if abs(step - usual) > 0.05 * abs(usual):
            raise InputError(
                f"The numbers in the names step by {usual:g}, but by {step:g} from {names[index]} "
                f"to {names[index + 1]}, so a frame may be missing. Give each frame's time with "
                "--times."
            )
