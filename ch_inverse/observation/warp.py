"""Rotation and zoom of a plane about the middle of the frame.

With the point (x, y) as the complex number z, counted from that middle, a frame shows at z what the
unwarped image has at z / exp(zoom + i turn).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..grid import Array, Axis
from .alignment import filled
from .light import across
from .link import Images, Link
from .trend import Trend

SPLINE_ORDER = 5  # Splines of this order err by under 10⁻³ in waves that are four pixels long.


@dataclass(frozen=True)
class Warp(Link):
    """The warp of each frame, relative to the first.

    Attributes:
        lengths: The extent of a frame along x and y.
        turns: The angle in radians, from the x axis towards y.
        zooms: The logarithm of the magnification.
    """

    lengths: tuple[float, ...]
    turns: Array
    zooms: Array
    name = "warp"
    position = 35

    @classmethod
    def none(cls, axes: Sequence[Axis], count: int) -> "Warp":
        return cls(tuple(x.size * x.spacing for x in axes), np.zeros(count), np.zeros(count))

    @property
    def exponents(self) -> Array:
        return self.zooms + 1j * self.turns

    def forward(self, images: Images) -> Images:
        return self._warped(images, 1)

    def inverse(self, images: Images) -> Images:
        return self._warped(images, -1)

    def to_specimen(self, residuals: Images) -> Images:
        return self.inverse(residuals)

    def undone(self, frame: Array, index: int) -> Array:
        """Return a recorded frame without its warp. A missing sample moves to the nearest pixel."""
        values = self._unwarped(filled(frame), index, SPLINE_ORDER)
        return np.where(self.moved_back(np.isnan(frame), index), np.nan, values)

    def moved_back(self, marks: Array, index: int) -> Array:
        """Return `marks` on a frame's pixels without the warp, each at the nearest pixel."""
        return self._unwarped(marks, index, 0)

    def _unwarped(self, frame: Array, index: int, order: int) -> Array:
        x, y = (across(n) * length / 2 for n, length in zip(frame.shape, self.lengths, strict=True))
        moves = np.add.outer(x, 1j * y) * np.expm1(self.exponents[index])
        return _sampled(frame, moves, np.divide(self.lengths, frame.shape), order)

    def reach(self, axes: Sequence[Axis]) -> Array:
        """Return [frame, axis]: by how many pixels the unwarped field overhangs each frame."""
        corners = np.array([1 + 0j, -1]) * self.lengths[0] / 2 + 1j * self.lengths[1] / 2
        sources = np.outer(np.exp(self.exponents), corners)
        extents = np.array([abs(sources.real).max(axis=1), abs(sources.imag).max(axis=1)]).T
        return np.maximum(extents - np.divide(self.lengths, 2), 0) / [x.spacing for x in axes]

    def places(self, images: Images) -> Array:
        """Return z on the grid of each frame of a view."""
        x, y = (p * length / 2 for p, length in zip(images.view.points, self.lengths, strict=True))
        return x[:, :, None] + 1j * y[:, None, :]

    def _warped(self, images: Images, sign: int) -> Images:
        """Apply what the recorded frames of a view have not already been corrected for."""
        view = images.view
        if view.warps is None:
            return images
        remainders = sign * (self.exponents[list(view.frames)] - view.warps)
        if not remainders.any():
            return images
        moves = self.places(images) * np.expm1(-remainders)[:, None, None]
        spacings, pairs = (
            [x.spacing for x in view.basis.axes],
            zip(images.samples, moves, strict=True),
        )
        return images.with_samples(np.array([_sampled(*x, spacings, SPLINE_ORDER) for x in pairs]))


@dataclass(frozen=True)
class WarpTrend(Trend[Warp]):
    """A creep of the warp from none in the first frame. An unknown of 1 moves the rim visibly.

    Attributes:
        still: The warp without any effect.
        direction: What the setting adds to the exponent, for each of its units.
    """

    still: Warp
    direction: ClassVar[complex]
    link = Warp.name
    order = 35
    prior_deviation = 3.0

    @property
    def shapes(self) -> Array:
        shapes = super().shapes
        return shapes - shapes[:, :1]

    def applied(self, link: Warp | None) -> Warp:
        link, change = link or self.still, self.direction * (self.values @ self.shapes)
        return replace(link, turns=link.turns + change.imag, zooms=link.zooms + change.real)

    def setting_derivative(self, link: Warp, images: Images) -> Images:
        moves = self.direction * link.places(images)
        along_x, along_y = images.view.basis.gradient(images.modes)
        return images.with_samples(-moves.real * along_x - moves.imag * along_y)


class Turn(WarpTrend):
    subject = "rotation"
    direction = 1j


class Zoom(WarpTrend):
    subject = "zoom"
    direction = 1 + 0j


def _sampled(image: Array, moves: Array, spacings: Sequence[float] | Array, order: int) -> Array:
    """Return an image at its own points plus the complex `moves`, mirrored at its edges."""
    from scipy import ndimage  # Loading a series must not wait for SciPy.

    points = np.add(np.indices(image.shape), [moves.real / spacings[0], moves.imag / spacings[1]])
    return ndimage.map_coordinates(image, points, order=order, mode="reflect")
