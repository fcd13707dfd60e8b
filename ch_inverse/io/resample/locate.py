"""Which simplex holds each point of a grid."""

import numpy as np

from ...grid import Array, Indices

_BATCH = 500_000  # The points that are tested at once, which bounds the memory.
_SLACK = 0.01  # In steps and in barycentric weights. It takes in points on a wall.
_FLAT = 1e-14  # A simplex of less volume, in cubic steps, cannot be inverted.


def locate(points: Array, simplices: Indices, shape: tuple[int, ...]) -> Array:
    """Return the simplex around each point of a grid with unit steps, or -1, in C order.

    Each simplex tests the points of its bounding box.
    """
    corners = points[simplices]
    low = np.maximum(np.ceil(corners.min(axis=1) - _SLACK), 0).astype(int)
    high = np.minimum(np.floor(corners.max(axis=1) + _SLACK), np.array(shape) - 1).astype(int)
    sides = np.maximum(high - low + 1, 0)
    counts = sides.prod(axis=1)
    edges = corners[:, 1:] - corners[:, :1]
    useful = np.flatnonzero((counts > 0) & (np.abs(np.linalg.det(edges)) > _FLAT))
    owner = np.full(np.prod(shape), -1)
    batches = np.cumsum(counts[useful]) // _BATCH
    for batch in np.split(useful, np.flatnonzero(np.diff(batches)) + 1):
        local = np.repeat(np.arange(len(batch)), counts[batch])
        simplex = batch[local]
        rest = np.arange(len(local)) - (np.cumsum(counts[batch]) - counts[batch])[local]
        place = low[simplex]
        for axis in range(len(shape)):
            rest, step = np.divmod(rest, sides[simplex, axis])
            place[:, axis] += step
        inverse = np.linalg.inv(edges[batch])[local]
        weights = np.einsum("pi,pij->pj", place - corners[simplex, 0], inverse)
        inside = np.minimum(weights.min(axis=1), 1 - weights.sum(axis=1)) > -_SLACK
        owner[np.ravel_multi_index(tuple(place[inside].T), shape)] = simplex[inside]
    return owner
