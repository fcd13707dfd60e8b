"""Difference-based estimation of the noise in a series.

A finite difference of order n nearly annihilates a smooth field, and multiplies the variance σ² of
white noise by the binomial coefficient C(2n, n):

    σ² ≈ ⟨(Δⁿφ)²⟩ / C(2n, n).

Differences in space give the white noise, which includes the rounding to grey levels. Differences
in time also reveal noise that a microscope's point-spread function has correlated in space.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...grid import TINY, Array
from ...parallel import Comm, divide
from ..spectral.filters import Shells
from .scan import Scan, evenly_spaced_indices

# Frames are examined until they hold this many samples, within these limits on their number.
NOISE_SAMPLES = 2e5
MIN_NOISE_FRAMES = 3
MAX_NOISE_FRAMES = 40

TIME_DIFFERENCE_FRAMES = 5  # The number of consecutive frames in a fourth difference in time.
# An estimate of roughness that exceeds another by this factor contains signal as well as noise.
MAX_ROUGHNESS_RATIO = 3.0
# A floor on the noise, relative to the range of φ, which keeps the weights of exact data finite.
MIN_RELATIVE_NOISE = 1e-9
# The order of the differences along each axis, by the number of axes: about ten in all.
DIFFERENCE_ORDERS = {1: 10, 2: 5, 3: 3}
# Gaps widen with each difference, so the order is lowered until this share of samples survives.
MIN_FINITE_SHARE = 0.1

# The tests that tell spatially correlated noise from motion, in differences over time.
MIN_DIFFERENCES = 30  # Fewer differences cannot show whether they are normally distributed.
# The median size of the differences may fall short of a normal distribution's by this share. Motion
# is concentrated at interfaces, and falls short by more.
NORMALITY_TOLERANCE = 0.13
# Second and fourth differences may differ in size by this share. For motion they differ by more.
WHITENESS_TOLERANCE = 0.15
# Noise keeps its level over time and motion does not. Telling them apart takes this many frames.
MIN_STATIONARY_FRAMES = 12
# The variance of stationary noise differs by at most this factor between its 15% and 85% quantiles
# over time.
MAX_STATIONARY_RATIO = 2.5

NORMAL_MEDIAN_DEVIATION = 0.6745  # The median of |x| for a standard normal x.


@dataclass(frozen=True)
class NoiseLevel:
    """The noise of a series.

    Attributes:
        deviation: The standard deviation of the noise in one sample.
        variances: The variance of the noise in one mode, for each of the `shells` of wave number.
        rounding: The standard deviation that rounding to grey levels alone would give.
        blurred: Whether the noise is correlated between neighbouring samples.
    """

    deviation: float
    shells: Shells
    variances: Array
    rounding: float
    blurred: bool

    @property
    def power(self) -> Array:
        """The contribution of each shell to the variance of the noise."""
        return self.variances * self.shells.counts

    def variance_at(self, wavenumbers: Array) -> Array:
        return np.interp(wavenumbers, self.shells.wavenumbers, self.variances)

    def at_most(self, deviation: float) -> "NoiseLevel":
        """Return this noise, or white noise of `deviation` if that is less. Rounding remains."""
        deviation = max(deviation, self.rounding)
        if deviation >= self.deviation:
            return self
        variances = np.full_like(self.variances, deviation**2 / self.shells.counts.sum())
        return NoiseLevel(deviation, self.shells, variances, self.rounding, False)

    def amplified(self, gains: Array) -> "NoiseLevel":
        """Return the noise after multiplying the modes by `gains`. `deviation` is unchanged."""
        squares = np.bincount(self.shells.index.ravel(), gains.ravel() ** 2)
        factors = np.where(self.shells.counts, squares / np.maximum(self.shells.counts, 1), 1)
        return replace(self, variances=self.variances * factors)


def measure_noise(scan: Scan, comm: Comm) -> NoiseLevel:
    """Return the white noise within frames, or larger correlated noise if any. Collective."""
    series, grid, counts = scan.series, scan.grid, scan.grid.shells.counts
    depth, rounding = min(len(series), TIME_DIFFERENCE_FRAMES), scan.grey_step / 2 / math.sqrt(3)
    most = int(np.clip(NOISE_SAMPLES // grid.outside.size, MIN_NOISE_FRAMES, MAX_NOISE_FRAMES))
    starts = evenly_spaced_indices(len(series) - depth + 1, most + 1)[-most:]

    def measure(start: int) -> tuple[float, Array | None]:
        frames = scan.unclipped(range(start, start + depth))
        white = white_noise(frames[-3:])
        # In so short a series, the frames include the initial condition, whose sharp detail is not
        # noise.
        if 1 < depth <= 3:
            rest = white_noise(frames[1:])
            white = rest if white > MAX_ROUGHNESS_RATIO * rest else white
        sample = (
            temporal_noise(frames, series.times[start:][:depth])
            if depth == TIME_DIFFERENCE_FRAMES
            else None
        )
        return max(white, rounding), None if sample is None else grid.raw_power(sample)

    whites, powers = zip(*divide(comm, measure, starts), strict=True)
    usual = [white**2 for white in whites if white <= MAX_ROUGHNESS_RATIO * np.median(whites)]
    white = max(float(np.sqrt(np.mean(usual))), MIN_RELATIVE_NOISE * float(np.ptp(scan.range)))
    variances = np.full(len(counts), white**2 / grid.outside.size)
    found = [power for power in powers if power is not None]
    if len(series) >= MIN_STATIONARY_FRAMES and 2 * len(found) > len(powers):
        totals = np.sum(found, axis=1)
        low, high = np.quantile(totals, (0.15, 0.85))
        # A frame that is out of step makes the few stretches that hold it look far noisier.
        power = np.array(found)[totals <= MAX_STATIONARY_RATIO * high].mean(axis=0)
        if high < MAX_STATIONARY_RATIO * low and power.sum() > 2 * white**2:
            pooled = [ndimage.gaussian_filter1d(part, 2) for part in (power, counts)]
            variances = np.maximum(pooled[0] / (pooled[1] + TINY), variances)
            return NoiseLevel(math.sqrt(power.sum()), grid.shells, variances, rounding, True)
    return NoiseLevel(white, grid.shells, variances, rounding, False)


def white_noise(frames: Array) -> float:
    """Return the standard deviation of white noise in consecutive `frames`, which may hold NaN.

    High-order differences along all axes at once keep the noise and remove almost all of a resolved
    field.
    """
    if (differences := high_differences(frames)) is None:
        return 0.0
    powers = [np.nanmean(differences**2)]
    in_time = np.diff(differences, len(frames) - 1, 0)
    if np.isfinite(in_time).any():
        power = np.nanmean(in_time**2) / math.comb(2 * len(frames) - 2, len(frames) - 1)
        # The difference in time is used only if it is clearly smaller, which shows that signal
        # leaked through the spatial differences.
        powers += [power] if power < powers[0] / MAX_ROUGHNESS_RATIO else []
    return float(np.sqrt(min(powers)))


def high_differences(frames: Array) -> Array | None:
    """Return high-order differences in space, scaled to keep the variance of white noise.

    The first axis of `frames` is time. The result is None if gaps leave too few differences of any
    order.
    """
    for order in range(DIFFERENCE_ORDERS[frames.ndim - 1], 0, -1):
        differences, gain = frames, 1.0
        for axis, size in enumerate(frames.shape[1:], 1):
            count = min(order, size // 2)
            differences, gain = (
                np.diff(differences, count, axis),
                gain * math.comb(2 * count, count),
            )
        if np.isfinite(differences).mean() > MIN_FINITE_SHARE * np.isfinite(frames).mean():
            return differences / math.sqrt(gain)
    return None


def temporal_noise(frames: Array, times: Array) -> Array | None:
    """Return a sample of the noise in five frames, or None if motion shows in their differences.

    Differences in time find spatially correlated noise, which looks like signal in a single frame.
    Unlike fast motion, noise is normally distributed over the frame, and has the same size in
    scaled second and fourth differences.
    """
    second = divided_difference(frames[1:-1], times[1:-1])
    fourth = divided_difference(frames, times)
    sizes = np.abs(fourth[np.isfinite(fourth)])
    if sizes.size < MIN_DIFFERENCES or not sizes.any():
        return None
    level = np.sqrt(np.mean(sizes**2))
    # Both tolerances widen for small samples.
    sampling_error = 1.5 / np.sqrt(sizes.size)
    normal = (
        np.median(sizes) / NORMAL_MEDIAN_DEVIATION
        > (1 - NORMALITY_TOLERANCE - sampling_error) * level
    )
    white = abs(np.sqrt(np.nanmean(second**2)) / level - 1) < WHITENESS_TOLERANCE + sampling_error
    return fourth if normal and white and level < np.nanstd(frames[2]) / 2 else None


def divided_difference(frames: Array, times: Array) -> Array:
    """Return the highest divided difference in time, scaled to keep white noise's variance."""
    gaps = (times[:, None] - times) / np.ptp(times) + np.eye(len(times))
    logs = np.log(np.abs(gaps)).sum(axis=1)  # A product of very uneven gaps could underflow.
    weights = np.sign(gaps).prod(axis=1) * np.exp(logs.min() - logs)
    return np.tensordot(weights / np.linalg.norm(weights), frames, 1)
