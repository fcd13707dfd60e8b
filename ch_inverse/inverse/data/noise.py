"""The noise of a series: white, from rounding to grey levels, or blurred by a microscope."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...grid import TINY, Array
from ...parallel import Comm, divide
from ..spectral.filters import Shells
from .scan import Scan, spread_out

NOISE_SAMPLES = 2e5  # Frames are examined until they hold this many samples,
NOISE_FRAMES = (3, 40)  # within these limits on their number.
DEPTH = 5  # The consecutive frames that a fourth difference in time takes.
OUTLIER = 3.0  # A measure of roughness that is this many times another holds signal.
LEAST_NOISE = 1e-9  # Relative to the range of φ. It keeps the weights of exact data finite.
ORDERS = {1: 10, 2: 5, 3: 3}  # Of the differences along each axis: about ten in all.
LEAST_KNOWN = 0.1  # Gaps spread with each difference, so the order falls until this share is left.

MEDIAN_OF_NORMAL = 0.6745  # The median of |x| for a standard normal x.
FEWEST_DIFFERENCES = 30  # Fewer cannot show whether they are normal.
NORMAL_TOLERANCE = 0.13  # How far their median may fall short of a normal one's: motion is uneven.
WHITE_TOLERANCE = 0.15  # How far second and fourth differences may differ: for motion they do.
TOLERANCE_SPREAD = 1.5  # Both widen by this over the root of the number of samples.
FEWEST_STEADY_FRAMES = 12  # Noise keeps its level, and motion does not. It takes these to tell.
STEADY_QUANTILES = (0.15, 0.85)  # The levels at these may differ
STEADY_RATIO = 2.5  # by no more than this factor.


@dataclass(frozen=True)
class NoiseLevel:
    """The noise of a series.

    Attributes:
        deviation: Its standard deviation in a sample.
        variances: Its variance in one mode, for each of the `shells`.
        rounding: The deviation that rounding to grey levels alone would give.
        blurred: Neighbouring samples share their noise.
    """

    deviation: float
    shells: Shells
    variances: Array
    rounding: float
    blurred: bool

    @property
    def power(self) -> Array:
        """Each shell's share of its variance."""
        return self.variances * self.shells.counts

    def variance_at(self, wavenumbers: Array) -> Array:
        return np.interp(wavenumbers, self.shells.wavenumbers, self.variances)

    def at_most(self, deviation: float) -> "NoiseLevel":
        """Return white noise of this `deviation`, if that is less. Rounding always remains."""
        deviation = max(deviation, self.rounding)
        if deviation >= self.deviation:
            return self
        variances = np.full_like(self.variances, deviation**2 / self.shells.counts.sum())
        return NoiseLevel(deviation, self.shells, variances, self.rounding, False)

    def amplified(self, gains: Array) -> "NoiseLevel":
        """Return the noise of modes that are multiplied by `gains`. `deviation` is the samples'."""
        squares = np.bincount(self.shells.index.ravel(), gains.ravel() ** 2)
        factors = np.where(self.shells.counts, squares / np.maximum(self.shells.counts, 1), 1)
        return replace(self, variances=self.variances * factors)


