"""The block preconditioner of a general mesh."""

import numpy as np

from ....fem.assembled import UflSpace
from ....grid import Array
from ..equations.time_step import TimeStep
from ..preconditioner import INNER, PREFIX
from .screened import ScreenedSolver, general_options, solver_for

_STALE = 1.5  # The change of α up to which old factors cost fewer iterations than new ones cost.


class SquareBlockInverse:
    """The inverse of [M, αK; −αK, M + 2αK], by two solves with M + αK (Axelsson's PRESB).

    The solver for M + αK is kept from step to step, until α has changed by the factor `_STALE`.

    Args:
        steered: Whether the user has given options for that solver, which then keeps its kind.
    """

    def __init__(self, space: UflSpace, steered: bool) -> None:
        self._space = space
        self._steered = steered
        self._alpha = 0.0
        self._solve: ScreenedSolver
        self.defaults = {f"{INNER}{key}": x for key, x in general_options(space).items()}

    def update(self, step: TimeStep) -> None:
        if self._alpha / _STALE < step.alpha < self._alpha * _STALE:
            return
        self.destroy()
        self._solve = solver_for(self._space, step.alpha, PREFIX + INNER, self._steered)
        self._alpha = step.alpha

    def __call__(self, residual: Array) -> Array:
        difference = self._solve(residual[0] - residual[1])
        second = self._solve(residual[0] - self._space.mass(difference))
        return np.stack([difference + second, second])

    def destroy(self) -> None:
        if self._alpha:
            self._solve.destroy()
