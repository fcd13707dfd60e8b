"""Partial assembly: a bilinear form applied as Bᵀ D B, for all affine cells at once in BLAS.

B takes dofs to jets, which are the values and gradients at the quadrature points, and D acts point
by point. That is several times as fast as a compiled kernel for each cell, and needs no matrix.
Arrays over the points are ordered [point of the cell, cell].
"""

from collections.abc import Callable, Sequence

import basix
import dolfinx
import numpy as np

from ..grid import Array
from .space import QUADRATURE_DEGREE

type JetLaw = Callable[[slice, Sequence[Array]], Array]
"""D on a slice of the cells. It maps jets to jets, each of shape [1 + axis, point, cell]."""

_CHUNK = 9000  # Points at a time, whose jets stay in a core's own cache.
_ALIKE = 1e-11  # The relative difference that the rounding of their corners leaves between cells.


class CellQuadrature:
    """Maps between the local dofs of a space, ghosts included, and the points of this rank's cells.

    Attributes:
        shape: The number of points in a cell, and of cells.
    """

    def __init__(self, space: dolfinx.fem.FunctionSpace) -> None:
        mesh, dofs = space.mesh, space.dofmap.index_map
        dimension = mesh.topology.dim
        cells = mesh.topology.index_map(dimension).size_local
        self._dofs = np.ascontiguousarray(space.dofmap.list[:cells].T, dtype=np.intp)
        self._count = dofs.size_local + dofs.num_ghosts
        self._points, weights = basix.make_quadrature(mesh.basix_cell(), QUADRATURE_DEGREE)
        self.shape = len(weights), cells

        corners = mesh.geometry.x[mesh.geometry.dofmaps[0][:cells], :dimension]
        neighbours = basix.geometry(mesh.basix_cell()).sum(axis=1) == 1
        self._origins = corners[:, 0]
        self._edges = edges = corners[:, neighbours] - corners[:, :1]  # Rows of the Jacobians.
        self._volumes = abs(np.linalg.det(edges))
        self.weights = np.outer(weights, self._volumes).ravel()

        tables = space.element.basix_element.tabulate(1, self._points)[..., 0]
        inverse = np.ascontiguousarray(np.moveaxis(np.linalg.inv(edges), 0, -1))
        self._inverse: Array | None = inverse
        # Cells that are all alike, as on a box, share a metric, which then joins the tables.
        if cells and np.allclose(edges, edges[0], 0, _ALIKE * abs(edges[0]).max()):
            tables[1:] = np.tensordot(inverse.mean(axis=-1), tables[1:], 1)
            self._inverse = None
        self._trial = np.concatenate(tables)
        self._test = np.concatenate(tables * weights[:, None]).T
        self._mass = self._test[:, : len(weights)] @ tables[0]

    def places(self) -> list[Array]:
        """Return the x, y and z of the points."""
        places = self._origins[:, None] + self._points @ self._edges
        return [axis.ravel() for axis in places.T]

    def values(self, u: Array) -> Array:
        return (self._trial[: self.shape[0]] @ u.take(self._dofs)).ravel()

    def gradient(self, u: Array) -> list[Array]:
        return [part.ravel() for part in self._jet(u, slice(None))[1:]]

    def mass(self, u: Array) -> Array:
        return self._summed(self._mass @ u.take(self._dofs))

    def stiffness(self, u: Array) -> Array:
        jet = self._jet(u, slice(None))
        jet[0] = 0
        return self._summed(self._tested(jet, slice(None)))

    def loads(self, law: JetLaw, fields: Sequence[Array]) -> list[Array]:
        """Return (jet[0], v) + (jet[1:], ∇v) for each jet that `law` makes of the fields' own."""
        points, cells = self.shape
        loads = np.empty((len(fields), *self._dofs.shape))
        for start in range(0, cells, _CHUNK // points):
            chunk = slice(start, start + _CHUNK // points)
            jets = law(chunk, [self._jet(u, chunk) for u in fields])
            for load, jet in zip(loads, jets, strict=True):
                load[:, chunk] = self._tested(jet, chunk)
        return list(map(self._summed, loads))

    def _jet(self, u: Array, chunk: slice) -> Array:
        local = u.take(self._dofs[:, chunk])
        jet = (self._trial @ local).reshape(
            1 + self._origins.shape[1], self.shape[0], local.shape[1]
        )
        if self._inverse is not None:
            jet[1:] = np.einsum("abc,bqc->aqc", self._inverse[..., chunk], jet[1:])
        return jet

    def _tested(self, jet: Array, chunk: slice) -> Array:
        if self._inverse is not None:
            jet[1:] = np.einsum("bac,bqc->aqc", self._inverse[..., chunk], jet[1:])
        return self._test @ jet.reshape(len(self._trial), jet.shape[-1])

    def _summed(self, loads: Array) -> Array:
        loads *= self._volumes
        return np.bincount(self._dofs.ravel(), loads.ravel(), self._count)
