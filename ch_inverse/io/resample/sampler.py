"""The linear map from the values on one mesh to those on a grid."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...grid import Array
from .cloud import LATTICE_TOLERANCE, Cloud, Grid
from .locate import locate
from .weights import NEIGHBOURS, spline_weights

_BATCH = 20_000  # The samples that are interpolated at once, which bounds the memory.
_MOST_GAIN = 8.0  # Lopsided neighbours, as beside a jump in cell size, would amplify errors more.
_ON_SAMPLE = 1e-9  # In steps. Off a lattice, only a node this close gives a sample its own value.
_TWINS = 1e-3  # In steps. Nodes this close are one, and would make the interpolation singular.


class Sampler:
    """Called with a mesh's values, returns a frame, with NaN outside the mesh.

    A sample that lies on a node takes its value. Duplicates of a node are averaged.
    """

    def __init__(self, cloud: Cloud, grid: Grid) -> None:
        self.shape = grid.shape
        self._period = np.array([axis.size * axis.periodic for axis in grid.axes])
        sites = grid.in_steps(cloud.sites)
        nearest = np.rint(sites).astype(int)
        tolerance = LATTICE_TOLERANCE if grid.lattice else _ON_SAMPLE
        on_grid = np.abs(sites - nearest).max(axis=1) < tolerance
        sites[on_grid] = nearest[on_grid]
        nearest = np.where(self._period, nearest % np.maximum(self._period, 1), nearest)
        on_grid &= ((nearest >= 0) & (nearest < self.shape)).all(axis=1)
        flat = np.ravel_multi_index(tuple(nearest.T), self.shape, mode="clip")
        labels = flat if on_grid.all() else self._twins(sites)
        _, self._first, self._node, self._copies = np.unique(
            labels, return_index=True, return_inverse=True, return_counts=True
        )
        self._exact = np.full(np.prod(self.shape), -1)
        self._exact[flat[on_grid]] = self._node[on_grid]
        self._between = np.flatnonzero(self._exact < 0)
        self._weights: list[sparse.csr_array] = []
        if self._between.size:
            self._interpolate(cloud, grid, sites)
        inside = self._exact >= 0
        inside[self._between] = True
        self.inside = inside.reshape(self.shape)

    @property
    def exact(self) -> bool:
        """Whether every sample is one of the mesh's own values."""
        return not self._between.size

    def __call__(self, values: ArrayLike) -> Array:
        given = np.asarray(values, dtype=float).ravel()
        nodal = given[self._first]
        if len(nodal) < len(given):
            nodal += np.bincount(self._node, given - nodal[self._node]) / self._copies
        frame = np.append(nodal, np.nan)[self._exact]
        if self._between.size:
            frame[self._between] = np.concatenate([part @ nodal for part in self._weights])
        return frame.reshape(self.shape)

    def _tree(self, sites: Array) -> KDTree:
        box = np.where(self._period, self._period, 4.0 * max(self.shape))
        return KDTree(sites % box % box, boxsize=box)

    def _twins(self, sites: Array) -> Array:
        """Return one label for the sites that are the same point, also across a seam."""
        distinct, copy_of = np.unique(sites, axis=0, return_inverse=True)
        pairs = self._tree(distinct).query_pairs(_TWINS, output_type="ndarray")
        graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=2 * [len(distinct)])
        return connected_components(graph, directed=False)[1][copy_of.ravel()]

    def _interpolate(self, cloud: Cloud, grid: Grid, sites: Array) -> None:
        points = grid.in_steps(cloud.points)
        owner = locate(points, cloud.simplices, self.shape)
        self._between = self._between[owner[self._between] >= 0]
        nodes = sites[self._first]
        tree, count = self._tree(nodes), min(NEIGHBOURS[cloud.dimension], len(nodes))
        for start in range(0, len(self._between), _BATCH):
            batch = self._between[start : start + _BATCH]
            targets = np.stack(np.unravel_index(batch, self.shape), axis=1).astype(float)
            near = tree.query(targets, range(1, count + 1))[1]
            if cloud.centres is None:
                corners = cloud.simplices[owner[batch]]
                near = _including(near, self._node[corners])
            offsets = nodes[near] - targets[:, None]
            offsets -= self._period * np.rint(offsets / np.maximum(self._period, 1))
            weights = spline_weights(offsets)
            wild = ~(np.abs(weights).sum(axis=1) < _MOST_GAIN)
            weights[wild] = np.arange(count) == 0
            if cloud.centres is None and wild.any():
                linear = _barycentric(points[corners[wild]], targets[wild])
                is_corner = near[wild, :, None] == self._node[corners[wild]][:, None]
                weights[wild] = np.einsum("pnc,pc->pn", is_corner, linear)
            rows = np.arange(len(batch) + 1, dtype=np.int32) * count
            entries = (weights.ravel(), near.ravel().astype(np.int32), rows)
            self._weights.append(sparse.csr_array(entries, shape=(len(batch), len(nodes))))


def _including(near: Array, corners: Array) -> Array:
    """Put the corners of each point's own simplex in the place of its farthest neighbours."""
    candidates = np.hstack([corners, near])
    repeated = (near[:, :, None] == corners[:, None]).any(axis=2)
    order = np.argsort(np.hstack([np.zeros(corners.shape, bool), repeated]), axis=1, kind="stable")
    return np.take_along_axis(candidates, order[:, : near.shape[1]], 1)


def _barycentric(corners: Array, targets: Array) -> Array:
    inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    weights = np.einsum("pi,pij->pj", targets - corners[:, 0], inverse)
    return np.column_stack([1 - weights.sum(axis=1), weights])
