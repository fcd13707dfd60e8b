"""Which values of φ a movie can say something about.

Testing the equation with the indicator of {φ > s} leaves, for each s and t,

    A_b b(s) + A_c c(s) = −A,

where A_b = −γ ∫ ∇Δφ · n and A_c = ∫ |∇φ| over the level set φ = s, and A = ∫ ∂ₜφ over {φ > s}.
So b(s) and c(s) are determined where the pairs (A_b, A_c) of different times are independent.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..grid import Array
from ..parallel import divide
from ..results import Observability
from .data.movie import Movie, spread_out

LEVELS = 61
LEAST_INDEPENDENCE = 0.01
LEAST_DRIVE = 0.003  # ∇μ counts as zero below this share of the two terms that cancel in it.


@dataclass(frozen=True)
class LevelSets:
    """Means over the box, per unit of s, of products on each level set of one frame.

    Attributes:
        volume: Of 1: the density of the value s.
        slope: Of |∇φ|². By the co-area formula this is A_c over the volume of the box.
        cross: Of −∇Δφ · ∇φ, which likewise gives A_b / γ.
        third: Of |∇Δφ|².
    """

    volume: Array
    slope: Array
    cross: Array
    third: Array


def level_sets(movie: Movie, index: int, s: Array) -> LevelSets:
    """Integrate over the level sets at the evenly spaced `s`, each widened to a hat function."""
    basis = movie.working_basis
    weight = movie.working_interior
    if weight is None and len(basis.lines) == 1:  # A line meets each level at very few points.
        basis = basis.up_to(basis.lines[0].wavenumbers[-1], 16, beyond=True)
    modes = movie.smooth(index, basis)
    first = basis.gradient(modes)
    third = basis.gradient(basis.squared_wavenumbers * modes)
    position = np.clip((basis.synthesise(modes).ravel() - s[0]) / (s[1] - s[0]), 0, len(s) - 1.001)
    below = position.astype(np.intp)
    density = (1 if weight is None else weight.ravel()) / position.size / (s[1] - s[0])
    upper = (position - below) * density

    def integrate(values: Array | float) -> Array:
        lower_part = np.bincount(below, (density - upper) * values, len(s))
        return lower_part + np.bincount(below + 1, upper * values, len(s))

    pairs = ((first, first), (first, third), (third, third))
    products = (sum(a * b for a, b in zip(*pair, strict=True)) for pair in pairs)
    return LevelSets(integrate(1.0), *(integrate(np.ravel(product)) for product in products))


def observe(
    movies: Sequence[Movie],
    interval: tuple[float, float],
    curvature: Callable[[Array], Array] | None = None,
) -> Observability:
    """Return R_t, R̃_t and the independence of (A_b, A_c), from some frames of all movies.

    `curvature` is f′/γ. Without it, the f′ that makes ∇μ least stands in, which understates R̃_t.
    """
    s = np.linspace(*interval, LEVELS)
    most = int(np.clip(2e6 // np.prod(movies[0].basis.grid_shape) // len(movies), 4, 40))
    picks = [(movie, index) for movie in movies for index in spread_out(len(movie), most)]
    picks.sort(key=lambda pick: pick[0].times[pick[1]])
    sets = divide(movies[0].comm, lambda pick: level_sets(*pick, s), picks)
    volume, slope, cross, third = (
        np.array([getattr(one, name) for one in sets])
        for name in ("volume", "slope", "cross", "third")
    )
    low, high = np.array([movie.ranges[index] for movie, index in picks]).T[..., None]
    attained = (s >= low - (s[1] - s[0]) / 2) & (s <= high + (s[1] - s[0]) / 2)
    ratio = curvature(s) if curvature else -_quotient(cross.sum(axis=0), slope.sum(axis=0))
    drive = third + 2 * ratio * cross + ratio**2 * slope
    # Across a hat f′ varies, which alone leaves some ∇μ.
    blur = np.gradient(ratio) ** 2 / 6 * slope
    driven = attained & (drive - 2 * blur > LEAST_DRIVE**2 * (third + ratio**2 * slope))
    parallel = _quotient(
        np.sum(slope * cross, axis=0) ** 2, np.sum(slope**2, axis=0) * np.sum(cross**2, axis=0), 1
    )
    return Observability(
        s,
        np.array([movie.times[index] for movie, index in picks]),
        attained,
        driven,
        np.sqrt(np.clip(1 - parallel, 0, 1)),
        volume.sum(axis=0) / volume.sum(),
    )


def observable(seen: Observability, mobility: bool, potential: bool) -> NDArray[np.bool_]:
    """Return, for each of `seen.s`, whether the unknown functions are determined there."""
    result = seen.attained.any(axis=0)
    if mobility:
        result &= seen.driven.any(axis=0)
    if mobility and potential:
        result &= seen.independence > LEAST_INDEPENDENCE
    return result


def _quotient(top: Array, bottom: Array, empty: float = 0) -> Array:
    return np.divide(top, bottom, out=np.full_like(top, empty), where=bottom > 0)
