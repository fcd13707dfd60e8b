"""Block preconditioners: inverses of the Jacobian of `StepEquations` with constant coefficients.

How far they are from the true inverse depends on how much b and f′ vary, and not on the mesh.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ...fem.assembled import UflSpace
from ...fem.tensor import TensorSpace
from ...grid import TINY, Array
from .scheme import StepEquations

PREFIX = "ch_inverse_forward_"
_STALE = 1.5  # The change of α up to which old factors cost fewer iterations than new ones cost.

_LARGEST_FACTORED = {1: 10**8, 2: 300_000, 3: 0}
"""The number of nodes beyond which multigrid takes the place of a Cholesky factorisation."""

_LARGEST_FACTORED_IN_PARALLEL = {1: 10**8, 2: 30_000, 3: 0}
"""Likewise on several ranks, among which triangular solves divide badly."""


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


class SquareBlockInverse:
    """The inverse of [M, αK; −αK, M + 2αK], by two solves with M + αK (Axelsson's PRESB).

    The solver for M + αK is kept from step to step, until α has changed by the factor `_STALE`.
    """

    def __init__(self, space: UflSpace) -> None:
        self._space = space
        self._alpha = 0.0
        self._ksp = PETSc.KSP().create(space.comm)
        self._ksp.setOptionsPrefix(f"{PREFIX}inner_")
        nodes = space.space.dofmap.index_map.size_global
        inner: dict[str, Any]
        largest = _LARGEST_FACTORED if space.comm.size == 1 else _LARGEST_FACTORED_IN_PARALLEL
        if nodes > largest[space.space.mesh.topology.dim]:
            inner = {"pc_type": "gamg", "pc_gamg_reuse_interpolation": False}
            inner |= {"mg_levels_ksp_type": "richardson"}
            inner |= {"mg_levels_pc_type": "sor", "mg_levels_ksp_max_it": 1}
        elif space.comm.size > 1:
            inner = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
        else:
            inner = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
            inner |= {"pc_factor_zeropivot": TINY}
        self.defaults = {f"inner_{key}": x for key, x in (inner | {"ksp_type": "preonly"}).items()}

    def update(self, equations: StepEquations) -> None:
        if self._alpha / _STALE < equations.alpha < self._alpha * _STALE:
            return
        matrix = self._space.matrix(1, equations.alpha)
        if self._alpha:
            matrix.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            matrix.destroy()
        else:
            self._matrix: Any = matrix
            matrix.setOption(PETSc.Mat.Option.SPD, True)
            self._solution, self._load = matrix.createVecs()
            self._ksp.setOperators(matrix)
            self._ksp.setFromOptions()
        self._alpha = equations.alpha

    def __call__(self, residual: Array) -> Array:
        difference = self._solve(residual[0] - residual[1])
        second = self._solve(residual[0] - self._space.mass(difference))
        return np.stack([difference + second, second])

    def destroy(self) -> None:
        self._ksp.destroy()

    def _solve(self, load: Array) -> Array:
        self._load.array[:] = load
        self._ksp.solve(self._load, self._solution)
        return self._solution.array_r.copy()


type Preconditioner = ModalInverse | SquareBlockInverse
