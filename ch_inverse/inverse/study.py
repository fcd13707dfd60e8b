"""A problem together with what a first look at its data has shown."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..laws import FormulaLaw, Law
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
        return [index for index in range(len(self.movies[run])) if index not in self.held_out[run]]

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
        noise = max(movie.noise for movie in self.movies)
        for name, law in zip(("mobility", "potential"), self.laws, strict=True):
            if law is None:
                continue
            guesses = self.problem.guesses
            if isinstance(law, FormulaLaw) and law.constants:
                law = law.bound({key: guesses.get(key, 1.0) for key in law.constants})
                if not np.isfinite(law(s)).any():
                    continue
            values = law(s)
            valid = s[
                np.isfinite(values)
                & ((values >= 0) | (name == "potential") | has_constants(self.laws[0]))
            ]
            slack = 3 * noise + 0.02 * np.ptp(s)
            inner = len(valid) > 1 and np.diff(valid).max() < 1.5 * (s[1] - s[0])
            if not inner or valid[0] > s[0] + slack or valid[-1] < s[-1] - slack:
                raise InputError(
                    f"The given {name} is undefined{' or negative' * (name == 'mobility')} on part "
                    f"of the data's range, {s[0]:.4g} to {s[-1]:.4g}. Check the formula, and that "
                    "the data are in its units of φ."
                )
            if len(valid) < len(s):
                s = s[(s >= valid[0] + 5 * (s[1] - s[0]) * (valid[0] > s[0]))]
                s = s[(s <= valid[-1] - 5 * (s[1] - s[0]) * (valid[-1] < s[-1]))]
        return float(s[0]), float(s[-1])


def has_constants(law: Law | None) -> bool:
    return isinstance(law, FormulaLaw) and bool(law.constants)


def hold_out(movie: Movie) -> tuple[int, ...]:
    """Choose the frames that no fit sees: the last, and of a long movie some more."""
    count = len(movie)
    if count < 5:
        return ()
    parts = 1 if count < 16 else 2 if count < 40 else 4
    return tuple(round((count - 1) * ((part + 1) / parts) ** 1.5) for part in range(parts))
