"""Meshes of triangles or tetrahedra, with their quadratic nodes and periodic gluing."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...errors import InputError
from ...grid import Array, Indices

# The edges of a cell in the order of Basix, and the cells into which their midpoints divide it.
_EDGES = {2: [(1, 2), (0, 2), (0, 1)], 3: [(2, 3), (1, 3), (1, 2), (0, 3), (0, 2), (0, 1)]}
_PARTS: dict[int, list[tuple[int, ...]]] = {
    2: [(0, 5, 4), (5, 1, 3), (4, 3, 2), (3, 4, 5)],
    3: [
        *[(0, 9, 8, 7), (9, 1, 6, 5), (8, 6, 2, 4), (7, 5, 4, 3)],
        *[(9, 8, 7, 5), (8, 9, 6, 5), (8, 7, 5, 4), (6, 8, 5, 4)],
    ],
}
_SAME_PLACE = 1e-7  # Relative to the box: the rounding of a mesher's periodic copies.
_FLAT = 1e-12  # The volume of a cell, relative to its longest side's cube, that is rounding.


class Simplices:
    """A mesh whose opposite sides are glued together along the `periodic` axes.

    Attributes:
        points: The vertices and then the midpoints of the edges, before gluing.
        cells: For each cell, its vertices and then its midpoints, as rows of `points`.
        node: For each point, the number of its node after gluing. Vertices come first.
    """

    def __init__(self, vertices: Array, cells: Indices, periodic: Sequence[bool]) -> None:
        self.dimension = vertices.shape[1]
        self.periodic = tuple(periodic)
        used, corners = np.unique(cells, return_inverse=True)
        vertices, corners = vertices[used], corners.reshape(cells.shape)
        _check_volumes(vertices[corners])
        edges, cell_edges = _distinct(corners[:, _EDGES[self.dimension]])
        self.points = np.vstack([vertices, vertices[edges].mean(axis=1)])
        self.cells = np.hstack([corners, len(vertices) + cell_edges])
        self.origin = vertices.min(axis=0)
        self.length = np.ptp(vertices, axis=0)
        self.node = self._glue()
        ends, midpoints = self.node[edges], np.unique(self.node[len(vertices) :])
        if len(_distinct(ends)[0]) != len(midpoints) or (np.diff(ends) == 0).any():
            raise InputError(
                "The mesh is too coarse to be periodic: two edges join the same vertices once its "
                "sides are glued. Refine it to at least 3 cells across."
            )

    @property
    def corners(self) -> Indices:
        return self.cells[:, : self.dimension + 1]

    @property
    def node_points(self) -> Array:
        """Where each node lies. A periodic one is placed on the lower side."""
        places = np.full((self.node.max() + 1, self.dimension), np.inf)
        np.minimum.at(places, self.node, self.points)
        return places

    @property
    def subcells(self) -> Indices:
        """The linear cells that have all `points` as their vertices."""
        return self.cells[:, _PARTS[self.dimension]].reshape(-1, self.dimension + 1)

    def _glue(self) -> Indices:
        places = (self.points - self.origin) / self.length
        links = [np.empty((2, 0), dtype=int)]
        for axis in itertools.compress(range(self.dimension), self.periodic):
            low = np.flatnonzero(places[:, axis] < _SAME_PLACE)
            high = np.flatnonzero(places[:, axis] > 1 - _SAME_PLACE)
            across = np.delete(places, axis, axis=1)
            distance, partner = KDTree(across[low]).query(across[high])
            if len(low) != len(high) or len(low) < 3 or distance.max() > _SAME_PLACE:
                raise InputError(
                    f"The mesh is not periodic along {'xyz'[axis]}: its opposite sides are not "
                    "flat and meshed alike. Tie them with Gmsh's `Periodic`, or use the boundary "
                    "'no-flux'."
                )
            links.append(np.stack([high, low[partner]]))
        rows, columns = np.hstack(links)
        graph = coo_array((np.ones(len(rows)), (rows, columns)), shape=(len(places),) * 2)
        return connected_components(graph, directed=False)[1]


def _distinct(pairs: Indices) -> tuple[Indices, Indices]:
    """Return the distinct unordered pairs, and which of them each of `pairs` is."""
    base = int(pairs.max()) + 1
    keys = pairs.min(axis=-1).astype(np.int64) * base + pairs.max(axis=-1)
    unique, which = np.unique(keys, return_inverse=True)
    return np.stack(np.divmod(unique, base), axis=-1), which.reshape(keys.shape)


def _check_volumes(corners: Array) -> None:
    spans = corners[:, 1:] - corners[:, :1]
    with np.errstate(all="ignore"):
        shape = np.abs(np.linalg.det(spans / np.abs(spans).max(axis=(1, 2), keepdims=True)))
    if flat := np.count_nonzero(~(shape > _FLAT)):
        raise InputError(f"The mesh has {flat} cells without volume. Mesh the shape again.")
