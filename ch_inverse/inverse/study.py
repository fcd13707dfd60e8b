"""A problem together with what a first look at its data has shown."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..errors import InputError
from ..functions.laws import FormulaLaw, Law
from ..grid import Array
from .data.movie import Movie
from .problem import Problem


@dataclass(frozen=True)
class Study:
    """The movies of a problem, and how they are used.

    Attributes:
        held_out: For each movie, the frames that are kept for the verdict.
        resting: The frames are equilibria, so that the mobility plays no part.
    """

    problem: Problem
    movies: tuple[Movie, ...]
    held_out: tuple[tuple[int, ...], ...]
    resting: bool

    def training(self, run: int) -> list[int]:
        movie = self.movies[run]
        return [
            index for index in range(movie.first, len(movie)) if index not in self.held_out[run]
        ]

    def label(self, run: int) -> str:
        """Return the words that name a run in a message, if there are several."""
        return f" of {self.movies[run].series.name}" if len(self.movies) > 1 else ""

    @cached_property
    def laws(self) -> tuple[Law | None, Law | None]:
        """b and f′, as far as they are given."""
        potential = self.problem.potential
        return self.problem.mobility, potential and potential.derivative().derivative()

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The range of φ without its noise, as far as the given functions are defined on it."""
        ranges = np.concatenate([movie.ranges for movie in self.movies])
        s = np.linspace(ranges.min(), ranges.max(), 1001)
        slack = 3 * max(movie.noise for movie in self.movies) + 0.02 * np.ptp(s)
        valid = np.ones(len(s), bool)
        mobility, potential = self.problem.mobility, self.problem.potential
        for name, law in (
            ("mobility", mobility),
            ("potential", potential),
            ("potential", self.laws[1]),
        ):
            if law is None:
                continue
            valid &= _defined(law, s, self.problem.guesses, positive=name == "mobility")
            inside = s[valid]
            unbroken = len(inside) > 20 and np.ptp(np.flatnonzero(valid)) < len(inside)
            if not unbroken or inside[0] > s[0] + slack or inside[-1] < s[-1] - slack:
                raise InputError(
                    f"The given {name} is undefined{' or negative' * (name == 'mobility')} on part "
                    f"of the data's range, {s[0]:.4g} to {s[-1]:.4g}. Check the formula, and that "
                    "the data are in its units of φ."
                )
        # Keep a little away from where a function ends, since a logarithm is steep there.
        inside = s[ndimage.minimum_filter1d(valid, 11, mode="nearest")]
        return float(inside[0]), float(inside[-1])


def _defined(law: Law, s: Array, guesses: dict[str, float], positive: bool) -> NDArray[np.bool_]:
    if not (isinstance(law, FormulaLaw) and law.constants):
        values = law(s)
        return np.isfinite(values) & ((values >= 0) | (not positive))
    finite = np.isfinite(law.evaluate(s, {name: guesses.get(name, 1.0) for name in law.constants}))
    # Where it is mostly undefined, other values of the constants may well mend that.
    return finite | (finite.mean() < 0.8)


def has_constants(law: Law | None) -> bool:
    return isinstance(law, FormulaLaw) and bool(law.constants)


def hold_out(movie: Movie) -> tuple[int, ...]:
    """Choose the frames that no fit sees: the last, and of a long movie some more."""
    count = len(movie)
    if count < 5:
        return ()
    parts = 1 if count < 16 else 2 if count < 40 else 4
    return tuple(round((count - 1) * ((part + 1) / parts) ** 1.5) for part in range(parts))
