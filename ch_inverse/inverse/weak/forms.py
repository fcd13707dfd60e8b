"""The weak form of one frame, assembled by DOLFINx from UFL forms: the general path.

The forms need only φ and Δφ as finite element functions, on any mesh. A frame space provides them,
and restricts assembled vectors to the smooth test functions. Ranks divide the frames, so each
builds the mesh on its own.
"""

import math

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from mpi4py import MPI

from ...fem.meshes.box import box_mesh, grid_indices, lagrange_space, node_counts
from ...grid import Array, Interval
from ..data.prepared import PreparedSeries
from ..least_squares.krylov import Krylov
from ..spectral.modes import Basis
from .operator import COLUMNS, DEGREE, TestFunctions, on_own_mesh

DIGITS = 6  # Nodes that agree to this many, in pixels, are duplicates of one another.
MOST_ENTRIES = 2**27  # Of an intermediate array in a sum over a mesh's nodes: one GiB.


class FormOperator:
    """(φ, v), (θ(φ) ∇Δφ, ∇v) and −(θ(φ) ∇φ, ∇v) for each Chebyshev polynomial θ."""

    def __init__(self, data: PreparedSeries, interval: Interval, sharpness: float) -> None:
        self.tests = tests = TestFunctions(data)
        own = on_own_mesh(data)
        self.frames = MeshFrameSpace(data, tests) if own else BoxFrameSpace(data, tests, sharpness)
        space = self.frames.space
        self._functions = raw, phi, laplacian = [fem.Function(space) for _ in range(3)]
        self._order = fem.Constant(space.mesh, 0.0)
        middle, half = (fem.Constant(space.mesh, x / 2) for x in (sum(interval), np.ptp(interval)))
        unit = ufl.max_value(-1, ufl.min_value(1, (phi - middle) / half))
        theta, v = ufl.cos(self._order * ufl.acos(unit)), ufl.TestFunction(space)
        dx = ufl.dx(metadata={"quadrature_degree": 2 * space.ufl_element().degree + 1})
        forms = (
            raw * v * dx,
            theta * ufl.inner(ufl.grad(laplacian), ufl.grad(v)) * dx,
            -theta * ufl.inner(ufl.grad(phi), ufl.grad(v)) * dx,
        )
        self._mass, *self._terms = map(fem.form, forms)
        self._volume = math.prod(axis.length for axis in data.basis.axes)

    def rows(self, index: int) -> tuple[Array, Array]:
        for function, values in zip(self._functions, self.frames.fields(index), strict=True):
            function.x.array[:] = values
        columns = []
        for order in range(DEGREE + 1):
            self._order.value = order
            columns.append(self._tested(self._terms))
        return self._tested([self._mass])[0], np.swapaxes(columns, 0, 1).reshape(COLUMNS, -1)

    def _tested(self, forms: list[fem.Form]) -> Array:
        vectors = np.array([fem.assemble_vector(form).array for form in forms])
        return self.tests.pick(self.frames.restrict(vectors)) / self._volume


