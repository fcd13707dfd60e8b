"""Quadratic elements on any DOLFINx mesh, through UFL forms.

Matrices are assembled from forms. A model's laws enter as values at the quadrature points, so the
same code serves formulas, tables and Python functions alike.
"""

from collections.abc import Sequence
from typing import Any

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from ufl import dot, grad

from ..grid import Array, Indices
from .cells import CellQuadrature
from .jit import compiled
from .space import QUADRATURE_DEGREE, JetLaw, total

_TOP_OVER_DIAGONAL = 24 / 7  # The top eigenvalue over the largest Kᵢᵢ/Mᵢᵢ. Exact on a box.


class UflSpace:
    """The `Space` with the nodal basis of a DOLFINx function space.

    Args:
        numbers: For each local dof, the number of its node, which no partition changes.
        node_count: One more than the highest such number. Nodes without a dof read as 0.
    """

    def __init__(self, space: dolfinx.fem.FunctionSpace, numbers: Indices, node_count: int) -> None:
        mesh = space.mesh
        self.space = space
        self.comm = mesh.comm
        self.size = space.dofmap.index_map.size_local
        self.dof_count, self.dimension = space.dofmap.index_map.size_global, mesh.topology.dim
        self.dx = ufl.dx(domain=mesh, degree=QUADRATURE_DEGREE)
        self._numbers = self.comm.gather(numbers[: self.size]) or []
        self._node_count = node_count
        self._cells = CellQuadrature(space)
        self._ghosted = dolfinx.fem.Function(space).x

        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        self._factors = dolfinx.fem.Constant(mesh, np.zeros(2))
        mass_factor, stiffness_factor = self._factors[0], self._factors[1]
        self._matrix_form = self.compile(
            (mass_factor * u * v + stiffness_factor * dot(grad(u), grad(v))) * self.dx
        )
        matrices = self.matrix(1, 0), self.matrix(0, 1)
        ratios = matrices[1].getDiagonal() / matrices[0].getDiagonal()
        self.top_eigenvalue = _TOP_OVER_DIAGONAL * ratios.max()[1]
        for matrix in matrices:
            matrix.destroy()

    def at_points(self, *shape: int) -> dolfinx.fem.Function:
        """Return a coefficient for forms, with a value at each quadrature point."""
        mesh = self.space.mesh
        element = basix.ufl.quadrature_element(mesh.basix_cell(), shape, degree=QUADRATURE_DEGREE)
        return dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))

    def fill(self, coefficient: dolfinx.fem.Function, components: Sequence[Array]) -> None:
        """Set a coefficient that `at_points` made."""
        order = coefficient.function_space.dofmap.list[: self._cells.shape[1]].T.ravel()
        table = coefficient.x.array.reshape(-1, len(components))
        for axis, component in enumerate(components):
            table[order, axis] = component

    def compile(self, form: Any) -> Any:
        return compiled(form)

    def matrix(self, mass: float, stiffness: float) -> Any:
        """Return the PETSc matrix `mass` M + `stiffness` K."""
        self._factors.value[:] = mass, stiffness
        matrix = dolfinx.fem.petsc.assemble_matrix(self._matrix_form)
        matrix.assemble()
        return matrix

    def from_nodes(self, values: Array) -> Array:
        return self.comm.scatter([values[numbers] for numbers in self._numbers] or None)

    def to_nodes(self, u: Array) -> Array:
        values = np.zeros(0 if self.comm.rank else self._node_count)
        for numbers, part in zip(self._numbers, self.comm.gather(u) or [], strict=True):
            values[numbers] = part
        return values

    def mass(self, u: Array) -> Array:
        return self._owned(self._cells.mass(self._with_ghosts(u)))

    def stiffness(self, u: Array) -> Array:
        return self.flux_load(self.gradient(u))

    def values(self, u: Array) -> Array:
        return self._cells.values(self._with_ghosts(u))

    def gradient(self, u: Array) -> list[Array]:
        return self._cells.gradient(self._with_ghosts(u))

    def source_load(self, source: Array) -> Array:
        return self._owned(self._cells.source_load(source))

    def flux_load(self, flux: Sequence[Array]) -> Array:
        return self._owned(self._cells.flux_load(flux))

    def loads(self, law: JetLaw, pair: Array) -> Array:
        loads = self._cells.loads(law, list(map(self._with_ghosts, pair)))
        return np.stack(list(map(self._owned, loads)))

    def integral(self, source: Array) -> float:
        return total(self.comm, self._cells.weights @ source)

    def quadrature(self) -> tuple[list[Array], Array]:
        return self._cells.places(), self._cells.weights

    def point_numbers(self) -> Indices:
        """Number this rank's quadrature points by their cells' places in the given mesh."""
        points, cells = self._cells.shape
        places = np.asarray(self.space.mesh.topology.original_cell_index, dtype=np.int64)[:cells]
        return np.add.outer(np.arange(points), points * places).ravel()

    def _with_ghosts(self, u: Array) -> Array:
        if self.comm.size == 1:
            return u
        self._ghosted.array[: self.size] = u
        self._ghosted.scatter_forward()
        return self._ghosted.array.copy()

    def _owned(self, load: Array) -> Array:
        if self.comm.size == 1:
            return load
        self._ghosted.array[:] = load
        self._ghosted.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._ghosted.array[: self.size].copy()
