"""The weak form of one frame, assembled by DOLFINx from UFL forms: the general path.

The forms need only φ and Δφ as finite element functions. A frame space provides them, and
restricts assembled vectors to the smooth test functions. Ranks divide the frames, so each
builds the mesh on its own.
"""

import math

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from ...fem.jit import compiled
from ...fem.meshes.box import box_mesh, grid_indices, lagrange_space, node_counts
from ...grid import Array, Interval
from ...spaces.modes import Basis
from ..data.prepared import PreparedSeries
from .columns import COLUMNS, DEGREE, Columns
from .operator import TestFunctions


class FormOperator:
    """(φ, v), (θ(φ) ∇Δφ, ∇v), −(θ(φ) ∇φ, ∇v) and (θ(φ), v) for each Chebyshev polynomial θ."""

    def __init__(
        self, data: PreparedSeries, interval: Interval, sharpness: float, reaction: int = 0
    ) -> None:
        self.tests, self.columns = TestFunctions(data), Columns(reaction)
        self.frames = BoxFrameSpace(data, self.tests, sharpness)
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
            theta * v * dx,
        )
        self._mass, *self._terms, self._source = map(compiled, forms)
        self._volume = math.prod(axis.length for axis in data.basis.axes)

    def rows(self, index: int) -> tuple[Array, Array]:
        for function, values in zip(self._functions, self.frames.fields(index), strict=True):
            function.x.array[:] = values
        columns, sources = [], []
        for order in range(DEGREE + 1):
            self._order.value = order
            columns.append(self._tested(self._terms))
            if order < self.columns.reaction:
                sources.append(self._tested([self._source]))
        material = np.swapaxes(columns, 0, 1).reshape(COLUMNS, -1)
        return self._tested([self._mass])[0], np.vstack([material, *sources])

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