class BoxFrameSpace:
    """Cubic elements on the box, which interpolate the frame's series of modes."""

    def __init__(self, data: PreparedSeries, tests: TestFunctions, sharpness: float) -> None:
        self._data, self._tests, self._sharpness = data, tests, sharpness
        length, periodic = zip(*((a.length, a.periodic) for a in tests.basis.axes), strict=True)
        cells = tests.basis.grid_shape
        self.space = lagrange_space(box_mesh(MPI.COMM_SELF, length, cells, periodic), 3)
        self._where = grid_indices(self.space, length, cells, periodic)
        self._shape = node_counts(cells, periodic, 3)
        axes = zip(self._shape, length, cells, strict=True)
        self._nodes = [np.arange(count) * extent / (3 * size) for count, extent, size in axes]
        self._weight = 1.0 if tests.weight is None else self._at_nodes(*tests.weight_modes())

    def _at_nodes(self, basis: Basis, modes: Array) -> Array:
        for line, nodes in zip(basis.lines, self._nodes, strict=True):
            modes = np.tensordot(modes, line.at(nodes), (0, 1))
        return modes[self._where]

    def fields(self, index: int) -> tuple[Array, Array, Array]:
        """Return a frame at the nodes: as it is, without noise, and the Laplacian of that."""
        basis = self._tests.basis
        smooth = self._data.smooth(index, basis, self._sharpness)
        return (
            self._at_nodes(basis, basis.adopt(self._data.coefficients(index))),
            self._at_nodes(basis, smooth),
            self._at_nodes(basis, -basis.squared_wavenumbers * smooth),
        )

    def restrict(self, vectors: Array) -> Array:
        """Turn assembled [vector, node] into [vector, modes of the test functions]."""
        result = np.zeros((len(vectors), *self._shape))
        np.moveaxis(result, 0, -1)[self._where] = (self._weight * vectors).T
        for line, nodes in zip(self._tests.modes.lines, self._nodes, strict=True):
            result = np.tensordot(result, line.at(nodes), (1, 0))
        return result


class MeshFrameSpace:
    """Linear elements on the series' own triangles or tetrahedra. Δφ is an L² projection."""

    def __init__(self, data: PreparedSeries, tests: TestFunctions) -> None:
        given = data.series.mesh
        assert given is not None
        self._values, dimension = given.values, given.points.shape[1]
        corners = np.round(given.points[given.cells.ravel()] / data.basis.spacing, DIGITS)
        _, first, cells = np.unique(corners, axis=0, return_index=True, return_inverse=True)
        vertices = given.cells.ravel()[first]
        shape = ("interval", "triangle", "tetrahedron")[dimension - 1]
        geometry = basix.ufl.element("Lagrange", shape, 1, shape=(dimension,))
        mesh = dolfinx.mesh.create_mesh(
            MPI.COMM_SELF, cells.reshape(given.cells.shape), geometry, given.points[vertices]
        )
        self.space = fem.functionspace(mesh, ("Lagrange", 1))
        self._sources = np.empty(len(vertices), int)
        inputs = np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0]]
        self._sources[self.space.dofmap.list] = vertices[inputs]
        points = given.points[self._sources] + data.grid.origin
        self._modes = [line.at(x) for line, x in zip(tests.modes.lines, points.T, strict=True)]
        self._weight: Array | float = 1.0
        if tests.weight is not None:
            basis, modes = tests.weight_modes()
            factors = [line.at(x) for line, x in zip(basis.lines, points.T, strict=True)]
            self._weight = _contract("{0},{1}->p", dimension, modes, *factors)
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        self._mass, self._stiffness = (
            petsc.assemble_matrix(fem.form(integrand * ufl.dx))
            for integrand in (u * v, ufl.inner(ufl.grad(u), ufl.grad(v)))
        )
        self._mass.assemble()
        self._stiffness.assemble()

    def fields(self, index: int) -> tuple[Array, Array, Array]:
        phi = np.asarray(self._values.read(index), dtype=float)[self._sources]
        values, load = self._stiffness.createVecs()
        values.array[:] = phi
        self._stiffness.mult(values, load)
        name, jacobi = "the projection of Δφ", {"pc_type": "jacobi"}
        with Krylov([self._mass.copy()], name, "mass_", jacobi, None) as solver:
            return phi, phi, -solver.solve(load.array[:, None])[:, 0]

    def restrict(self, vectors: Array) -> Array:
        return _contract("vp,{1}->v{0}", len(self._modes), self._weight * vectors, *self._modes)


def _contract(pattern: str, dimension: int, *arrays: Array) -> Array:
    """Sum over products of modes at points. {0} is the modes' indices, {1} each axis's factor."""
    letters = "ijk"[:dimension]
    subscripts = pattern.format(letters, ",".join(f"p{letter}" for letter in letters))
    return np.einsum(subscripts, *arrays, optimize=("greedy", MOST_ENTRIES))
