"""The block preconditioner of a general mesh."""

from collections.abc import Iterable

import numpy as np

from ....fem.assembled import UflSpace
from ....fem.space import total
from ....grid import Array
from ..preconditioner import PREFIX
from ..scheme import StepEquations
from .screened import ScreenedSolver, general_options, solver_for

INNER = "inner_"
_STALE = 1.5  # The change of α up to which old factors cost fewer iterations than new ones cost.


class SquareBlockInverse:
    """The inverse of [M, αK; −αK, M + 2αK], by two solves with M + αK (Axelsson's PRESB).

    The solver for M + αK is kept from step to step, until α has changed by the factor `_STALE`.

    Args:
        given: The names of the user's options. If any is for that solver, it keeps its kind.
    """

    def __init__(self, space: UflSpace, given: Iterable[str]) -> None:
        self._space = space
        self._steered = any(name.lower().startswith(INNER) for name in given)
        self._alpha = 0.0
        self._solve: ScreenedSolver
        self._last: tuple[Array, Array] | None = None
        self.defaults = {f"{INNER}{key}": x for key, x in general_options(space).items()}

    def update(self, equations: StepEquations) -> None:
        if self._alpha / _STALE < equations.alpha < self._alpha * _STALE:
            return
        self.destroy()
        self._solve = solver_for(self._space, equations.alpha, PREFIX + INNER, self._steered)
        self._alpha, self._last = equations.alpha, None

    def __call__(self, residual: Array) -> Array:
        """GMRES begins with the residual that Newton's method has just measured."""
        if self._last is None or total(self._space.comm, (residual != self._last[0]).any()):
            difference = self._solve(residual[0] - residual[1])
            second = self._solve(residual[0] - self._space.mass(difference))
            self._last = residual.copy(), np.stack([difference + second, second])
        return self._last[1]

    def destroy(self) -> None:
        if self._alpha:
            self._solve.destroy()
