"""One pass over a series, for its ranges, its means and its faulty samples."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...grid import Array, Interval, Mask, sample_weights
from ...parallel import Comm, divide
from ...progress import Progress, silent
from ...series import Series
from .padding import PaddedGrid

FEWEST_SAMPLES = 8  # Along an axis. Fewer cannot hold a wave and its third derivative.
BLANK = 0.9  # The share of missing samples from which a frame is left out.
CHECKED_FRAMES = 8  # A question about a typical frame is put to this many, spread over time.
TYPICAL_SAMPLES = 4000  # Enough of a frame for its typical bend and its range,
RANGE_QUANTILES = (0.02, 0.98)  # which is taken between these, so that no spike sets it.
SPIKE_HEIGHT = 0.15  # A spike is this share of the range off its neighbours, as no interface is;
SPIKE_OVER_NOISE = 11  # this many median bends, or 7 deviations, as no noise is;
SPIKE_OVER_NEIGHBOURS = 1.7  # and this many times as bent as they are, as no edge is.


@dataclass(frozen=True)
class Scan:
    """What a series holds.

    Attributes:
        series: Without its blank frames, and with NaN for its spikes.
        blank: The times of those frames.
        grid: Its padded grid. What a mask cuts away, or a large hole of some frame, is outside.
        spread: The standard deviation within a frame, noise included.
        missing: For each frame, the share of the specimen's samples that it lacks.
        saturated: The share of all samples that equal the least or the largest value.
    """

    series: Series
    blank: Array
    grid: PaddedGrid
    range: Interval
    spread: float
    means: Array
    missing: Array
    spikes: int
    saturated: float

    @property
    def missing_share(self) -> float:
        return float(self.missing.mean())

    @property
    def sample_count(self) -> int:
        """The samples that a frame has, on average."""
        mask = self.series.mask
        specimen = np.prod(self.series.shape) if mask is None else mask.sum()
        return int(specimen * (1 - self.missing_share))

    @property
    def mass_drift(self) -> float:
        return float(np.abs(self.means - self.means[0]).max())


def spread_out(count: int, most: int = CHECKED_FRAMES) -> list[int]:
    """Return up to `most` evenly spread indices below `count`, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


def scan_series(series: Series, comm: Comm, progress: Progress = silent) -> Scan:
    """Read every frame once. Collective."""
    if min(series.shape) < FEWEST_SAMPLES:
        raise InputError(
            f"Frames of shape {series.shape} are too small: each axis needs {FEWEST_SAMPLES} "
            "samples. If one axis is time or colour, say so with --axes."
        )
    specimen = np.ones(series.shape, bool) if series.mask is None else series.mask
    weights, outside = sample_weights(series.axes), _edges_of(specimen)

    def glance(index: int) -> list[float]:
        frame = series.frame(index)
        found = spikes(frame)
        frame[found] = np.nan
        holes = np.isnan(frame)
        missing = holes[specimen].mean()
        if missing >= BLANK:
            return [missing]
        if holes.any():  # Those that are too wide to interpolate across.
            outside[ndimage.maximum_filter(ndimage.minimum_filter(holes, 3), 3)] = True
        values = frame[~holes]
        low, high, mean = values.min(), values.max(), np.average(values, weights=weights[~holes])
        piles = [np.mean(values == low), np.mean(values == high)]
        return [missing, int(found.sum()), mean, values.var(), low, high, *piles]

    rows = divide(comm, glance, range(len(series)), partial(progress, "Reading"))
    kept = [index for index, row in enumerate(rows) if row[0] < BLANK]
    if not kept:
        raise InputError("Nearly all samples are NaN. Check the file, --field and --mask.")
    table = np.array([rows[index] for index in kept])
    missing, counts, means, variances, lows, highs, at_low, at_high = table.T
    usable = series.take(kept)
    return Scan(
        usable.mapped(lambda x: np.where(spikes(x), np.nan, x)) if counts.any() else usable,
        np.delete(series.times, kept),
        PaddedGrid(series.axes, comm.allreduce(outside.astype(np.int16)) > 0),
        (float(lows.min()), float(highs.max())),
        float(np.sqrt(variances.mean())),
        means,
        missing,
        int(counts.sum()),
        float(np.mean(at_low * (lows == lows.min()) + at_high * (highs == highs.max()))),
    )


def spikes(frame: Array) -> Mask:
    """Return the single samples that stand far out from their neighbours, as stuck pixels do."""
    bend = np.zeros_like(frame)
    for axis in range(frame.ndim):  # Across an edge of the frame, nothing is known.
        np.moveaxis(bend, axis, 0)[1:-1] += np.moveaxis(np.diff(frame, 2, axis), axis, 0)
    sharpness = np.abs(bend) / (2 * frame.ndim)
    stride = 1 + int((frame.size / TYPICAL_SAMPLES) ** (1 / frame.ndim))
    sample = (slice(None, None, stride),) * frame.ndim
    known = np.isfinite(sharpness[sample])
    if not known.any():
        return np.zeros(frame.shape, bool)
    span = np.ptp(np.quantile(frame[sample][known], RANGE_QUANTILES))
    typical = np.median(sharpness[sample][known])
    found = sharpness > max(SPIKE_HEIGHT * span, SPIKE_OVER_NOISE * typical)
    if not found.any():
        return found
    ring = ndimage.generate_binary_structure(frame.ndim, 1)
    ring[(1,) * frame.ndim] = False
    around = ndimage.maximum_filter(np.nan_to_num(sharpness), footprint=ring, mode="mirror")
    return found & (sharpness > SPIKE_OVER_NEIGHBOURS * around)


def _edges_of(specimen: Mask) -> Mask:
    """Return what a mask cuts away, but for specks, which count as dead pixels."""
    labels, _ = ndimage.label(~specimen)
    return (np.bincount(labels.ravel()) > 2**specimen.ndim)[labels] & ~specimen
