"""Units of length and time: one spelling for each, and conversion between them, by Pint."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..grid import Array

_DIGITS = 12  # A ratio of two units is rounded to this many, so that 1000 nm are exactly 1 µm.
_NO_UNIT = ("", "1", "-", "none", "dimensionless", "px", "pixel", "pixels", "frame", "frames")
_SPELLINGS = {"micron": "µm", "microns": "µm", "angstrom": "Å", "angstroms": "Å", "hrs": "h"}


def unit_name(written: object) -> str | None:
    """Return the usual symbol for what a file calls a unit, or None if it names none.

    "seconds since 1970-01-01" is "s". A name that is no unit of length or time stays as it is.
    """
    text = written.decode(errors="replace") if isinstance(written, bytes) else str(written or "")
    text = " ".join("".join(filter(str.isprintable, text)).split()).partition(" since ")[0]
    if text.lower() in _NO_UNIT:
        return None
    unit = _parsed(text)
    return text if unit is None else f"{unit:~}".replace("μ", "µ")


def kind_of(name: str) -> str | None:
    """Return "length" or "time" for a unit of either."""
    unit = _parsed(name)
    return None if unit is None else str(unit.dimensionality).strip("[]")


def ratio(old: str | None, new: str | None) -> float:
    """Return the factor that turns numbers in the unit `old` into numbers in `new`.

    It is 1 if either is not known.
    """
    if not old or not new or old == new:
        return 1.0
    kind = kind_of(old)
    if kind is None or kind != kind_of(new):
        raise InputError(
            f"The units {old!r} and {new!r} are mixed, and one cannot be converted to the other. "
            "Give lengths with --length and times with --dt or --times, and their units with "
            "--units."
        )
    return float(f"{(1.0 * _parsed(old)).m_as(_parsed(new)):.{_DIGITS}g}")


def in_one_unit(
    values: Sequence[ArrayLike], units: Sequence[object]
) -> tuple[list[Array], str | None, tuple[str, ...]]:
    """Return values, each with a unit as written, in the first unit; its name; and notes."""
    names = [unit_name(unit) for unit in units]
    known = list(dict.fromkeys(filter(None, names)))
    first = known[0] if known else None
    converted = [
        ratio(name, first) * np.asarray(value, dtype=float)
        for value, name in zip(values, names, strict=True)
    ]
    return converted, first, tuple(f"Converted {other} to {first}." for other in known[1:])


@cache
def _parsed(text: str) -> Any:
    """Return Pint's unit of length or time. Pint evaluates expressions, so it gets words alone."""
    word = _SPELLINGS.get(text.lower(), text)
    if not word.isalpha() or word.lower() in _NO_UNIT:
        return None
    registry = _registry()
    for spelling in (word, word.lower()) if len(word) > 2 else (word,):
        for prefix, name, _ in registry.parse_unit_name(spelling)[:1]:
            if str(registry.get_dimensionality(name)) in ("[length]", "[time]"):
                return registry.Unit(prefix + name)
    return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
