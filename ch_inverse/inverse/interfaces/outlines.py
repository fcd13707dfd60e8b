"""The interfaces of a frame as small elements, by marching squares or marching cubes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage, sparse

from ...grid import TINY, Array, Axis, Mask, spacings

MARGIN = 3  # A level set is continued by this many pixels, so that outlines reach its edges.


@dataclass(frozen=True)
class Outline:
    """The segments or triangles of a frame's interfaces, in the frame's units of length.

    Attributes:
        points: [element, axis]: the centres, from the corner of the first pixel.
        normals: [element, axis]: the unit vectors n from the bright phase into the dark one.
        areas: The length of each segment, or the area of each triangle.
        curvatures: κ = div n, which is 1/R on a bright disc and 2/R on a bright sphere.
    """

    points: Array
    normals: Array
    areas: Array
    curvatures: Array

    def __len__(self) -> int:
        return len(self.areas)

    def part(self, kept: Mask) -> "Outline":
        return Outline(*(values[kept] for values in vars(self).values()))

    def clusters(self, size: float) -> sparse.csr_array:
        """Return [element, cluster]: 1 for the elements that face alike in a cell of this size."""
        facing = np.c_[self.normals, -self.normals].argmax(axis=1)
        keys = np.c_[(self.points / size).astype(int), facing].T
        flat = np.ravel_multi_index(tuple(keys), tuple(keys.max(axis=1, initial=0) + 1))
        distinct, places = np.unique(flat, return_inverse=True)
        entries = np.ones(len(self)), (np.arange(len(self)), places)
        return sparse.csr_array(entries, (len(self), len(distinct)))

    def merged(self, clusters: sparse.csr_array) -> "Outline":
        """Return the outline with one element for each cluster."""
        areas, shares = self.areas @ clusters, clusters.T * self.areas
        points, normals = (shares @ x / areas[:, None] for x in (self.points, self.normals))
        return Outline(points, _unit(normals), areas, shares @ self.curvatures / areas)


def continued(field: Array, axes: Sequence[Axis], margins: Sequence[int]) -> Array:
    """Return a field with a margin along each axis, which is wrapped around or mirrored."""
    for along, (axis, margin) in enumerate(zip(axes, margins, strict=True)):
        widths = [(margin * (other == along),) * 2 for other in range(len(axes))]
        field = np.pad(field, widths, "wrap" if axis.periodic else "symmetric")
    return field


def trace(level_set: Array, axes: Sequence[Axis]) -> Outline:
    """Return the outline on which a level-set function is zero."""
    field, spacing = continued(level_set, axes, [MARGIN] * len(axes)), spacings(axes)
    vertices, elements = _mesh(field)
    slopes = [_slope(field, along) / step for along, step in enumerate(spacing)]
    normals = _unit(
        -np.transpose([ndimage.map_coordinates(x, vertices.T, float, 1) for x in slopes])
    )
    corners, turns = ((vertices - MARGIN + 0.5) * spacing)[elements], normals[elements]
    edges = corners[:, 1:] - corners[:, :1]
    metric = edges @ edges.swapaxes(1, 2)
    areas = np.sqrt(np.linalg.det(metric).clip(0)) / (len(axes) - 1)
    centres = corners.mean(axis=1)
    kept = ((centres >= 0) & (centres < spacing * level_set.shape)).all(axis=1)
    kept &= areas > 1e-6 * spacing.min() ** (len(axes) - 1)
    # The curvature is the divergence, within an element, of the normals at its corners.
    changes = (turns[:, 1:] - turns[:, :1]) @ edges.swapaxes(1, 2)
    curvatures = np.trace(np.linalg.solve(metric[kept], changes[kept]), axis1=1, axis2=2)
    return Outline(centres[kept], _unit(turns[kept].mean(axis=1)), areas[kept], curvatures)


def _slope(field: Array, along: int) -> Array:
    """Return a central difference whose leading error is the same in all directions."""
    for axis in range(field.ndim):
        weights = [-1 / 2, 0, 1 / 2] if axis == along else [1 / 6, 2 / 3, 1 / 6]
        field = ndimage.correlate1d(field, weights, axis)
    return field


def _mesh(field: Array) -> tuple[Array, Array]:
    """Return the vertices of a field's zeros in pixels, and each element's vertices."""
    from skimage import measure  # It is slow to import, and most fits need no outlines.

    if not field.min() < 0 < field.max():
        return np.zeros((0, field.ndim)), np.zeros((0, field.ndim), int)
    if field.ndim == 3:
        vertices, triangles, *_ = measure.marching_cubes(field, 0.0)
        return vertices.astype(float), triangles
    lines = measure.find_contours(field, 0.0)
    ends = np.cumsum([len(line) for line in lines])
    starts = np.delete(np.arange(ends[-1]), ends - 1)
    return np.vstack(lines), np.c_[starts, starts + 1]


def _unit(vectors: Array) -> Array:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + TINY)


def coverage(level_set: Array, outline: Outline, axes: Sequence[Axis]) -> Array:
    """Return the share of each pixel that lies in the bright phase.

    A pixel at a corner of an element's cell takes its distance from the planes of those elements.
    """
    spacing, shape = spacings(axes), level_set.shape
    places, normals = outline.points / spacing - 0.5, _unit(outline.normals * spacing)
    sums, totals = np.zeros((2, level_set.size))
    for corner in product((0, 1), repeat=len(axes)):
        pixels = np.floor(places).astype(int) + corner
        weights = outline.areas * np.prod(1 - np.abs(pixels - places), axis=1)
        weights *= ((pixels >= 0) & (pixels < shape) | [x.periodic for x in axes]).all(axis=1)
        flat = np.ravel_multi_index(tuple(pixels.T), shape, "wrap")
        sums += np.bincount(flat, weights * np.sum((pixels - places) * normals, axis=1), sums.size)
        totals += np.bincount(flat, weights, sums.size)
    near = (0.5 - sums / (totals + TINY)).clip(0, 1)
    return np.where(totals > 0, near, level_set.ravel() > 0).reshape(shape)
