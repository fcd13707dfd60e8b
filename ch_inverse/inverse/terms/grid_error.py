"""The errors of the solver that made the frames. They are small, so one linear step fits them."""

from dataclasses import dataclass

import numpy as np

from ...grid import Array
from ..spectral.truncation import IN_SPACE, IN_TIME
from .term import Term

DOUBT = 0.1  # A solver that changed the equation by much more would not be used.


@dataclass(frozen=True)
class GridErrorTerm(Term):
    """Those of its time steps and, unless its stencil is known, first those of its grid.

    No simulation has them, so their `values` are always zero.
    """

    @classmethod
    def of(cls, stencil_known: bool) -> "GridErrorTerm":
        return cls(np.zeros(IN_TIME + IN_SPACE * (not stencil_known)))

    def curves(self, values: Array, s: Array) -> dict[int, Array]:
        return {}

    def derivatives(self, s: Array) -> dict[int, Array]:
        return {}

    def deviations(self, alpha: float, prior: int) -> Array:
        return np.full(len(self.values), DOUBT)
