"""One frame of two phases: its outline, the pixels that each phase covers, and its lengths."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...grid import TINY, Array, Axis, Mask, spacings
from .levels import TwoPhases
from .outlines import Outline, coverage, trace


@dataclass(frozen=True)
class Frame:
    """A frame, in its own units of length.

    Attributes:
        smoothing: The width in pixels of the Gaussian by which the frame was smoothed.
        objects: The values of a mask or of a label image, with 0 for the background.
    """

    phases: TwoPhases
    axes: tuple[Axis, ...]
    smoothing: float
    objects: Array | None = None

    @property
    def labels(self) -> Array | None:
        """The `objects` of a label image. A mask or a grey frame has none."""
        return None if self.objects is None or self.objects.dtype == bool else self.objects

    @cached_property
    def visible(self) -> Mask:
        """Where the frame has values, or holes too small to matter."""
        known = self.phases.known
        return known if known.all() else ndimage.minimum_filter(ndimage.maximum_filter(known, 3), 3)

    def at(self, field: Array, points: Array) -> Array:
        """Return the values of the pixels in which some points, as [point, axis], lie."""
        pixels = (points / spacings(self.axes)).astype(int).clip(0, np.array(field.shape) - 1)
        return field[tuple(pixels.T)]

    @cached_property
    def outline(self) -> Outline:
        """The interfaces, without those that were only guessed across missing pixels."""
        whole = trace(self.phases.level_set, self.axes)
        return whole.part(self.at(self.visible, whole.points))

    @cached_property
    def coverage(self) -> Array:
        """The share of each pixel that lies in the bright phase."""
        return coverage(self.phases.level_set, self.outline, self.axes).astype(np.float32)

    @cached_property
    def size(self) -> float:
        """A typical length of the rarer phase: d times its volume over its area, as for a ball."""
        bright = float(np.sum(self.coverage, dtype=float, where=self.visible))
        volume = min(bright, self.visible.sum() - bright) * spacings(self.axes).prod()
        return float(len(self.axes) * volume / (self.outline.areas.sum() + TINY))

    @cached_property
    def radius_of_curvature(self) -> float:
        """The radius that goes with the root mean square curvature, but at most the `size`."""
        squares = np.average(self.outline.curvatures**2, weights=self.outline.areas)
        return float(1 / max(np.sqrt(squares) / (len(self.axes) - 1), 1 / self.size))

    @property
    def pixel(self) -> float:
        """The largest side of a pixel."""
        return float(spacings(self.axes).max())

    @property
    def smoothed_width(self) -> float:
        """The width of the interfaces after the smoothing, as a Gaussian's standard deviation."""
        return float(np.sqrt(np.mean((self.phases.widths * spacings(self.axes)) ** 2)))

    @property
    def pixel_widths(self) -> Array:
        """The width as recorded, in pixels along each axis. A mask hides it, and counts as 1."""
        if self.objects is not None:
            return np.ones(len(self.axes))
        return np.sqrt((self.phases.widths**2 - self.smoothing**2).clip(1 / 12))

    @property
    def width(self) -> float:
        """The width as recorded, as a length."""
        return float(np.sqrt(np.mean((self.pixel_widths * spacings(self.axes)) ** 2)))
