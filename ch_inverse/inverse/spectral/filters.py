"""Spectra by shells of wave number, and the low-pass filter that suits one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...grid import Array, Indices
from ...spaces.modes import Basis

FILTER_ORDER = 12  # Steep enough to silence the noise in a third derivative, with little ringing.
MOST_SHELLS = 4096  # A very long axis gets wider shells, which keeps the spectra short.
HALF_SHELL = 0.501  # Over a half, so that rounding never decides the shell of a mode between two.
CUTOFFS_TRIED = 150  # From the longest waves to beyond the shortest, about 4% apart.


def low_pass(squared_wavenumbers: Array, cutoff: float | Array) -> Array:
    return 1 / (1 + (squared_wavenumbers / cutoff**2) ** (FILTER_ORDER // 2))


@dataclass(frozen=True)
class Shells:
    """The modes of a basis, grouped by the size of their wave vector."""

    basis: Basis

    @cached_property
    def width(self) -> float:
        finest = min(float(line.wavenumbers[1]) for line in self.basis.lines)
        return max(finest, float(np.sqrt(self.basis.squared_wavenumbers.max())) / MOST_SHELLS)

    @cached_property
    def index(self) -> Indices:
        return (np.sqrt(self.basis.squared_wavenumbers) / self.width + HALF_SHELL).astype(np.intp)

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.index.ravel()).astype(float)

    @property
    def wavenumbers(self) -> Array:
        return np.arange(len(self.counts)) * self.width

    def power(self, coefficients: Array) -> Array:
        """Return each shell's share of a field's variance."""
        power = np.bincount(self.index.ravel(), coefficients.ravel() ** 2)
        power[0] = 0
        return power

    def best_cutoff(self, power: Array, noise: Array) -> float:
        """Return the cutoff with the least squared error, by Stein's unbiased estimate of it."""
        wavenumbers = self.wavenumbers
        cutoffs = np.geomspace(2 * self.width, 3 * wavenumbers[-1], CUTOFFS_TRIED)
        gains = low_pass(wavenumbers**2, cutoffs[:, None])
        return float(cutoffs[np.argmin((1 - gains) ** 2 @ power + 2 * gains @ noise)])

    def holding(self, power: Array, share: float) -> float:
        """Return the wave number below which lies this `share` of the `power`."""
        total = np.cumsum(power)
        return float(self.width * (np.argmax(total >= share * total[-1]) + 0.5))
