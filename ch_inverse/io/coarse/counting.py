"""The particles of one frame, counted in cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...grid import Array, Mask
from .site_sums import block_sums

_ON_PLANE = 0.01  # In plane spacings: coordinates of a lattice that were rounded when stored.
_SAME_PLANE = 1e-5  # As a share of the box: coordinates that differ only by that rounding.
_FINEST_LATTICE = 20  # Sites for each position seen. A finer one is the rounding of the file.


@dataclass(frozen=True)
class CellCounter:
    """Counts in plain cells, so that each particle adds to the noise of one cell alone.

    Attributes:
        wrapped: For each axis, whether a particle that left the box is on its other side.
        planes: For particles on a lattice, the number of its planes along each axis, and the place
            of one in plane spacings. Plain cells would hold unequal numbers of planes.
    """

    wrapped: Sequence[bool]
    planes: Sequence[tuple[int, float]] = ()

    def counts(self, places: Array, named: Mask, shape: Sequence[int]) -> tuple[Array, Array]:
        """Return the number of named particles in each cell, and that of all."""
        grid = self.planes or [(count, 0.5) for count in shape]
        cell = np.zeros(len(places), dtype=int)
        for line, wraps, (count, offset) in zip(places.T, self.wrapped, grid, strict=True):
            index = np.floor(line * count + (0.5 - offset)).astype(int)
            cell = cell * count + (index % count if wraps else index.clip(0, count - 1))
        fine = [count for count, _ in grid]
        own, every = (np.bincount(at, minlength=math.prod(fine)) for at in (cell[named], cell))
        return block_sums(own.reshape(fine), shape), block_sums(every.reshape(fine), shape)


def lattice_planes(places: Array) -> list[tuple[int, float]]:
    """Return `CellCounter.planes`, which are none unless the particles sit on a lattice."""
    planes = []
    for line in places.T:
        gaps = np.diff(np.unique(line))
        gaps = gaps[gaps > _SAME_PLANE]
        count = round(1 / np.median(gaps)) if gaps.size else 0
        offset = (line.min() * count + _ON_PLANE) % 1 - _ON_PLANE
        steps = line * count - offset
        if not count or np.abs(steps - steps.round()).max() > _ON_PLANE:
            return []
        planes.append((count, float(offset)))
    sites = math.prod(count for count, _ in planes)
    return planes if sites <= _FINEST_LATTICE * len(places) else []
