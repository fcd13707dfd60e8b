"""Block preconditioners: inverses of the Jacobian of `StepEquations` with constant coefficients.

How far they are from the true inverse depends on how much b and f′ vary, and not on the mesh.
"""

from typing import Any, Protocol

import numpy as np

from ...fem.tensor import TensorSpace
from ...grid import Array
from .scheme import StepEquations

PREFIX = "ch_inverse_forward_"


class Preconditioner(Protocol):
    """Maps residuals of shape (2, size) to errors. `defaults` are its PETSc options."""

    defaults: dict[str, Any]

    def update(self, equations: StepEquations) -> None: ...

    def __call__(self, residual: Array) -> Array: ...

    def destroy(self) -> None: ...


class ModalInverse:
    """The exact inverse on a box, where the blocks are diagonal: a 2 × 2 solve for each mode."""

    def __init__(self, space: TensorSpace) -> None:
        self._eigenvalues = space.eigenvalues
        self.defaults: dict[str, Any] = {}

    def update(self, equations: StepEquations) -> None:
        self._upper = equations.alpha * self._eigenvalues
        self._lower = self._upper + equations.kappa
        self._scale = 1 / (1 + self._upper * self._lower)

    def __call__(self, residual: Array) -> Array:
        result = np.empty_like(residual)
        np.subtract(residual[0], self._upper * residual[1], out=result[0])
        np.add(residual[1], self._lower * residual[0], out=result[1])
        result *= self._scale
        return result

    def destroy(self) -> None:
        """Nothing of PETSc's is held."""
