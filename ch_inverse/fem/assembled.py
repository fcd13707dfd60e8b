"""Quadratic elements on any DOLFINx mesh.

A model's laws enter forms as values at the quadrature points, so one compiled form serves formulas,
tables and Python functions alike.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from ufl import dot, grad

from ..grid import Array, Indices
from .cells import CellQuadrature, JetLaw
from .jit import compiled
from .space import QUADRATURE_DEGREE, total

_TOP_OVER_DIAGONAL = 24 / 7  # The top eigenvalue over the largest Kᵢᵢ/Mᵢᵢ. Exact on a box.


class UflSpace:
    """The `Space` with the nodal basis of a DOLFINx function space.

    Args:
        numbers: For each local dof, the number of its node, which no partition changes.
        node_count: One more than the highest such number. Nodes without a dof read as 0.
        has_walls: Whether the mesh has a boundary.
        top_eigenvalue: That of the discrete −Δ, if it is known.
    """

    def __init__(
        self,
        space: dolfinx.fem.FunctionSpace,
        numbers: Indices,
        node_count: int,
        has_walls: bool,
        top_eigenvalue: float | None = None,
    ) -> None:
        self.space, self.mesh, self.comm = space, space.mesh, space.mesh.comm
        self.size = space.dofmap.index_map.size_local
        self.dof_count, self.dimension = space.dofmap.index_map.size_global, self.mesh.topology.dim
        self.dx = ufl.dx(domain=self.mesh, degree=QUADRATURE_DEGREE)
        self.ds = ufl.ds(domain=self.mesh, degree=QUADRATURE_DEGREE)
        self.has_walls = has_walls
        self.cells = CellQuadrature(space)
        self.numbers = numbers[: self.size]
        self._all_numbers = self.comm.gather(self.numbers) or []
        self._node_count = node_count
        self._ghosted = dolfinx.fem.Function(space).x
        self._factors = dolfinx.fem.Constant(self.mesh, np.zeros(2))
        self.top_eigenvalue = top_eigenvalue or self._estimated_top_eigenvalue()

    def function(self) -> dolfinx.fem.Function:
        """Return a coefficient for forms that is a function of this space."""
        return dolfinx.fem.Function(self.space)

    def assign(self, function: dolfinx.fem.Function, u: Array) -> None:
        function.x.array[: self.size] = u
        function.x.scatter_forward()

    def at_points(self) -> dolfinx.fem.Function:
        """Return a coefficient for forms, with a value at each quadrature point."""
        return dolfinx.fem.Function(self._point_space)

    def fill(self, coefficient: dolfinx.fem.Function, values: Array) -> None:
        """Set a coefficient that `at_points` made."""
        values.take(self._point_order, out=coefficient.x.array, mode="clip")

    def assemble(self, forms: Sequence[dolfinx.fem.Form]) -> Array:
        """Return this rank's part of the vector of each linear form."""
        # All are assembled before any ghosts are exchanged, so that the ranks wait only once.
        loads = np.zeros((len(forms), len(self._ghosted.array)))
        for load, form in zip(loads, forms, strict=True):
            dolfinx.fem.assemble_vector(load, form)
        return np.array(list(map(self._owned, loads)))

    def matrix(self, mass: float, stiffness: float) -> Any:
        """Return the PETSc matrix `mass` M + `stiffness` K."""
        self._factors.value[:] = mass, stiffness
        matrix = dolfinx.fem.petsc.assemble_matrix(self._matrix_form)
        matrix.assemble()
        return matrix

    def from_nodes(self, values: Array) -> Array:
        return self.comm.scatter([values[numbers] for numbers in self._all_numbers] or None)

    def to_nodes(self, u: Array) -> Array:
        values = np.zeros(0 if self.comm.rank else self._node_count)
        for numbers, part in zip(self._all_numbers, self.comm.gather(u) or [], strict=True):
            values[numbers] = part
        return values

    def mass(self, u: Array) -> Array:
        return self._owned(self.cells.mass(self._with_ghosts(u)))

    def stiffness(self, u: Array) -> Array:
        return self._owned(self.cells.stiffness(self._with_ghosts(u)))

    def values(self, u: Array) -> Array:
        return self.cells.values(self._with_ghosts(u))

    def loads(self, law: JetLaw, fields: Sequence[Array]) -> Array:
        """Return (jet[0], v) + (jet[1:], ∇v) for each jet that `law` makes of the fields' own."""
        loads = self.cells.loads(law, list(map(self._with_ghosts, fields)))
        return np.array(list(map(self._owned, loads)))

    def integral(self, source: Array) -> float:
        return total(self.comm, self.cells.weights @ source)

    def quadrature(self) -> tuple[list[Array], Array]:
        return self.cells.places(), self.cells.weights

    def point_numbers(self) -> Indices:
        """Number this rank's quadrature points by their cells' places in the given mesh."""
        points, cells = self.cells.shape
        places = np.asarray(self.mesh.topology.original_cell_index, dtype=np.int64)[:cells]
        return np.add.outer(np.arange(points), points * places).ravel()

    @cached_property
    def _point_space(self) -> dolfinx.fem.FunctionSpace:
        element = basix.ufl.quadrature_element(self.mesh.basix_cell(), degree=QUADRATURE_DEGREE)
        return dolfinx.fem.functionspace(self.mesh, element)

    @cached_property
    def _point_order(self) -> Indices:
        """For each dof of `_point_space`, its place in an array over the points."""
        dofs = self._point_space.dofmap.list.T.ravel()
        order = np.empty(len(dofs), dtype=np.intp)
        order[dofs] = np.arange(len(dofs))
        return order

    @cached_property
    def _matrix_form(self) -> dolfinx.fem.Form:
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        mass, stiffness = self._factors[0], self._factors[1]
        return compiled((mass * u * v + stiffness * dot(grad(u), grad(v))) * self.dx)

    def _estimated_top_eigenvalue(self) -> float:
        matrices = self.matrix(1, 0), self.matrix(0, 1)
        ratios = matrices[1].getDiagonal() / matrices[0].getDiagonal()
        for matrix in matrices:
            matrix.destroy()
        return float(_TOP_OVER_DIAGONAL * ratios.max()[1])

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
