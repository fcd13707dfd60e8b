"""The regular grid on which a series is sampled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError, unknown_choice

type Array = NDArray[Any]
type Interval = tuple[float, float]
type Mask = NDArray[np.bool_]
type Indices = NDArray[np.integer]

TINY = 1e-300  # Added to a divisor, it keeps the quotient of two zeros finite.
STORED_ROUNDING = 1e-6  # The relative error of a number kept in single precision or six digits.

BOUNDARIES = ("periodic", "no-flux", "open")
CENTERINGS = ("cell", "node")


class Units(NamedTuple):
    """The names of the units of length and time, such as "µm" and "s". None is not known."""

    length: str | None = None
    time: str | None = None


NO_UNITS = Units()


@dataclass(frozen=True)
class Axis:
    """One direction of a grid, running from 0 to `length`.

    A periodic axis does not repeat its end point. Any other is sampled at cell centres or, with
    `centering="node"`, from wall to wall.
    """

    size: int
    length: float
    boundary: str = "periodic"
    centering: str = "cell"

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def on_walls(self) -> bool:
        """Whether the first and last samples lie on the ends of the axis."""
        return not self.periodic and self.centering == "node"

    @property
    def spacing(self) -> float:
        return self.length / (self.size - self.on_walls)

    @property
    def coordinates(self) -> Array:
        offset = 0.0 if self.periodic or self.on_walls else 0.5
        return (np.arange(self.size) + offset) * self.spacing

    @property
    def weights(self) -> Array:
        """The length that each sample stands for."""
        weights = np.full(self.size, self.spacing)
        if self.on_walls:
            weights[[0, -1]] /= 2
        return weights


def sample_weights(axes: Sequence[Axis]) -> Array:
    """Return the share of a whole cell that each sample of a frame stands for."""
    return reduce(np.multiply.outer, [axis.weights / axis.spacing for axis in axes])


def spacings(axes: Sequence[Axis]) -> Array:
    return np.array([axis.spacing for axis in axes])


def periods(axes: Sequence[Axis]) -> Array:
    """Return the length of each periodic axis, and 0 for any other."""
    return np.array([axis.length * axis.periodic for axis in axes])


def minimum_image(differences: Array, axes: Sequence[Axis]) -> Array:
    """Return differences of points, as [..., axis], the short way round each periodic axis."""
    box = periods(axes)
    return differences - box * np.round(differences / np.where(box > 0, box, np.inf))


def edge_modes(axes: Sequence[Axis]) -> list[str]:
    """Return how a filter of `scipy.ndimage` continues each axis."""
    return ["wrap" if axis.periodic else "reflect" for axis in axes]


def per_axis(
    what: str, given: str | Sequence[str], choices: Sequence[str], dimension: int
) -> tuple[str, ...]:
    """Return one of `choices` for each axis, from one name for all or a name for each."""
    names = [given] if isinstance(given, str) else list(given)
    names = [str(name).strip().lower().replace("_", "-") for name in names]
    for name in names:
        if name not in choices:
            raise unknown_choice(what, name, choices)
    if len(names) not in (1, dimension):
        raise InputError(
            f"{len(names)} values of {what} were given for {dimension} axes. "
            "Give one for all axes, or one for each."
        )
    return tuple(names * (dimension // len(names)))


def make_units(given: Sequence[str | None] | None) -> Units:
    """Check the names of two units."""
    if given is None:
        return NO_UNITS
    names = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else []
    if len(names) != 2 or not all(
        name is None or (isinstance(name, str) and name.isprintable()) for name in names
    ):
        raise InputError(
            f"--units takes two names, of length and of time, as in µm s; not {given!r}."
        )
    return Units(*((name or "").strip() or None for name in names))


def make_axes(
    shape: Sequence[int],
    length: ArrayLike,
    boundary: str | Sequence[str] = "periodic",
    centering: str | Sequence[str] = "cell",
) -> tuple[Axis, ...]:
    """Check a description of a grid and return its axes."""
    dimension = len(shape)
    if not 1 <= dimension <= 3:
        raise InputError(
            f"A frame has {dimension} axes, and 1, 2 or 3 are supported. "
            "Arrange the data as phi[time, x, y, z]."
        )
    if min(shape) < 2:
        raise InputError(f"A frame has shape {tuple(shape)}. Remove the axes with one sample.")
    try:
        lengths = [float(value) for value in np.ravel(length)]
    except (TypeError, ValueError) as error:
        raise InputError(f"The length {length!r} is not a number for each axis.") from error
    if len(lengths) != dimension:
        raise InputError(
            f"{len(lengths)} lengths were given for frames of shape {tuple(shape)}. "
            "Give one for each axis (--length)."
        )
    if not all(math.isfinite(value) and value > 0 for value in lengths):
        raise InputError(f"Each length must be positive and finite (--length), not {lengths}.")
    boundaries = per_axis("boundary", boundary, BOUNDARIES, dimension)
    centerings = per_axis("centering", centering, CENTERINGS, dimension)
    return tuple(map(Axis, map(int, shape), lengths, boundaries, centerings))
