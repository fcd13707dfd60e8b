"""How fast a series changes, beside its noise and the spacing of its frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...grid import Array
from ..spectral import Basis

SHARPEST_TURN = 0.7
SKETCH_SIZE = 1000


def sample_modes(basis: Basis, band: float, energies: Sequence[Array]) -> tuple[NDArray, Array]:
    """Return about `SKETCH_SIZE` flat indices of modes, and weights that keep sums of squares.

    Strong modes, by the `energies` of some frames, are always taken, and weak ones in proportion.
    Modes that a shift or a turn of the box would mix are taken together. The mean comes first.
    """
    squares = basis.squared_wavenumbers.ravel()
    inside = np.flatnonzero(squares <= band**2)
    waves = np.stack(np.meshgrid(*(line.wavenumbers for line in basis.lines), indexing="ij"), -1)
    keys = np.sort(waves.reshape(len(squares), -1)[inside] / band, axis=1).round(9)
    _, groups, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    slopes = [(energy.ravel() * squares)[inside] for energy in energies]
    strength = np.bincount(groups, sum(one / (one.sum() or 1) for one in slopes)) / sizes
    strength += strength.mean() / 3 + 1e-300
    scale = 1 / strength.min()
    while np.minimum(scale * strength, 1) @ sizes > SKETCH_SIZE:
        scale /= 1.1
    chance = np.minimum(scale * strength, 1)
    chance[0] = 1
    taken = (np.diff(np.floor(np.cumsum(np.r_[0.5, chance]))) > 0)[groups]
    return inside[taken], chance[groups][taken] ** -0.5


@dataclass(frozen=True)
class Pace:
    """Sketches of the frames, whose distances are root mean square differences of φ.

    `noise` is the expected square norm of a sketch's noise, spread over `freedom` modes.
    """

    times: Array
    sketches: Array
    noise: float
    freedom: float

    def _beyond_noise(self, difference: Array, gain: float) -> float:
        """Return the norm of a combination of sketches, less all that noise could explain."""
        ceiling = gain * self.noise * (1.1 + 5 * np.sqrt(2 / self.freedom))
        return float(np.sqrt(max(difference @ difference - ceiling, 0)))

    def distance(self, first: int, second: int) -> float:
        return self._beyond_noise(self.sketches[second] - self.sketches[first], 2)

    def extent(self) -> float:
        """Return how far the series moves, judged by means of several frames."""
        parts = np.array_split(self.sketches, min(len(self.times), 6))
        return max(
            self._beyond_noise(part.mean(0) - parts[0].mean(0), 1 / len(part) + 1 / len(parts[0]))
            for part in parts
        )

    def turn(self, start: int, end: int, other_start: int, other_end: int) -> float:
        """Return the change of velocity from one interval to another, relative to the first."""
        step = self.sketches[end] - self.sketches[start]
        times = self.times
        ratio = (times[end] - times[start]) / (times[other_end] - times[other_start])
        other = ratio * (self.sketches[other_end] - self.sketches[other_start])
        gain = 1 + ratio**2 + (1 + ratio) ** 2
        return self._beyond_noise(step - other, gain) / (float(np.linalg.norm(step)) or 1.0)

    def unresolved(self, frames: Sequence[int]) -> list[tuple[int, int]]:
        """Return the intervals whose velocity resembles that of neither neighbour."""
        intervals = list(pairwise(frames))
        found = []
        for place, interval in enumerate(intervals):
            neighbours = intervals[max(place - 1, 0) : place] + intervals[place + 1 : place + 2]
            if neighbours and min(self.turn(*interval, *n) for n in neighbours) > SHARPEST_TURN:
                found.append(interval)
        return found

    def stations(self, frames: Sequence[int], distance: float) -> list[int]:
        """Return places in `frames`, from the first to the last, about `distance` apart."""
        places = [0]
        for place in range(1, len(frames)):
            if self.distance(frames[places[-1]], frames[place]) >= distance:
                places.append(place)
        last = len(frames) - 1
        if len(places) > 1 and last - places[-1] < (places[-1] - places[-2]) / 2:
            places.pop()
        return [*places, last] if last else places


def stretches(frames: Sequence[int], cuts: Sequence[tuple[int, int]]) -> list[list[int]]:
    """Split `frames` at the intervals `cuts`, and return the parts with two frames or more."""
    parts, breaks = [[frames[0]]], set(cuts)
    for interval in pairwise(frames):
        if interval in breaks:
            parts.append([])
        parts[-1].append(interval[1])
    return [part for part in parts if len(part) > 1]
