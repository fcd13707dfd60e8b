"""Solvers for M + αK, on which the preconditioner of a general mesh rests.

A load on one node is felt only to a distance of about √α. While that spans few cells, an
incomplete factorisation is as good as the whole one. And ranks that overlap by that distance can
each solve alone, where the triangular solves of one shared factorisation would divide badly.
"""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from ....fem.assembled import UflSpace
from ....fem.space import TOP_EIGENVALUE
from ....grid import TINY, Array

_SELF = PETSc.COMM_SELF
_FEWEST_APPROXIMATED = 2000  # Nodes. On fewer, exact solves cost nothing, and ranks agree closely.
_FARTHEST_INCOMPLETE = 2.4  # √α in cells, beyond which the extra iterations outweigh the savings.
_FILL = {2: 1, 3: 0}  # The levels of fill beyond which no iterations are saved.
_LEAST_OVERLAP = 2  # Cells. With none the iterations double, and with one they grow by a tenth.

_LARGEST_FACTORED = {1: 10**8, 2: 300_000, 3: 0}
"""The number of nodes beyond which multigrid takes the place of a Cholesky factorisation."""

_LARGEST_SHARED = {1: 10**8, 2: 30_000, 3: 0}
"""Likewise for one factorisation that several ranks share."""


def general_options(space: UflSpace) -> dict[str, Any]:
    """Return the PETSc options of a solver that serves any α: Cholesky's, or multigrid."""
    largest = _LARGEST_FACTORED if space.comm.size == 1 else _LARGEST_SHARED
    options: dict[str, Any] = {"ksp_type": "preonly", "pc_type": "cholesky"}
    if space.dof_count > largest[space.dimension]:
        options |= {"pc_type": "gamg", "mg_levels_ksp_type": "richardson"}
        return options | {"mg_levels_pc_type": "sor", "mg_levels_ksp_max_it": 1}
    if space.comm.size > 1:
        return options | {"pc_factor_mat_solver_type": "mumps"}
    return options | {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": TINY}


class GeneralSolver:
    """The KSP that the options under `prefix` describe."""

    def __init__(self, matrix: Any, prefix: str) -> None:
        self._solution, self._load = matrix.createVecs()
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOperators(matrix)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setFromOptions()

    def __call__(self, load: Array) -> Array:
        self._load.array_w[:] = load
        self._ksp.solve(self._load, self._solution)
        return self._solution.array_r.copy()

    def destroy(self) -> None:
        for handle in (self._ksp, self._solution, self._load):
            handle.destroy()


class LocalSolver:
    """Restricted additive Schwarz: each rank factorises its rows and `overlap` cells around them.

    PETSc's own passes the rank's whole part through three scatters, which takes a fifth longer.

    Args:
        fill: The levels of an incomplete factorisation, or None for the whole one.
    """

    def __init__(self, matrix: Any, overlap: int, fill: int | None) -> None:
        first, last = matrix.getOwnershipRange()
        rows = PETSc.IS().createGeneral(np.arange(first, last, dtype=PETSc.IntType), _SELF)
        if matrix.comm.size > 1:
            matrix.increaseOverlap(rows, overlap)
            rows.sort()
        (part,) = matrix.createSubMatrices(rows)
        part.setOption(PETSc.Mat.Option.SPD, True)
        self._solution, self._load = part.createVecs()
        self._shared = matrix.createVecLeft()
        numbers = rows.getIndices()
        self._own = slice(*np.searchsorted(numbers, [first, last]))
        margin = np.flatnonzero((numbers < first) | (numbers >= last)).astype(PETSc.IntType)
        sources, targets = (PETSc.IS().createGeneral(x, _SELF) for x in (numbers[margin], margin))
        self._margin = PETSc.Scatter().create(self._shared, sources, self._load, targets)

        self._factors = PETSc.PC().create(_SELF)
        self._factors.setOperators(part)
        self._factors.setType("cholesky" if fill is None else "icc")
        self._factors.setFactorOrdering("nd" if fill is None else "natural")
        self._factors.setFactorPivot(zeropivot=TINY)
        if fill is not None:
            self._factors.setFactorLevels(fill)
        self._factors.setUp()

    def __call__(self, load: Array) -> Array:
        self._shared.array_w[:] = self._load.array_w[self._own] = load
        self._margin.scatter(self._shared, self._load)
        self._factors.apply(self._load, self._solution)
        return self._solution.array_r[self._own].copy()

    def destroy(self) -> None:
        for handle in (self._factors, self._margin, self._shared, self._solution, self._load):
            handle.destroy()


type ScreenedSolver = GeneralSolver | LocalSolver


def solver_for(space: UflSpace, alpha: float, prefix: str, general: bool) -> ScreenedSolver:
    """Return the fastest solver for M + αK, or if `general` the one under the options' `prefix`."""
    dimension, share = space.dimension, space.dof_count / space.comm.size
    reach = math.sqrt(alpha * space.top_eigenvalue / (TOP_EIGENVALUE * dimension))
    overlap = max(_LEAST_OVERLAP, math.ceil(reach))
    # The margins, of two nodes a cell on either side, must not double the width of a rank's part.
    factorable = (4 * overlap) ** dimension <= share <= _LARGEST_FACTORED[dimension]
    incomplete = reach <= _FARTHEST_INCOMPLETE
    general |= dimension == 1 or space.dof_count < _FEWEST_APPROXIMATED
    matrix = space.matrix(1, alpha)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    try:
        if general or not (incomplete or factorable):
            return GeneralSolver(matrix, prefix)
        return LocalSolver(matrix, overlap, _FILL[dimension] if incomplete else None)
    finally:
        matrix.destroy()  # A solver that needs it holds it.
