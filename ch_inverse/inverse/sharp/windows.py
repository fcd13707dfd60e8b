"""Which frames are compared, and in which part of the field.

Three frames are taken so far apart that the interfaces move well beyond their noise, and so close
that their shapes change little. A large field is cut into windows, which then have open edges.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse

from ...grid import TINY, Array, Axis, Mask, spacings
from ..data.scan import evenly_spaced_indices
from ..interfaces.frame import Frame
from ..interfaces.outlines import Outline
from ..interfaces.segmentation import Segmentation
from .green import GreenGrid
from .patches import SPACING, patch_radius

# The next three tables go by dimension. A "size" is `Frame.size`, a droplet's radius or the like.
TRIPLES = {2: 16, 3: 8}  # A run gives at most this many sets of three frames.
MAX_PATCHES = 500  # A window has room for about this many patches.
MAX_CELLS = {2: 512, 3: 96}  # The grid of the Green's functions has at most this many an axis.
CELLS_PER_SIZE = 12  # That grid need be no finer than this.
WANTED_MOTION = 0.08  # From the first of three frames to the last, in sizes.
MAX_LAG_SHARE = 1 / 6  # Frames lie at most this share of a run apart, so that some can be held out.
MIN_INTERVAL_SHARE = 0.2  # Neither interval of three frames is a smaller share of their span.
EDGE_WIDTHS = 2  # Within this many smoothed widths of an open edge, smoothing bends the outlines.


@dataclass(frozen=True)
class View:
    """The part of a `frame` that a `grid` covers from a `corner` on, in the grid's coordinates."""

    frame: Frame
    corner: Array
    grid: GreenGrid

    @cached_property
    def outline(self) -> Outline:
        whole = self.frame.outline
        points, within = self._placed(whole.points)
        part = replace(whole, points=points).part(within & self.frame.at(self._clear, whole.points))
        return part.merged(part.clusters(spacings(self.grid.axes).min()))

    @cached_property
    def indicator(self) -> Array:
        """The bright phase, spread onto the grid."""
        field = self.frame.coverage * self._clear
        for along, (pixel, cell) in enumerate(zip(self.frame.axes, self.grid.axes, strict=True)):
            x = (np.arange(pixel.size) + 0.5) * pixel.spacing - self.corner[along]
            x = x % pixel.length if pixel.periodic else x
            inside = (np.minimum(x, cell.length - x) / pixel.spacing + 0.5).clip(cell.periodic, 1)
            cells, weights = self.grid.splines(along, x)
            matrix = np.zeros((pixel.size, cell.size))
            np.add.at(matrix, (np.arange(pixel.size)[:, None], cells), inside[:, None] * weights)
            field = np.tensordot(field, matrix * pixel.spacing / cell.spacing, (0, 0))
        return field

    def spread(self, values: Array) -> Array:
        """Return the density on the grid of sources with these strengths on the outline."""
        return self.grid.spread(self._interpolation, self.outline.areas * values)

    def at_outline(self, field: Array) -> Array:
        return self._interpolation @ field.ravel()

    def rims(self, spacing: float) -> Array:
        """Return points on the rims of the frame's holes, about one in each cell of a `spacing`."""
        if self._clear.all():
            return np.zeros((0, len(self.grid.axes)))
        rims = ~self._clear & ndimage.maximum_filter(self._clear, 3)
        points, within = self._placed((np.argwhere(rims) + 0.5) * spacings(self.frame.axes))
        points = points[within]
        return points[np.unique(points // spacing, axis=0, return_index=True)[1]]

    @cached_property
    def _clear(self) -> Mask:
        """The pixels that are so far from any hole that its filling has not bent the outlines."""
        visible, reach = self.frame.visible, np.round(EDGE_WIDTHS * self.frame.phases.widths)
        return (
            visible if visible.all() else ndimage.minimum_filter(visible, 2 * reach.astype(int) + 1)
        )

    @cached_property
    def _interpolation(self) -> sparse.csr_array:
        return self.grid.interpolation(self.outline.points)

    def _placed(self, points: Array) -> tuple[Array, Mask]:
        """Return points of the frame in the grid's coordinates, and whether the grid holds them."""
        axes, points = self.frame.axes, points - self.corner
        points = np.where([x.periodic for x in axes], points % [x.length for x in axes], points)
        return points, ((points >= 0) & (points < [x.length for x in self.grid.axes])).all(axis=1)


def middles(segmentation: Segmentation) -> list[int]:
    """Return the places, among the frames with two phases, around which frames are compared."""
    count, most = len(segmentation.separated), TRIPLES[len(segmentation.axes)]
    return [1 + place for place in evenly_spaced_indices(max(count - 2, 0), most)]


def compared(segmentation: Segmentation, middle: int, turn: int) -> tuple[list[View], Array] | None:
    """Return three views around the place `middle`, and their times, if there are any.

    `turn` counts the sets of a run, which take the windows of a large field in turn.
    """
    times, found = segmentation.series.times[segmentation.separated], None
    for places in _triples(times, middle):
        if not (views := _views(segmentation, places, turn)):
            break
        found, cell = (views, times[places]), spacings(views[1].grid.axes).prod()
        swept = cell * np.abs(views[2].indicator - views[0].indicator).sum()
        if swept / (views[1].outline.areas.sum() + TINY) > WANTED_MOTION * views[1].frame.size:
            break
    return found


def _triples(times: Array, middle: int) -> Iterator[list[int]]:
    """Yield ever wider sets of three frames, each nearly even in time."""
    most = max(int(MAX_LAG_SHARE * len(times)), 1)
    for lag in np.unique(np.geomspace(1, most, 8).round().astype(int)).tolist():
        if not lag <= middle < len(times) - lag:
            return
        reach = times[middle] - times[middle - lag]
        last = middle + 1 + int(np.abs(times[middle + 1 :] - times[middle] - reach).argmin())
        share = reach / (times[last] - times[middle - lag])
        if min(share, 1 - share) >= MIN_INTERVAL_SHARE:
            yield [middle - lag, middle, last]


def _views(segmentation: Segmentation, places: list[int], turn: int) -> list[View]:
    frames = [segmentation.two_phases(segmentation.separated[place]) for place in places]
    shifts, middle, axes = segmentation.best_shifts[places], frames[1], segmentation.axes
    margins = EDGE_WIDTHS * middle.phases.widths * spacings(axes)
    patches = middle.outline.areas.sum() / (SPACING * patch_radius(middle)) ** (len(axes) - 1)
    longest = (math.prod(x.length for x in axes) * MAX_PATCHES / patches) ** (1 / len(axes))
    parts = [_parts(*x, longest) for x in zip(axes, shifts.T, margins, strict=True)]
    if not (all(parts) and middle.size):
        return []
    shape = [*map(len, parts)]
    # A stride that is prime visits windows all over the field before it repeats any.
    chosen = np.unravel_index(7919 * turn % math.prod(shape), shape)
    starts, ends, boundaries = zip(*map(list.__getitem__, parts, chosen), strict=True)
    lengths = np.subtract(ends, starts)
    cells = spacings(axes).clip(
        max(middle.size / CELLS_PER_SIZE, max(lengths) / MAX_CELLS[len(axes)])
    )
    sizes = np.maximum(np.round(lengths / cells), 2).astype(int).tolist()
    grid = GreenGrid(tuple(map(Axis, sizes, lengths, boundaries)))
    return [View(frame, starts + shift, grid) for frame, shift in zip(frames, shifts, strict=True)]


def _parts(
    axis: Axis, shifts: Sequence[float], margin: float, longest: float
) -> list[tuple[float, float, str]]:
    """Return the start, the end and the boundary of each window along an axis."""
    start, end, boundary = 0.0, axis.size * axis.spacing, axis.boundary
    if boundary == "open" or (not axis.periodic and np.any(shifts)):
        start, end, boundary = margin - min(shifts), end - margin - max(shifts), "open"
    if end - start < 2 * margin:
        return []
    count = math.ceil((end - start) / max(longest, 8 * margin))
    cuts = np.linspace(start, end, count + 1).tolist()
    return [(cuts[n], cuts[n + 1], boundary if count == 1 else "open") for n in range(count)]
