"""Blur, as a transfer function with a width along each axis and a shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy import fft

from ..grid import Array, Axis

POWERS = np.array([0.5, 2, 3])
"""Of q in the shape. The first is the cusp that diffraction gives; the others keep the variance."""

LEAST_TRANSFER = 0.03  # Waves that the optics dim to this are sharpened by half, and no further.
SHARPENING_ORDER = 4  # How fast the sharpening becomes exact above that.


@dataclass(frozen=True)
class Blur:
    """The optics multiply a wave by exp(−q) (1 + Σ shape[j] q^POWERS[j]), q = Σ variance k² / 2.

    Wave numbers are given along each axis, and results are on the grid that they span.
    """

    variances: tuple[float, ...]
    shape: tuple[float, ...] = (0.0,) * len(POWERS)

    def transfer(self, wavenumbers: Sequence[Array]) -> Array:
        gaussian, powers = self._factors(wavenumbers)
        return gaussian * (1 + powers @ self.shape)

    def slopes(self, wavenumbers: Sequence[Array]) -> Array:
        """Return the derivatives of `transfer` by each variance and then by each entry of shape."""
        gaussian, powers = self._factors(wavenumbers)
        exponent = self._exponent(wavenumbers)
        bend = powers @ (POWERS * self.shape) / np.where(exponent > 0, exponent, 1)
        by_exponent = gaussian * (bend - 1 - powers @ self.shape)
        by_variance = [by_exponent * k**2 / 2 for k in np.meshgrid(*wavenumbers, indexing="ij")]
        return np.array([*by_variance, *gaussian * np.moveaxis(powers, -1, 0)])

    def sharpening(self, wavenumbers: Sequence[Array]) -> Array:
        """Return the inverse of `transfer`, fading out where hardly anything is transferred."""
        transfer = self.transfer(wavenumbers)
        faint = LEAST_TRANSFER**SHARPENING_ORDER
        return (
            (1 + faint) * transfer ** (SHARPENING_ORDER - 1) / (transfer**SHARPENING_ORDER + faint)
        )

    def _exponent(self, wavenumbers: Sequence[Array]) -> Array:
        parts = zip(self.variances, wavenumbers, strict=True)
        return reduce(np.add.outer, [variance * k**2 / 2 for variance, k in parts])

    def _factors(self, wavenumbers: Sequence[Array]) -> tuple[Array, Array]:
        exponent = self._exponent(wavenumbers)
        return np.exp(-exponent), np.maximum(exponent, 0)[..., None] ** POWERS

    def sharpened(self, frame: Array, axes: Sequence[Axis], cutoff: float) -> Array:
        """Return a whole frame with the blur undone, in waves up to the wave number `cutoff`."""
        whole = np.pad(frame, [(0, a.size * (not a.periodic)) for a in axes], "symmetric")
        sizes = zip(whole.shape, axes, strict=True)
        wavenumbers = [2 * np.pi * fft.fftfreq(size, axis.spacing) for size, axis in sizes]
        inside = reduce(np.add.outer, [k**2 for k in wavenumbers]) <= cutoff**2
        sharp = fft.ifftn(fft.fftn(whole) * np.where(inside, self.sharpening(wavenumbers), 1))
        return sharp.real[tuple(map(slice, frame.shape))]
