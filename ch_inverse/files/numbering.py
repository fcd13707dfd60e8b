"""The numbers in the names of files and datasets, read as a person would."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ..errors import InputError, listed

_UNEVEN = 0.05  # The share of a step by which times that were rounded into names may be off.
_WHOLE = re.compile(r"(\d+)")
_DECIMAL = re.compile(r"(\d+(?:\.\d+)?(?:[eE][-+]\d+)?)")


def without_numbers(name: str) -> str:
    """Return the name with * for each number."""
    return _DECIMAL.sub("*", name)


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
        if abs(step - usual) > _UNEVEN * abs(usual):
            raise InputError(
                f"The numbers in the names step by {usual:g}, but by {step:g} from {names[index]} "
                f"to {names[index + 1]}, so a frame may be missing. Give each frame's time with "
                "--times."
            )
