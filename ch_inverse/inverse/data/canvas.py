"""One box for every kind of domain.

Open axes are padded, and whatever is unknown (the padding, the outside of a mask, dead pixels) is
filled in smoothly, so that every frame has a fast-decaying series of modes. The filling is no data:
`Canvas.interior` gives weights that keep away from all but the smallest holes.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...errors import InputError
from ...grid import Array, Axis
from ..spectral import Basis

FILL_ITERATIONS = 30


def large_holes(missing: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the holes that are too wide to interpolate across."""
    if not missing.any():
        return missing
    return ndimage.maximum_filter(ndimage.minimum_filter(missing, 3), 3)


class Canvas:
    """The padded grid of a series, of which the samples `outside` are never trusted."""

    def __init__(self, axes: tuple[Axis, ...], outside: NDArray[np.bool_]) -> None:
        self.pads = [max(8, axis.size // 12) if axis.boundary == "open" else 0 for axis in axes]
        self.basis = Basis.complete(list(map(_padded, axes, self.pads)))
        self.window = tuple(
            slice(pad, pad + axis.size) for axis, pad in zip(axes, self.pads, strict=True)
        )
        self.origin = [
            (pad + axis.on_walls / 2) * axis.spacing if pad else 0.0
            for axis, pad in zip(axes, self.pads, strict=True)
        ]
        self.outside = self.pad(outside, True)
        self.closed = not self.outside.any()

    def pad(self, frame: NDArray, value: float) -> NDArray:
        if not any(self.pads):
            return frame
        return np.pad(frame, [(pad, pad) for pad in self.pads], constant_values=value)

    def coefficients(self, frame: Array, band: float | None) -> Array:
        """Return the modes of a frame, its gaps filled with little power beyond `band`."""
        values = self.pad(frame, np.nan)
        missing = np.isnan(values)
        if not missing.any():
            return self.basis.analyse(values)
        level = np.nanmean(values)
        values = _fill_roughly(values - level, missing)
        if band is not None:
            # Gentle penalties converge over long distances, and steep ones then smooth the edge.
            for power in (2, 4):
                roughness = (self.basis.squared_wavenumbers / band**2) ** power
                self._relax(values, missing, 1 / (1 + roughness))
        return self.basis.analyse(values + level)

    def _relax(self, values: Array, missing: NDArray[np.bool_], gains: Array) -> None:
        """Lessen the power that the low-pass `gains` reject, by a few conjugate gradient steps."""
        weights = np.ones(())
        for axis in self.basis.axes:
            weights = np.multiply.outer(weights, axis.weights / axis.spacing)
        weights = weights[missing]

        def slope(field: Array) -> Array:
            return (field - self.basis.synthesise(gains * self.basis.analyse(field)))[missing]

        field = np.zeros_like(values)
        direction = residual = -slope(values)
        size = first = weights @ residual**2
        for _ in range(FILL_ITERATIONS):
            if size <= 1e-12 * first:
                break
            field[missing] = direction
            image = slope(field)
            step = size / (weights @ (direction * image))
            values[missing] += step * direction
            residual = residual - step * image
            size, previous = weights @ residual**2, size
            direction = residual + size / previous * direction

    @cached_property
    def _distance(self) -> Array:
        wraps = [min(axis.size, 64) * axis.periodic for axis in self.basis.axes]
        inside = np.pad(~self.outside, [(wrap, wrap) for wrap in wraps], mode="wrap")
        distance = ndimage.distance_transform_edt(inside, [a.spacing for a in self.basis.axes])
        return distance[tuple(slice(wrap, -wrap or None) for wrap in wraps)]

    def interior(self, basis: Basis, margin: float, width: float) -> Array | None:
        """Return smooth weights on the grid of `basis`, ½ at `margin` from the outside.

        Their edge is blurred by a Gaussian of this `width`.
        None stands for ones, where nothing is outside.
        """
        if self.closed:
            return None
        positions = [
            (new.coordinates - old.coordinates[0]) / old.spacing
            for new, old in zip(basis.axes, self.basis.axes, strict=True)
        ]
        points = np.meshgrid(*positions, indexing="ij")
        distance = ndimage.map_coordinates(self._distance, points, order=1, mode="nearest")
        core = np.clip((distance - margin) / basis.spacing + 0.5, 0, 1)
        if core.max() < 1:
            raise InputError(
                f"No part of the specimen lies {margin / self.basis.spacing:.0f} pixels from its "
                "open or masked edges and its holes, so no derivative can be taken. Use a larger "
                "window or mask, or leave out frames with large holes."
            )
        modes = ["wrap" if axis.periodic else "reflect" for axis in basis.axes]
        widths = [width / axis.spacing for axis in basis.axes]
        return ndimage.gaussian_filter(core, widths, mode=modes, truncate=5)


def _padded(axis: Axis, pad: int) -> Axis:
    size = axis.size + 2 * pad
    return replace(axis, size=size, length=size * axis.spacing, centering="cell") if pad else axis


def _fill_roughly(values: Array, missing: NDArray[np.bool_]) -> Array:
    """Fill each gap with the mean of the samples around it, from a ring as wide as need be."""
    total, weight = np.where(missing, 0, values), (~missing).astype(float)
    sums, weights = np.zeros_like(total), np.full_like(total, 1e-9)
    for level in range(4):
        width = 2 ** (level + 1) + 1
        total, weight = (ndimage.uniform_filter(part, width) for part in (total, weight))
        sums += total / 30**level
        weights += weight / 30**level
    return np.where(missing, sums / weights, values)
