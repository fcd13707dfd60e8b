"""Overlapping patches of an outline, which serve as the test functions of the equations."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, spatial

from ...grid import TINY, Array, Axis, minimum_image, periods
from ..interfaces.frame import Frame
from ..interfaces.outlines import Outline

MIN_PIXELS = 2.0  # A patch has at least this radius.
WANTED_PATCHES = 24
SPACING = 1.6  # The centres of the patches lie this many radii apart.
REACH = 2.5  # A patch ends this many radii from its centre.
# A unit of difference between two normals counts as this many radii. Interfaces that face each
# other then share no patch.
NORMAL_WEIGHT = 1.5


def patch_radius(frame: Frame) -> float:
    """Return the typical radius of curvature, over which the grid's pattern averages out.

    A frame with few interfaces, such as one droplet, gets smaller patches.
    """
    enough = (frame.outline.areas.sum() / WANTED_PATCHES) ** (1 / (len(frame.axes) - 1)) / SPACING
    return max(min(frame.radius_of_curvature, enough), MIN_PIXELS * frame.pixel)


class Patches:
    """Gaussian weights of a `radius`, in the position and the normal of an outline's elements.

    The weights are fixed in space, so they also cover the outlines of frames before and after.

    Attributes:
        points, normals: Those of each patch's centre.
    """

    def __init__(self, outline: Outline, axes: Sequence[Axis], radius: float) -> None:
        self.radius, self._axes = radius, axes
        tree, taken, centres = self._tree(outline), np.zeros(len(outline), bool), []
        for element in range(len(outline)):
            if not taken[element]:
                centres.append(element)
                taken[tree.query_ball_point(tree.data[element], SPACING)] = True
        self.points, self.normals = outline.points[centres], outline.normals[centres]
        self._centres = spatial.KDTree(tree.data[centres], boxsize=tree.boxsize)

    def _tree(self, outline: Outline) -> spatial.KDTree:
        places = np.c_[outline.points / self.radius, NORMAL_WEIGHT * outline.normals]
        box = np.r_[periods(self._axes) / self.radius, np.zeros(len(self._axes))]
        return spatial.KDTree(places, boxsize=box * (1 + 1e-12))

    def averaging(self, outline: Outline) -> tuple[sparse.csr_array, Array]:
        """Return the matrix that averages over each patch of an outline, and the patches' areas."""
        near = self._centres.sparse_distance_matrix(
            self._tree(outline), REACH, output_type="ndarray"
        )
        weights = (np.exp(-(near["v"] ** 2) / 2) - np.exp(-(REACH**2) / 2)) * outline.areas[
            near["j"]
        ]
        areas = np.bincount(near["i"], weights, len(self.points))
        entries = weights / (areas[near["i"]] + TINY), (near["i"], near["j"])
        return sparse.csr_array(entries, (len(self.points), len(outline))), areas

    def heights(self, averaging: sparse.csr_array, outline: Outline) -> Array:
        """Return how far an outline lies beyond each patch's centre, along the normals."""
        entries = averaging.tocoo()
        gaps = minimum_image(outline.points[entries.col] - self.points[entries.row], self._axes)
        # Along the mean of the two normals, all points of one circle have the same height.
        normals = (self.normals[entries.row] + outline.normals[entries.col]) / 2
        return np.bincount(entries.row, entries.data * np.sum(gaps * normals, 1), len(self.points))
