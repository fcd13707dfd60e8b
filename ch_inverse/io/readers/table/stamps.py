"""Times that are written in words, as "t = 0.5 ms", and the units of a table."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....errors import InputError
from ....grid import Array
from ...delimited import Table
from ...delimited.separators import to_number
from ...options import Options
from ...units import in_one_unit, kind_of

VALUE = r"(?P<value>[-+−]?(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:[eEdD][-+]?\d+)?)"
# T is a temperature, and a time with another word before it is that of the clock or of the end.
_STAMP = re.compile(
    r"(?:(?<![\w./-])t|(?i:(?:^|[^\w\s]|\d|\b(?:at|sim\w*|current|physical)) *+\btime))"
    r" ?(?:[(\[](?P<before>\w+)[)\]])? *+(?:[=:]|(?<=[eE] ))\s*+"
    rf"(?>{VALUE})(?![:/.-]\d)(?: ?[(\[]?(?P<after>[^\W\d]++)(?! *[=:]))?"
)


class Stamp(NamedTuple):
    time: float
    unit: str


def stamp(value: str, unit: str | None) -> Stamp:
    unit = _spelt(unit or "", "time")
    return Stamp(to_number(value) or 0.0, unit if unit and kind_of(unit) == "time" else "")


def stamps_of(table: Table) -> dict[int, Stamp]:
    """Return the last time in the comments above each row that has one."""
    stamps = {}
    for row, lines in table.remarks.items():
        for line in lines:
            if "@" not in line or row:
                for found in list(_STAMP.finditer(line.strip()))[:1]:
                    stamps[row] = stamp(found["value"], found["before"] or found["after"])
    return stamps


def stamped_times(
    stamps: Sequence[Stamp], table: Table, options: Options
) -> tuple[Array, str | None, tuple[str, ...]]:
    """Return the times in one unit, its name, and notes."""
    times, unit, notes = converted("time", *zip(*stamps, strict=True), table=table, options=options)
    return np.array(times), unit, notes


def converted(
    kind: str, values: Sequence[ArrayLike], units: Sequence[str], *, table: Table, options: Options
) -> tuple[list[Array], str | None, tuple[str, ...]]:
    """Return lengths or times in one unit, its name, and notes.

    A line such as "% Length unit: µm" speaks for those that have none. Words in brackets are taken
    for units only if one of them is known as such.
    """
    stated = rf"(?i)\b{kind}[ _]units?\W+(\w+)"
    general = re.findall(stated, "\n".join(table.remarks.get(0, ()))) or [""]
    units = [_spelt(unit or general[0], kind) for unit in units]
    given = (options.dt, options.times) if kind == "time" else (options.length, options.pixel_size)
    try:
        if any(kind_of(unit) == kind for unit in set(units) - {""}):
            return in_one_unit(values, units)
    except InputError:
        if all(flag is None for flag in given):
            raise
    return [np.asarray(value, dtype=float) for value in values], None, ()


def _spelt(unit: str, kind: str) -> str:
    """Return "nm" for the "NM" of a header in capitals. One letter may be a scale, as in x/L."""
    capitals = unit.isupper() and (len(unit) > 1 or unit in "MS")
    return unit.lower() if capitals and kind_of(unit.lower()) == kind else unit
