"""One box for every kind of domain.

Open axes are padded, and whatever is unknown (the padding, the outside of a mask, dead pixels) is
filled in smoothly, so that every frame has a fast-decaying series of modes. The filling is no data:
`Canvas.interior` gives weights that keep away from all but the smallest holes.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...errors import InputError
from ...grid import Array, Axis, sample_weights
from ..spectral import Basis, Line
from .noise import low_pass

FILL_ITERATIONS = 30


@dataclass(frozen=True)
class Filling:
    """Gaps are filled like a field whose spectrum falls from `wavenumber` to noise at `cutoff`.

    `band` is that cutoff, lowered to what the grid and the noise allow.
    """

    wavenumber: float
    cutoff: float
    band: float

    def gains(self, squared_wavenumbers: Array, power: int = 4) -> Array:
        return 1 / (1 + ((squared_wavenumbers + self.wavenumber**2) / self.band**2) ** power)


class Canvas:
    """The padded grid of a series, of which the samples `outside` are never trusted."""

    def __init__(self, axes: tuple[Axis, ...], outside: NDArray[np.bool_]) -> None:
        self._axes = axes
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

    def filling(self, wavenumber: float, cutoff: float, relative_noise: float) -> Filling:
        """Return the smoothest filling whose corners do not drown in amplified noise."""
        filling = Filling(1.5 * wavenumber, cutoff, min(cutoff, 0.6 * np.pi / self.basis.spacing))
        padded = [(line, pad) for line, pad in zip(self.basis.lines, self.pads, strict=True) if pad]
        while filling.band > filling.wavenumber:
            gains = [np.linalg.norm(_continuation(*one, filling), axis=1).max() for one in padded]
            if relative_noise * np.prod(gains) < 2:
                break
            filling = replace(filling, band=0.9 * filling.band)
        return filling

    def tapered(self, modes: Array) -> Array:
        """Return the modes of a field faded out towards the outside, with its variance kept.

        Their spectrum is that of the data, whatever the filling.
        """
        if self._taper is None:
            return modes
        field = self.basis.synthesise(modes)
        return self.basis.analyse(self._taper * (field - np.average(field, weights=self._taper)))

    @cached_property
    def _taper(self) -> Array | None:
        if self.closed:
            return None
        width = max(float(self._distance.max()) / 10, 1.5 * self.basis.spacing)
        taper = self.interior(self.basis, 3 * width, width)
        assert taper is not None
        return taper / np.sqrt(np.mean(taper**2))

    def coefficients(self, frame: Array, filling: Filling | None) -> Array:
        """Return the modes of a frame with its gaps filled: smoothly, or else roughly."""
        holes = np.isnan(frame)
        if self.closed and not holes.any():
            return self.basis.analyse(frame)
        level = np.nanmean(frame)
        values = self._extend(_fill_roughly(frame - level, holes), filling)
        if filling and holes.any():
            # A gentle penalty converges over long distances, and a steep one then smooths the edge.
            for power in (2, 4):
                gains = filling.gains(self.basis.squared_wavenumbers, power)
                self._relax(values, self.pad(holes, False), gains)
                values = self._extend(values[self.window], filling)
        return self.basis.analyse(values + level)

    def _extend(self, values: Array, filling: Filling | None) -> Array:
        """Continue a whole frame into the padding, one axis after another."""
        if filling is None:
            return np.pad(values, [(pad, pad) for pad in self.pads], mode="edge")
        axes = list(self._axes)
        for along, (line, pad) in enumerate(zip(self.basis.lines, self.pads, strict=True)):
            if not pad:
                continue
            values = np.moveaxis(values, along, 0)
            ends = np.tensordot(_continuation(line, pad, filling), values, 1)
            if others := axes[:along] + axes[along + 1 :]:
                # Each row's continuation amplifies its own noise, which the rows average out.
                across = Basis.complete(others)
                gains = low_pass(across.squared_wavenumbers, filling.cutoff)
                ends = across.synthesise(gains * across.analyse(ends))
            values = np.moveaxis(np.concatenate([ends[:pad], values, ends[pad:]]), 0, along)
            axes[along] = line.axis
        return values

    def _relax(self, values: Array, missing: NDArray[np.bool_], gains: Array) -> None:
        """Lessen the power that the low-pass `gains` reject, by a few conjugate gradient steps."""
        weights = sample_weights(self.basis.axes)[missing]

        def slope(field: Array) -> Array:
            return (field - self.basis.synthesise(gains * self.basis.analyse(field)))[missing]

        field = np.zeros_like(values)
        direction = residual = -slope(values)
        size = first = weights @ residual**2
        for _ in range(FILL_ITERATIONS):
            if size <= 1e-8 * first:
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


@lru_cache(16)
def _continuation(line: Line, pad: int, filling: Filling) -> Array:
    """Return the matrix that gives the padding with the least power for the filling to reject."""
    ends = np.r_[:pad, line.axis.size - pad : line.axis.size]
    units = np.zeros((2 * pad, line.axis.size))
    units[range(2 * pad), ends] = 1
    rows = units - line.synthesise(filling.gains(line.wavenumbers**2) * line.analyse(units, -1), -1)
    return -np.linalg.solve(rows[:, ends], rows[:, pad:-pad])


def _fill_roughly(values: Array, missing: NDArray[np.bool_]) -> Array:
    """Fill each gap with the mean of the samples around it, from a ring as wide as need be."""
    if not missing.any():
        return values
    total, weight = np.where(missing, 0, values), (~missing).astype(float)
    sums, weights = np.zeros_like(total), np.full_like(total, 1e-9)
    for level in range(4):
        width = 2 ** (level + 1) + 1
        total, weight = (ndimage.uniform_filter(part, width) for part in (total, weight))
        sums += total / 30**level
        weights += weight / 30**level
    return np.where(missing, sums / weights, values)
