"""The noise of a series, and the low-pass filter that suits a frame."""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from numpy.typing import NDArray

from ...grid import Array
from ..spectral import Basis

FILTER_ORDER = 12
MEDIAN_OF_NORMAL = 0.6745


def white_noise(frames: Array) -> float:
    """Return the deviation of white noise in consecutive `frames`, which may hold NaN.

    High differences along all axes at once leave noise, and hardly any of a resolved field.
    """
    dimension = frames.ndim - 1
    for order in range({1: 10, 2: 5, 3: 3}[dimension], 0, -1):
        rest, gain = frames, 1.0
        for axis, size in enumerate(frames.shape[1:], 1):
            count = min(order, size // 2)
            rest, gain = np.diff(rest, count, axis), gain * comb(2 * count, count)
        if np.isfinite(rest).mean() > 0.1 * np.isfinite(frames).mean():
            break
    else:
        return 0.0
    powers = [np.nanmean(rest**2) / gain]
    in_time = np.diff(rest, len(frames) - 1, 0)
    if np.isfinite(in_time).any():
        power = np.nanmean(in_time**2) / gain / comb(2 * len(frames) - 2, len(frames) - 1)
        # Only a clear gain is signal that the spatial differences let through.
        powers += [power] if power < powers[0] / 3 else []
    return float(np.sqrt(min(powers)))


def rounding_noise(frame: Array) -> float:
    """Return the deviation of rounding to evenly spaced levels, as in an image, or else 0.

    It stays the same while a frame does, so differences in time miss it.
    """
    values = frame[np.isfinite(frame)][: 10**5]
    gaps = np.diff(np.unique(values))
    if not 2 < len(gaps) < 0.95 * len(values):
        return 0.0
    steps = gaps / gaps.min()
    even = np.median(steps) < 100 and np.allclose(steps, steps.round(), rtol=1e-3, atol=0)
    return float(gaps.min() / np.sqrt(12)) if even else 0.0


def flicker(frames: Array, times: Array) -> Array | None:
    """Return a sample of the noise in five frames, if it hides all change of second order.

    This finds noise that a microscope has blurred, which looks like signal in any one frame. Noise
    is told from fast motion by being spread evenly, and equal in second and fourth differences.
    """
    second, fourth = (
        _divided_difference(frames[part], times[part]) for part in (slice(1, 4), slice(5))
    )
    sizes = np.abs(fourth[np.isfinite(fourth)])
    if sizes.size < 30 or not sizes.any():
        return None
    level = np.sqrt(np.mean(sizes**2))
    chance = 1.5 / np.sqrt(sizes.size)
    even = np.median(sizes) / MEDIAN_OF_NORMAL > (0.87 - chance) * level
    white = abs(np.sqrt(np.nanmean(second**2)) / level - 1) < 0.15 + chance
    return fourth if even and white and level < 0.5 * np.nanstd(frames[2]) else None


def _divided_difference(frames: Array, times: Array) -> Array:
    """Return the highest divided difference, scaled to keep the deviation of white noise."""
    gaps = (times[:, None] - times) / np.ptp(times) + np.eye(len(times))
    weights = 1 / gaps.prod(axis=1)
    return np.tensordot(weights / np.linalg.norm(weights), frames, 1)


def low_pass(squared_wavenumbers: Array, cutoff: float | Array) -> Array:
    return 1 / (1 + (squared_wavenumbers / cutoff**2) ** (FILTER_ORDER // 2))


@dataclass(frozen=True)
class Shells:
    """The modes of a basis, grouped by the size of their wave vector."""

    basis: Basis

    @cached_property
    def width(self) -> float:
        finest = min(float(line.wavenumbers[1]) for line in self.basis.lines)
        return max(finest, float(np.sqrt(self.basis.squared_wavenumbers.max())) / 4096)

    @cached_property
    def index(self) -> NDArray[np.integer]:
        return np.floor(np.sqrt(self.basis.squared_wavenumbers) / self.width + 0.501).astype(
            np.intp
        )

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
        cutoffs = np.geomspace(2 * self.width, 3 * wavenumbers[-1], 150)
        gains = low_pass(wavenumbers**2, cutoffs[:, None])
        return float(cutoffs[np.argmin((1 - gains) ** 2 @ power + 2 * gains @ noise)])

    def holding(self, power: Array, share: float) -> float:
        """Return the wave number below which lies this `share` of the `power`."""
        total = np.cumsum(power)
        return float(self.width * (np.argmax(total >= share * total[-1]) + 0.5))
