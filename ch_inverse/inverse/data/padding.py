"""Smooth extension and inpainting, which embed every kind of domain in one spectral box.

Open axes are padded. The unknown samples (the padding, the outside of a mask, dead pixels) are then
chosen to minimize the power that a low-pass filter G rejects,

    Σₖ (1 − G(k)) |φₖ|²,  with  G(k) = 1 / (1 + ((k² + k₀²) / K²)⁴),

so that the modes φₖ of every frame decay fast. k₀ is the pattern's wave number and K the filter's
band. Filled-in values are not data: `PaddedGrid.interior` gives weights that exclude them, except
in the smallest holes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...grid import Array, Axis, Mask, edge_modes, sample_weights
from ...spaces.modes import AxisModes, Basis
from ..spectral.filters import Shells, low_pass

# An open axis is padded on each side by 1/AXIS_TO_PAD_RATIO of its length, since patterns on a long
# axis are likely to be wide. It gets at least MIN_PAD_SAMPLES samples, in which a continuation can
# bend round to the other side.
MIN_PAD_SAMPLES = 8
AXIS_TO_PAD_RATIO = 12

# Waves on a grid are trusted up to this share of the Nyquist wave number.
RESOLVED_NYQUIST_SHARE = 0.6
# The power of k² in the filling's penalty, high enough for smooth third derivatives.
PENALTY_POWER = 4
# The width, in grid steps, of the sharpest edge of a weight that the grid resolves.
EDGE_WIDTH = 1.5
# The specimen's depth over the width of the taper's edge. A wide edge limits spectral leakage.
DEPTH_PER_TAPER_WIDTH = 10
WINDOW_WEIGHT_RATIO = 30  # In a rough filling, each wider window counts this many times less.


@dataclass(frozen=True)
class Filling:
    """The parameters of the low-pass filter by which gaps are filled.

    Attributes:
        wavenumber: The wave number from which the field's spectrum falls.
        cutoff: The wave number at which the spectrum reaches the noise.
        band: The cutoff, lowered to what the grid resolves and the noise allows.
    """

    wavenumber: float
    cutoff: float
    band: float

    def gains(self, squared_wavenumbers: Array, power: int = PENALTY_POWER) -> Array:
        return 1 / (1 + ((squared_wavenumbers + self.wavenumber**2) / self.band**2) ** power)


class PaddedGrid:
    """The padded grid of a series. `outside` marks the samples that are never trusted as data."""

    def __init__(self, axes: tuple[Axis, ...], outside: Mask) -> None:
        self._axes = axes
        self.pads = [
            max(MIN_PAD_SAMPLES, a.size // AXIS_TO_PAD_RATIO) * (a.boundary == "open") for a in axes
        ]
        self.basis = Basis.complete(list(map(_padded, axes, self.pads)))
        self.shells = Shells(self.basis)
        self.resolved_band = RESOLVED_NYQUIST_SHARE * np.pi / self.basis.spacing
        padded = list(zip(axes, self.pads, strict=True))
        self.window = tuple(slice(pad, pad + axis.size) for axis, pad in padded)
        self.origin = [(pad + a.on_walls / 2) * a.spacing if pad else 0.0 for a, pad in padded]
        self.outside = self.pad(outside, True)
        self.closed = not self.outside.any()

    def pad(self, frame: Array, value: float) -> Array:
        if not any(self.pads):
            return frame
        return np.pad(frame, [(pad, pad) for pad in self.pads], constant_values=value)

    def filling(self, wavenumber: float, cutoff: float, relative_noise: float) -> Filling:
        """Return a filling whose band is lowered until extrapolation amplifies noise tolerably.

        The amplification is largest in the corners of the padding, where the factors of all axes
        multiply.
        """
        filling = Filling(wavenumber, cutoff, min(cutoff, self.resolved_band))
        padded = [(line, pad) for line, pad in zip(self.basis.lines, self.pads, strict=True) if pad]
        while filling.band > filling.wavenumber:
            gains = [
                np.linalg.norm(_extrapolation_matrix(*one, filling), axis=1).max() for one in padded
            ]
            if relative_noise * np.prod(gains) < 2:
                break
            filling = replace(filling, band=0.9 * filling.band)
        return filling

    def power(self, modes: Array) -> Array:
        """Return each shell's contribution to a frame's variance, with the filling tapered off."""
        return self.shells.power(self.tapered(modes))

    def tapered(self, modes: Array) -> Array:
        """Return the modes of a frame that fades towards any filling, with its variance kept."""
        if (taper := self._taper) is None:
            return modes
        field = self.basis.synthesise(modes)
        return self.basis.analyse(taper * (field - np.average(field, weights=taper)))

    @cached_property
    def white_power(self) -> Array:
        """The `power` of noise with variance 1 in each mode.

        The taper and the subtraction of the mean remove much of the power of the longest waves.
        """
        if (taper := self._taper) is None:
            return self.shells.counts
        long, kept = self.basis.truncated(2 * np.pi * DEPTH_PER_TAPER_WIDTH / self.depth), taper**2
        for line in long.lines:
            kept = np.tensordot(kept, line.synthesise(np.eye(line.count), 0) ** 2, (0, 0))
        mean = long.analyse(taper) / taper.mean()
        lost = 1 - kept / taper.size + mean * (2 * long.analyse(taper**2) - mean)
        return np.bincount(self.shells.index.ravel(), 1 - self.basis.adopt(lost).ravel())

    @property
    def independent_share(self) -> float:
        """The share of a shell's modes that remain statistically independent after tapering."""
        return 1.0 if self._taper is None else float(1 / np.mean(self._taper**4))

    def raw_power(self, samples: Array) -> Array:
        """Return the power in each shell of zero-mean `samples`, with gaps set to zero."""
        padded = self.pad(samples, np.nan)
        power = self.shells.power(self.basis.analyse(np.nan_to_num(padded)))
        return power / np.isfinite(padded).mean()

    @cached_property
    def _taper(self) -> Array | None:
        if self.closed:
            return None
        step = max(self.depth / DEPTH_PER_TAPER_WIDTH / EDGE_WIDTH, self.basis.spacing)
        taper = self.interior(self.basis, 3 * EDGE_WIDTH, step)
        assert taper is not None
        return taper / np.sqrt(np.mean(taper**2))

    def coefficients(self, frame: Array, filling: Filling | None) -> Array:
        """Return the modes of a frame with its gaps filled: roughly if `filling` is None."""
        holes = np.isnan(frame)
        if self.closed and not holes.any():
            return self.basis.analyse(frame)
        level = np.nanmean(frame)
        values = self._extend(_fill_roughly(frame - level, holes), filling)
        if filling and holes.any():
            # A gentle penalty converges over long distances, and a steep one then smooths the edge.
            for power in (PENALTY_POWER // 2, PENALTY_POWER):
                gains = filling.gains(self.basis.squared_wavenumbers, power)
                self._inpaint(values, self.pad(holes, False), gains)
                values = self._extend(values[self.window], filling)
        return self.basis.analyse(values + level)

    def _extend(self, values: Array, filling: Filling | None) -> Array:
        """Extrapolate a frame without gaps into the padding, one axis after another."""
        if filling is None:
            return np.pad(values, [(pad, pad) for pad in self.pads], mode="edge")
        axes = list(self._axes)
        for along, (line, pad) in enumerate(zip(self.basis.lines, self.pads, strict=True)):
            if not pad:
                continue
            values = np.moveaxis(values, along, 0)
            ends = np.tensordot(_extrapolation_matrix(line, pad, filling), values, 1)
            if others := axes[:along] + axes[along + 1 :]:
                # Extrapolation amplifies each row's noise, so smooth the result across the rows.
                across = Basis.complete(others)
                gains = low_pass(across.squared_wavenumbers, filling.cutoff)
                ends = across.synthesise(gains * across.analyse(ends))
            values = np.moveaxis(np.concatenate([ends[:pad], values, ends[pad:]]), 0, along)
            axes[along] = line.axis
        return values

    def _inpaint(self, values: Array, missing: Mask, gains: Array) -> None:
        """Adjust the `missing` values in place to minimize the power that the `gains` reject.

        The method is conjugate gradients.
        """
        weights = sample_weights(self.basis.axes)[missing]

        def gradient(field: Array) -> Array:
            return (field - self.basis.synthesise(gains * self.basis.analyse(field)))[missing]

        field = np.zeros_like(values)
        direction = residual = -gradient(values)
        squared_residual = initial = weights @ residual**2
        # Few iterations suffice, since only the border of a hole needs to converge.
        for _ in range(30):
            if squared_residual <= 1e-8 * initial:
                break
            field[missing] = direction
            image = gradient(field)
            step = squared_residual / (weights @ (direction * image))
            values[missing] += step * direction
            residual = residual - step * image
            squared_residual, previous = weights @ residual**2, squared_residual
            direction = residual + squared_residual / previous * direction

    @cached_property
    def _distance(self) -> Array:
        # No margin reaches further than 64 samples across a periodic seam.
        wraps = [min(axis.size, 64) * axis.periodic for axis in self.basis.axes]
        return distance_from(self.outside, self.basis.axes, wraps)

    @property
    def depth(self) -> float:
        """The largest distance of any sample from the outside."""
        return float(self._distance.max())

    def positions(self, basis: Basis) -> list[Array]:
        """Return the grid of `basis` along each axis, in sample indices of the padded grid."""
        axes = zip(basis.axes, self.basis.axes, strict=True)
        return [(new.coordinates - old.coordinates[0]) / old.spacing for new, old in axes]

    def interior(self, basis: Basis, margin: float, step: float) -> Array | None:
        """Return smooth weights on the grid of `basis`, ½ at `margin` steps from the outside.

        If nothing is outside, all weights would be 1 and the result is None.
        """
        if self.closed:
            return None
        points = np.meshgrid(*self.positions(basis), indexing="ij")
        distance = ndimage.map_coordinates(self._distance, points, order=1, mode="nearest")
        core = np.clip((distance - margin * step) / basis.spacing + 0.5, 0, 1)
        if core.max() < 1:
            raise InputError(
                f"No part of the specimen lies {margin * step / self.basis.spacing:.0f} pixels "
                "from its open or masked edges and from the holes of all its frames, so no "
                "derivative can be taken. Use a larger window or mask, or leave out frames with "
                "large holes."
            )
        modes = edge_modes(basis.axes)
        widths = [EDGE_WIDTH * step / axis.spacing for axis in basis.axes]
        # A Gaussian truncated at fewer than five widths would show in the derivatives.
        return ndimage.gaussian_filter(core, widths, mode=modes, truncate=5)


def distance_from(outside: Mask, axes: Sequence[Axis], wraps: Sequence[int]) -> Array:
    """Return each sample's distance from `outside`, seen up to `wraps` samples across seams."""
    inside = np.pad(~outside, [(wrap, wrap) for wrap in wraps], mode="wrap")
    distance = ndimage.distance_transform_edt(inside, [axis.spacing for axis in axes])
    return distance[tuple(slice(wrap, -wrap or None) for wrap in wraps)]


def _padded(axis: Axis, pad: int) -> Axis:
    size = axis.size + 2 * pad
    return replace(axis, size=size, length=size * axis.spacing, centering="cell") if pad else axis


@lru_cache(16)  # Enough for every axis of a few runs.
def _extrapolation_matrix(line: AxisModes, pad: int, filling: Filling) -> Array:
    """Return the matrix from an axis's samples to the padding with the least rejected power."""
    ends = np.r_[:pad, line.axis.size - pad : line.axis.size]
    units = np.zeros((2 * pad, line.axis.size))
    units[range(2 * pad), ends] = 1
    rows = units - line.synthesise(filling.gains(line.wavenumbers**2) * line.analyse(units, -1), -1)
    return -np.linalg.solve(rows[:, ends], rows[:, pad:-pad])


def _fill_roughly(values: Array, missing: Mask) -> Array:
    """Fill each gap with a local mean of the known samples, preferring the nearest ones.

    The means are taken over four windows of doubling width.
    """
    if not missing.any():
        return values
    total, weight = np.where(missing, 0, values), (~missing).astype(float)
    # The tiny initial weight gives 0, the frame's mean, where no window reaches a known sample.
    sums, weights = np.zeros_like(total), np.full_like(total, 1e-9)
    for level in range(4):
        width = 2 ** (level + 1) + 1
        total, weight = (ndimage.uniform_filter(part, width) for part in (total, weight))
        sums += total / WINDOW_WEIGHT_RATIO**level
        weights += weight / WINDOW_WEIGHT_RATIO**level
    return np.where(missing, sums / weights, values)
