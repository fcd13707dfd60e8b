"""Where the residual of a fit lies: over the field, over time, and against φ."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..grid import TINY, Array
from .replays import Replay

SMOOTHING = 1.5  # Averaging over this many samples removes most of the noise, and little structure.
LEVEL_COUNT = 16  # The residual is averaged in this many bins of φ.


@dataclass(frozen=True)
class Residuals:
    """The frames of a `replay`, with their `difference` from the simulation, smoothed.

    A volume is represented by its middle plane xy. What was not compared is NaN.
    """

    replay: Replay

    @property
    def length(self) -> Sequence[float]:
        return self.replay.length[:2]

    @cached_property
    def data(self) -> Array:
        return self.smoothed(self._planar(self.replay.data), SMOOTHING)

    @cached_property
    def difference(self) -> Array:
        """The data less the simulation."""
        return self.smoothed(-self._planar(self.replay.difference), SMOOTHING)

    @cached_property
    def noise(self) -> float:
        """The variance that white noise leaves in `difference`."""
        rough = -self._planar(self.replay.difference) - self.difference
        kept = (2 * np.sqrt(np.pi) * SMOOTHING) ** -(rough.ndim - 1)
        return float(kept * np.nanmean(rough**2))

    @cached_property
    def power(self) -> float:
        """The mean square of `difference` beyond the noise."""
        return max(float(np.nanmean(self.difference**2)) - self.noise, 0)

    @cached_property
    def over_field(self) -> Array:
        """The mean square beyond the noise at each place."""
        return np.maximum(_mean(self.difference**2, 0) - self.noise, 0)

    @cached_property
    def over_time(self) -> Array:
        """The mean square beyond the noise in each frame."""
        squares = self.difference.reshape(len(self.difference), -1) ** 2
        return np.maximum(_mean(squares, 1) - self.noise, 0)

    @cached_property
    def against_phi(self) -> tuple[Array, Array, Array]:
        """Bins of the simulated φ: their middles, their mean residuals, and their shares."""
        known = np.isfinite(self.difference)
        residuals, phi = self.difference[known], (self.data - self.difference)[known]
        counts, edges = np.histogram(phi, LEVEL_COUNT)
        sums, _ = np.histogram(phi, edges, weights=residuals)
        middles, used = (edges[1:] + edges[:-1]) / 2, counts > 0
        return middles[used], sums[used] / counts[used], counts[used] / counts.sum()

    @staticmethod
    def smoothed(frames: Array, width: float) -> Array:
        """Return [frame, …] averaged over the known samples within about `width` of each."""
        from scipy import ndimage  # Loading a series must not wait for SciPy.

        known, axes = np.isfinite(frames), tuple(range(1, frames.ndim))
        sums, weights = (
            ndimage.gaussian_filter(x, width, axes=axes)
            for x in (np.nan_to_num(frames), 1.0 * known)
        )
        return np.where(known, sums / (weights + TINY), np.nan)

    def _planar(self, frames: Array) -> Array:
        return np.asarray(frames[:, 0] if len(self.replay.length) == 3 else frames, float)


def _mean(values: Array, axis: int) -> Array:
    """Return the mean of the known values along an axis, or NaN where there are none."""
    counts = np.isfinite(values).sum(axis)
    return np.where(counts > 0, np.nansum(values, axis) / np.maximum(counts, 1), np.nan)
