"""A series as a path through the space of its modes, for distances between frames.

Each frame is reduced to an importance sample of its spectral modes. A mode taken with probability p
gets the weight 1/√p, so that sums of squares are unbiased (the Horvitz–Thompson estimator). The
distances show whether the motion exceeds the noise, and whether the frames resolve it in time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...grid import TINY, Array
from ...spaces.modes import Basis
from ..spectral.weighing import weigh
from .noise import NoiseLevel

# Enough modes for distances to a few per cent, and few enough to store for every frame.
MAX_SAMPLED_MODES = 1000
NOISE_VARIANCE_MARGIN = 1.1  # A safety factor on the noise variance, which is known to about 10%.
# A squared distance counts as motion beyond this many standard deviations of the noise's squared
# norm.
MOTION_Z_SCORE = 5
# An interval is resolved in time if the velocity differs from that of a neighbouring interval by at
# most this share.
MAX_VELOCITY_CHANGE = 0.7


class ModeSample:
    """An importance sample of the modes below `band`, which keeps sums of squares in `interior`.

    Modes that are strong in the `examples` are always taken, and weak modes with a probability in
    proportion to their strength. Modes that a shift or a rotation of the box would mix are taken
    together. The first mode of the sample is the mean of φ.
    """

    def __init__(
        self, basis: Basis, interior: Array | None, band: float, examples: Sequence[Array]
    ) -> None:
        self._basis, self._interior, self._core = basis, interior, basis.truncated(band)
        self._area = 1.0 if interior is None else float(np.mean(interior**2))
        squares = self._core.squared_wavenumbers.ravel()
        inside = np.flatnonzero(squares <= band**2)
        waves = np.stack(np.meshgrid(*(x.wavenumbers for x in self._core.lines), indexing="ij"), -1)
        # Wave vectors form a group if their sorted components agree to nine digits.
        keys = np.sort(waves.reshape(len(squares), -1)[inside] / band, axis=1).round(9)
        _, groups, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        slopes = [(self._core_modes(modes) ** 2 * squares)[inside] for modes in examples]
        strength = np.bincount(groups, sum(one / (one.sum() or 1) for one in slopes)) / sizes
        strength += strength.mean() / 3 + TINY  # A mode that is weak in these may grow in others.
        # Start by taking every mode, and lower the sampling rate until few enough are taken.
        rate = 1 / strength.min()
        while np.minimum(rate * strength, 1) @ sizes > MAX_SAMPLED_MODES:
            rate /= 1.1
        probability = np.minimum(rate * strength, 1)
        probability[0] = 1
        # Systematic sampling: take a group whenever the cumulative probability passes an integer.
        taken = (np.diff(np.floor(np.cumsum(np.r_[0.5, probability]))) > 0)[groups]
        self._chosen, self._weights = inside[taken], probability[groups][taken] ** -0.5

    def _core_modes(self, modes: Array) -> Array:
        modes = weigh(self._basis, self._interior, self._basis.adopt(modes))
        return self._core.adopt(modes).ravel() / math.sqrt(self._area)

    def point(self, modes: Array) -> Array:
        """Return the weighted sample of a frame's modes."""
        return self._weights * self._core_modes(modes)[self._chosen]

    def trajectory(self, times: Array, points: Array, noise: NoiseLevel) -> "Trajectory":
        sizes = np.sqrt(self._core.squared_wavenumbers.flat[self._chosen])
        variances = self._weights**2 * noise.variance_at(sizes)
        total = float(variances.sum())
        freedom = self._area * float(1 / np.sum((variances / total) ** 2))
        return Trajectory(times, points, total, freedom, float(total / np.sum(self._weights**2)))


@dataclass(frozen=True)
class Trajectory:
    """The frames as `points`, whose distances are root mean square differences of φ.

    Attributes:
        noise: The expected squared norm of the noise in a point.
        freedom: The effective degrees of freedom of that squared norm.
        mode_noise: The variance of the noise in one of the modes that carry the pattern.
    """

    times: Array
    points: Array
    noise: float
    freedom: float
    mode_noise: float

    @property
    def noise_error(self) -> float:
        """The most by which the squared norm of a point's noise may exceed `noise`."""
        chance = MOTION_Z_SCORE * math.sqrt(2 / self.freedom)
        return self.noise * (NOISE_VARIANCE_MARGIN - 1 + chance)

    def _beyond_noise(self, difference: Array, gain: float) -> float:
        """Return the norm of a linear combination of points, less all that noise could explain.

        `gain` is the sum of the squared coefficients of the combination.
        """
        ceiling = gain * (self.noise + self.noise_error)
        return float(np.sqrt(max(difference @ difference - ceiling, 0)))

    def distance(self, first: int, second: int) -> float:
        """Return the root mean square difference of two frames, beyond the noise."""
        return self._beyond_noise(self.points[second] - self.points[first], 2)

    def extent(self) -> float:
        """Return how far the series moves from its start, beyond the noise."""
        # Means over sixths of the series show motion that the noise hides in single frames.
        parts = np.array_split(self.points, min(len(self.times), 6))
        start, gain = parts[0].mean(0), 1 / len(parts[0])
        return max(self._beyond_noise(part.mean(0) - start, 1 / len(part) + gain) for part in parts)

    def turn(self, start: int, end: int, other_start: int, other_end: int) -> float:
        """Return the change of velocity from one interval to another, relative to the first."""
        step = self.points[end] - self.points[start]
        times = self.times
        ratio = (times[end] - times[start]) / (times[other_end] - times[other_start])
        other = ratio * (self.points[other_end] - self.points[other_start])
        gain = 1 + ratio**2 + (1 + ratio) ** 2
        return self._beyond_noise(step - other, gain) / (float(np.linalg.norm(step)) or 1.0)

    def unresolved(self, frames: Sequence[int]) -> list[tuple[int, int]]:
        """Return the intervals whose velocity resembles that of neither neighbour."""
        intervals = list(pairwise(frames))
        found = []
        for place, interval in enumerate(intervals):
            neighbours = intervals[max(place - 1, 0) : place] + intervals[place + 1 : place + 2]
            if (
                neighbours
                and min(self.turn(*interval, *n) for n in neighbours) > MAX_VELOCITY_CHANGE
            ):
                found.append(interval)
        return found

    def keyframes(self, frames: Sequence[int], distance: float) -> list[int]:
        """Return positions in `frames`, from the first to the last, about `distance` apart."""
        places = [0]
        for place in range(1, len(frames)):
            if self.distance(frames[places[-1]], frames[place]) >= distance:
                places.append(place)
        last = len(frames) - 1
        if len(places) > 1 and last - places[-1] < (places[-1] - places[-2]) / 2:
            places.pop()
        return [*places, last] if last else places


def unbroken(frames: Sequence[int], cuts: Sequence[tuple[int, int]]) -> list[list[int]]:
    """Split `frames` at the intervals `cuts`, and return the parts with two frames or more."""
    parts, breaks = [[frames[0]]], set(cuts)
    for interval in pairwise(frames):
        if interval in breaks:
            parts.append([])
        parts[-1].append(interval[1])
    return [part for part in parts if len(part) > 1]