def measure_noise(scan: Scan, comm: Comm) -> NoiseLevel:
    """Measure white noise within frames, and see whether more shows between them. Collective."""
    series, grid, counts = scan.series, scan.grid, scan.grid.shells.counts
    depth, rounding = min(len(series), DEPTH), scan.grey_step / 2 / math.sqrt(3)
    most = int(np.clip(NOISE_SAMPLES // grid.outside.size, *NOISE_FRAMES))
    starts = spread_out(len(series) - depth + 1, most + 1)[-most:]

    def measure(start: int) -> tuple[float, Array | None]:
        frames = scan.unclipped(range(start, start + depth))
        white = white_noise(frames[-3:])
        if 1 < depth <= 3:  # The first frame is among them, and a sharp start is no noise.
            rest = white_noise(frames[1:])
            white = rest if white > OUTLIER * rest else white
        sample = temporal_noise(frames, series.times[start:][:depth]) if depth == DEPTH else None
        return max(white, rounding), None if sample is None else grid.raw_power(sample)

    whites, powers = zip(*divide(comm, measure, starts), strict=True)
    usual = [white**2 for white in whites if white <= OUTLIER * np.median(whites)]
    white = max(float(np.sqrt(np.mean(usual))), LEAST_NOISE * float(np.ptp(scan.range)))
    variances = np.full(len(counts), white**2 / grid.outside.size)
    found = [power for power in powers if power is not None]
    if len(series) >= FEWEST_STEADY_FRAMES and 2 * len(found) > len(powers):
        low, high = np.quantile(np.sum(found, axis=1), STEADY_QUANTILES)
        power = np.mean(found, 0)
        if high < STEADY_RATIO * low and power.sum() > 2 * white**2:
            pooled = [ndimage.gaussian_filter1d(part, 2) for part in (power, counts)]
            variances = np.maximum(pooled[0] / (pooled[1] + TINY), variances)
            return NoiseLevel(math.sqrt(power.sum()), grid.shells, variances, rounding, True)
    return NoiseLevel(white, grid.shells, variances, rounding, False)


def white_noise(frames: Array) -> float:
    """Return the deviation of white noise in consecutive `frames`, which may hold NaN.

    High differences along all axes at once leave noise, and hardly any of a resolved field.
    """
    if (rest := high_differences(frames)) is None:
        return 0.0
    powers = [np.nanmean(rest**2)]
    in_time = np.diff(rest, len(frames) - 1, 0)
    if np.isfinite(in_time).any():
        power = np.nanmean(in_time**2) / math.comb(2 * len(frames) - 2, len(frames) - 1)
        # Only a clear gain is signal that the spatial differences let through.
        powers += [power] if power < powers[0] / OUTLIER else []
    return float(np.sqrt(min(powers)))


def high_differences(frames: Array) -> Array | None:
    """Return differences along all axes of `frames`, scaled to keep the deviation of white noise.

    None is returned if gaps leave too few of any order.
    """
    for order in range(ORDERS[frames.ndim - 1], 0, -1):
        rest, gain = frames, 1.0
        for axis, size in enumerate(frames.shape[1:], 1):
            count = min(order, size // 2)
            rest, gain = np.diff(rest, count, axis), gain * math.comb(2 * count, count)
        if np.isfinite(rest).mean() > LEAST_KNOWN * np.isfinite(frames).mean():
            return rest / math.sqrt(gain)
    return None


def temporal_noise(frames: Array, times: Array) -> Array | None:
    """Return a sample of the noise in five frames, if it hides all change of second order.

    This finds noise that a microscope has blurred, which looks like signal in any one frame. Noise
    is told from fast motion by being spread evenly, and equal in second and fourth differences.
    """
    second = divided_difference(frames[1:-1], times[1:-1])
    fourth = divided_difference(frames, times)
    sizes = np.abs(fourth[np.isfinite(fourth)])
    if sizes.size < FEWEST_DIFFERENCES or not sizes.any():
        return None
    level = np.sqrt(np.mean(sizes**2))
    chance = TOLERANCE_SPREAD / np.sqrt(sizes.size)
    even = np.median(sizes) / MEDIAN_OF_NORMAL > (1 - NORMAL_TOLERANCE - chance) * level
    white = abs(np.sqrt(np.nanmean(second**2)) / level - 1) < WHITE_TOLERANCE + chance
    return fourth if even and white and level < np.nanstd(frames[2]) / 2 else None


def divided_difference(frames: Array, times: Array) -> Array:
    """Return the highest divided difference, scaled to keep the deviation of white noise."""
    gaps = (times[:, None] - times) / np.ptp(times) + np.eye(len(times))
    logs = np.log(np.abs(gaps)).sum(axis=1)  # A product of very uneven gaps could underflow.
    weights = np.sign(gaps).prod(axis=1) * np.exp(logs.min() - logs)
    return np.tensordot(weights / np.linalg.norm(weights), frames, 1)
