"""What the user says about the data. It overrides what a file says."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..grid import NO_UNITS, Array, Units

SAME_SIZE = 1e-4  # Two stored extents that differ by less than this share are the same.

type PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Options:
    """The keywords of `load`, checked.

    Attributes:
        crop: The pixels to keep along x, y and z. It may have fewer entries than a frame has axes.
        as_stored: --bin 1 was given, which keeps spins as they are.
        to_fit: The series goes straight to a fit, so spins are averaged even if they were saved.
        usual_cell: The cell size that was chosen for an earlier run, and so serves this one too.
        several: The file is one of several.
    """

    length: Array | None = None
    pixel_size: Array | None = None
    dt: float | None = None
    times: Array | None = None
    boundary: str | Sequence[str] | None = None
    centering: str | Sequence[str] | None = None
    field: str | None = None
    position: str | None = None
    axes: str | None = None
    mask: ArrayLike | PathLike | None = None
    mask_edge: str | None = None
    flat_field: ArrayLike | PathLike | None = None
    phi_range: Array | None = None
    grey_range: Array | None = None
    colormap: str | None = None
    crop: tuple[slice, ...] | None = None
    bin: int = 1
    as_stored: bool = False
    to_fit: bool = False
    species: tuple[str, ...] = ()
    cell_size: float | None = None
    usual_cell: float | None = None
    ends: str | Sequence[str] | None = None
    units: Units = NO_UNITS
    several: bool = False

    def __post_init__(self) -> None:
        if self.dt is not None and self.times is not None:
            raise InputError("Both --dt and --times were given. Give one of them.")
        if self.length is not None and self.pixel_size is not None:
            raise InputError("Both --length and --pixel-size were given. Give one of them.")
        if self.cell_size is not None and (self.bin > 1 or self.as_stored):
            raise InputError("Both --bin and --cell-size were given. Give one of them.")
        if self.grey_range is not None and self.phi_range is None:
            raise InputError("--grey-range needs --phi-range: the values of φ at those two levels.")

    @property
    def dimension(self) -> int | None:
        """The number of axes of space, if the options tell it."""
        if self.axes:
            return len(self.axes.replace("t", ""))
        if self.length is not None:
            return len(self.length)
        if self.pixel_size is not None and len(self.pixel_size) > 1:
            return len(self.pixel_size)
        return None


def numbers(given: ArrayLike | None, flag: str) -> Array | None:
    """Return the finite numbers given for a flag."""
    if given is None:
        return None
    try:
        values = np.array(given, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{flag} takes numbers, not {given!r}.") from None
    if not values.size or not np.isfinite(values).all():
        raise InputError(f"{flag} takes finite numbers, not {values}.")
    return values


def sizes(given: ArrayLike | None, flag: str, most: int = 3) -> Array | None:
    """Return the positive numbers given for a flag."""
    values = numbers(given, flag)
    if values is not None and (len(values) > most or values.min() <= 0):
        wanted = "one positive number" + " for each axis" * (most > 1)
        raise InputError(f"{flag} takes {wanted}, not {given!r}.")
    return values


def pair(given: ArrayLike | None, flag: str) -> Array | None:
    """Return the two different numbers given for a flag."""
    values = numbers(given, flag)
    if values is not None and (len(values) != 2 or values[0] == values[1]):
        raise InputError(f"{flag} takes two different numbers, not {given!r}.")
    return values


def whole_numbers(given: ArrayLike | None, flag: str, least: int) -> list[int]:
    """Return the whole numbers given for a flag, if any."""
    values = numbers(given, flag)
    if values is not None and (values.min() < least or (values % 1).any()):
        raise InputError(f"{flag} takes whole numbers from {least} up, not {given!r}.")
    return [] if values is None else list(map(int, values))


def pixel_ranges(given: ArrayLike | None) -> tuple[slice, ...] | None:
    """Return the slices for --crop."""
    ends = whole_numbers(given, "--crop", 0)
    ranges = tuple(map(slice, ends[::2], ends[1::2]))
    if len(ends) % 2 or len(ranges) > 3 or any(part.stop <= part.start for part in ranges):
        raise InputError(
            "--crop takes X0 X1 Y0 Y1 [Z0 Z1]: along each axis the first pixel to keep, counted "
            f"from 0, and the one after the last. It got {' '.join(map(str, ends))}."
        )
    return ranges or None


def species_names(given: str | int | Iterable[str | int] | None) -> tuple[str, ...]:
    """Return the names for --species, from one or several names or numbers."""
    if given is None:
        return ()
    several = isinstance(given, Iterable) and not isinstance(given, str)
    words = " ".join(map(str, given if several else [given]))  # type: ignore[arg-type]
    if not (names := words.replace(",", " ").split()):
        raise InputError(f"--species takes one or more names, not {given!r}.")
    return tuple(dict.fromkeys(names))


def axis_letters(given: str | Sequence[str] | None) -> str | None:
    """Return "tyx" for "t,y,x", "TYX" or ["time", "y", "x"]."""
    if given is None:
        return None
    text = "".join(map(str, given)).lower().replace("time", "t")
    letters = "".join(letter for letter in text if letter not in ", ")
    if "".join(sorted(letters)).removeprefix("t") not in ("x", "xy", "xyz"):
        raise InputError(
            f"--axes {given!r} is not an order of axes. Name each axis of the stored array once, "
            "as in t,x or t,y,x or x,y,z,t; leave out t if a file holds one frame."
        )
    return letters
