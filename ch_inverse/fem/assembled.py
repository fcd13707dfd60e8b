"""Quadratic elements on any DOLFINx mesh, through UFL forms.

A model's laws enter as values at the quadrature points. So one set of compiled kernels serves
formulas, tables and Python functions alike.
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
from .space import QUADRATURE_DEGREE, total

JIT_OPTIONS = {"cffi_extra_compile_args": ["-O3", "-g0", "-fno-math-errno"], "timeout": 120}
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
        self.dx = ufl.dx(domain=mesh, degree=QUADRATURE_DEGREE)
        self._numbers = numbers[: self.size]
        self._node_count = node_count
        self._cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local)

        self._u = dolfinx.fem.Function(space)
        self._source = self.at_points()
        self._flux = self.at_points(mesh.topology.dim)
        points, _ = basix.make_quadrature(mesh.basix_cell(), QUADRATURE_DEGREE)
        self._values, self._gradient = (
            dolfinx.fem.Expression(operand, points, jit_options=JIT_OPTIONS)
            for operand in (self._u, grad(self._u))
        )
        v = ufl.TestFunction(space)
        self._source_form = self.compile(self._source * v * self.dx)
        self._flux_form = self.compile(dot(self._flux, grad(v)) * self.dx)
        self._load = dolfinx.fem.Function(space).x

        u = ufl.TrialFunction(space)
        self._factors = dolfinx.fem.Constant(mesh, np.zeros(2))
        mass_factor, stiffness_factor = self._factors[0], self._factors[1]
        self._matrix_form = self.compile(
            (mass_factor * u * v + stiffness_factor * dot(grad(u), grad(v))) * self.dx
        )
        self._mass, self._stiffness = self.matrix(1, 0), self.matrix(0, 1)
        self._operand, self._product = self._mass.createVecs()
        ratios = self._stiffness.getDiagonal() / self._mass.getDiagonal()
        self.top_eigenvalue = _TOP_OVER_DIAGONAL * ratios.max()[1]

    def at_points(self, *shape: int) -> dolfinx.fem.Function:
        """Return a coefficient for forms, with a value at each quadrature point."""
        mesh = self.space.mesh
        element = basix.ufl.quadrature_element(mesh.basix_cell(), shape, degree=QUADRATURE_DEGREE)
        return dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))

    def fill(self, coefficient: dolfinx.fem.Function, components: Sequence[Array]) -> None:
        """Set a coefficient that `at_points` made."""
        order = coefficient.function_space.dofmap.list.ravel()
        table = coefficient.x.array.reshape(-1, len(components))
        for axis, component in enumerate(components):
            table[order, axis] = component

    def compile(self, form: Any) -> Any:
        return dolfinx.fem.form(form, jit_options=JIT_OPTIONS)

    def matrix(self, mass: float, stiffness: float) -> Any:
        """Return the PETSc matrix `mass` M + `stiffness` K."""
        self._factors.value[:] = mass, stiffness
        matrix = dolfinx.fem.petsc.assemble_matrix(self._matrix_form)
        matrix.assemble()
        return matrix

    def from_nodes(self, values: Array) -> Array:
        return values[self._numbers]

    def to_nodes(self, u: Array) -> Array:
        values = np.zeros(self._node_count)
        for numbers, part in self.comm.allgather((self._numbers, u)):
            values[numbers] = part
        return values

    def mass(self, u: Array) -> Array:
        return self._multiply(self._mass, u)

    def stiffness(self, u: Array) -> Array:
        return self._multiply(self._stiffness, u)

    def values(self, u: Array) -> Array:
        return self._evaluate(self._values, u).ravel()

    def gradient(self, u: Array) -> list[Array]:
        table = self._evaluate(self._gradient, u)
        return [component.ravel() for component in np.moveaxis(table, -1, 0)]

    def source_load(self, source: Array) -> Array:
        self.fill(self._source, [source])
        return self._assemble(self._source_form)

    def flux_load(self, flux: Sequence[Array]) -> Array:
        self.fill(self._flux, flux)
        return self._assemble(self._flux_form)

    def integral(self, source: Array) -> float:
        return total(self.comm, self.source_load(source).sum())

    def quadrature(self) -> tuple[list[Array], Array]:
        mesh = self.space.mesh
        points, weights = basix.make_quadrature(mesh.basix_cell(), QUADRATURE_DEGREE)
        reference = basix.geometry(mesh.basix_cell())
        corners = mesh.geometry.x[mesh.geometry.dofmaps[0][self._cells], : mesh.topology.dim]
        # Cells are affine, so the edges from their first corner are the rows of the Jacobian.
        edges = corners[:, reference.sum(axis=1) == 1] - corners[:, :1]
        places = corners[:, :1] + points @ edges
        volumes = abs(np.linalg.det(edges))
        return list(places.reshape(-1, mesh.topology.dim).T), np.outer(volumes, weights).ravel()

    def point_numbers(self) -> Indices:
        """Number this rank's quadrature points by their cells' places in the given mesh."""
        mesh = self.space.mesh
        count = len(basix.make_quadrature(mesh.basix_cell(), QUADRATURE_DEGREE)[1])
        cells = np.asarray(mesh.topology.original_cell_index, dtype=np.int64)[self._cells]
        return np.add.outer(count * cells, np.arange(count)).ravel()

    def _multiply(self, matrix: Any, u: Array) -> Array:
        self._operand.array[:] = u
        matrix.mult(self._operand, self._product)
        return self._product.array_r.copy()

    def _evaluate(self, expression: dolfinx.fem.Expression, u: Array) -> Array:
        self._u.x.array[: self.size] = u
        self._u.x.scatter_forward()
        return expression.eval(self.space.mesh, self._cells)

    def _assemble(self, form: Any) -> Array:
        self._load.array[:] = 0
        dolfinx.fem.assemble_vector(self._load.array, form)
        self._load.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._load.array[: self.size].copy()
