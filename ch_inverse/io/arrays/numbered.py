"""A frame an array: phi_0, phi_1, …, step0/phi, step1/phi, … or snap(k).phi, joined as one."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...files.numbering import check_even_numbers, naturally
from ...grid import Array
from ..options import Options
from ..units import in_one_unit
from .named import SMALL_NAMES
from .neighbours import SPACE_NAMES, TIME_NAMES, last_name
from .stored import Index, Stored

_COMPARED_BYTES = 2**26  # Larger coordinates are taken to be the same in all frames, unread.


def stack_numbered(arrays: Mapping[str, Stored], options: Options) -> dict[str, Stored]:
    """Replace three or more arrays whose names differ in a number by one, named with a *."""
    if options.field in arrays:
        return dict(arrays)
    families: dict[str, list[str]] = {}
    for name in arrays:
        families.setdefault(_family(name), []).append(name)
    broken = {_family(name): array for name, array in arrays.items() if array.fault}
    result: dict[str, Stored] = {}
    for family, names in families.items():
        if len(names) < 3 or ("t" in arrays[names[0]].names and _has_frames(arrays[names[0]])):
            result |= {name: arrays[name] for name in names}
            continue
        groups = (family[: slash.start()] for slash in re.finditer("/", family))
        if lost := [broken[group] for group in groups if "*" in group and group in broken]:
            result[family] = lost[0]
            continue
        names = naturally(names)
        array = joined(family, names, [arrays[name] for name in names])
        stacked = len(array.shape) > len(arrays[names[0]].shape) and len(array.long_axes) > 1
        result[family] = _checked(array, names) if options.dt and stacked else array
    return result


def joined(name: str, labels: Sequence[str], members: Sequence[Stored]) -> Stored:
    """Return what frames hold under one name: their times, what they share, or their stack."""
    first, last = members[0], last_name(name).lower()
    if faulty := [member for member in members if member.fault]:
        return faulty[0]
    if last in TIME_NAMES and all(member.numeric and member.size == 1 for member in members):
        try:
            times, unit, _ = in_one_unit(
                [member.whole().item() for member in members], [member.unit for member in members]
            )
        except InputError as error:
            return Stored.unreadable(error)
        return replace(Stored.of(times), unit=unit or "")
    if last in (*SMALL_NAMES, *SPACE_NAMES) and last not in TIME_NAMES:
        filled = [member for member in members if not member.gaps] or members
        if _alike(filled[0], filled[len(filled) // 2]) and _alike(filled[0], filled[-1]):
            return filled[0]
        return Stored.unreadable(
            f"{name} changes from frame to frame, and a series has one grid. "
            "Resample the frames on one grid."
        )
    if last == "mask" or not first.long_axes:
        return first
    return Stored.stack(labels, members)


def _family(name: str) -> str:
    return re.sub(r"\d+(\.\d+)?", "*", name)


def _has_frames(array: Stored) -> bool:
    return array.shape[array.names.index("t")] > 1


def _alike(one: Stored, other: Stored) -> bool:
    if (
        one.shape != other.shape
        or max(x.size * x.dtype.itemsize for x in (one, other)) > _COMPARED_BYTES
    ):
        return one.shape == other.shape
    return np.array_equal(one.whole(), other.whole())


def _checked(stack: Stored, names: list[str]) -> Stored:
    """Frames that are to be one interval apart must be numbered evenly, if they are read."""
    done: list[bool] = []

    def part(index: Index) -> Array:
        if not done:
            check_even_numbers(names)
            done.append(True)
        return np.asarray(stack.read(index))

    return replace(stack, read=part)
