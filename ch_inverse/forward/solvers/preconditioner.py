"""Block preconditioners: inverses of a step's Jacobian with constant coefficients.

How far they are from the true inverse depends on how much b and f′ vary, and not on the mesh.
"""

from typing import Any, Protocol

import numpy as np

from ...fem.box_modes import BoxModes
from ...grid import Array
from .equations.time_step import TimeStep
from .scheme import Scheme

PREFIX = "ch_inverse_forward_"
INNER = "inner_"
"""After `PREFIX`, it marks the PETSc options of a solver inside a preconditioner."""


class Preconditioner(Protocol):
    """Maps residuals of shape (2, size) to errors. `defaults` are its PETSc options."""

    defaults: dict[str, Any]

    def update(self, step: TimeStep) -> None: ...

    def __call__(self, residual: Array) -> Array: ...

    def destroy(self) -> None: ...


class ModalInverse:
    """The inverse in the modes of a box, where the blocks are diagonal: a 2 × 2 solve for each.

    Args:
        eigenvalues: Those of −Δ, for this rank's modes.
    """

    def __init__(self, scheme: Scheme, eigenvalues: Array) -> None:
        self._scheme, self._eigenvalues = scheme, eigenvalues
        self.defaults: dict[str, Any] = {}

    def update(self, step: TimeStep) -> None:
        scheme, start, eigenvalues = self._scheme, step.start, self._eigenvalues
        stiffness = scheme.model.gamma * eigenvalues + max(start.curvature, 0)
        mobility, first = start.mobility * eigenvalues, np.ones(1)
        if scheme.further.terms:
            table = scheme.dispersion.squared_wavenumbers
            further = [np.interp(eigenvalues, table, factor) for factor in start.further]
            stiffness = np.maximum(stiffness + further[0], 0)
            first = step.weight * (1 + step.size / 2 * np.maximum(further[1], 0))
            mobility = np.maximum(mobility + further[2], 0)
        upper, lower = step.weight * step.size * step.sigma * mobility, stiffness / (2 * step.sigma)
        scale = 1 / (first + upper * lower)
        self._inverse = (scale, -upper * scale), (lower * scale, first * scale)

    def __call__(self, residual: Array) -> Array:
        result = np.empty_like(residual)
        for row, (left, right) in zip(result, self._inverse, strict=True):
            np.multiply(left, residual[0], out=row)
            row += right * residual[1]
        return result

    def destroy(self) -> None:
        """Nothing of PETSc's is held."""


class FastDiagonalization(ModalInverse):
    """`ModalInverse` for residuals at the nodes of a DOLFINx mesh of a whole box."""

    def __init__(self, scheme: Scheme, modes: BoxModes) -> None:
        super().__init__(scheme, modes.eigenvalues)
        self._modes = modes

    def __call__(self, residual: Array) -> Array:
        return self._modes.synthesize(super().__call__(self._modes.analyse(residual)))

    def destroy(self) -> None:
        self._modes.destroy()
