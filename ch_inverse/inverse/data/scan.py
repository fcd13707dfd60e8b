"""One pass over a series, for its ranges, its means and its faulty samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...errors import InputError
from ...grid import Array, sample_weights
from ...parallel import Comm, divide
from ...progress import Tally
from ...series import Series

BLANK = 0.9  # The share of missing samples from which a frame is left out.


@dataclass(frozen=True)
class Scan:
    """What a series holds.

    Attributes:
        series: Without its blank frames, and with NaN for its spikes.
        blank: The times of those frames.
        outside: The samples that a mask cuts away, or that lie in a large hole of some frame.
        spread: The standard deviation within a frame, noise included.
        missing: For each frame, the share of the specimen's samples that it lacks.
        saturated: The share of all samples that equal the least or the largest value.
    """

    series: Series
    blank: Array
    outside: NDArray[np.bool_]
    range: tuple[float, float]
    spread: float
    means: Array
    missing: Array
    spikes: int
    saturated: float


def scan(series: Series, comm: Comm, task: Tally) -> Scan:
    specimen = np.ones(series.shape, bool) if series.mask is None else series.mask
    weights, outside = sample_weights(series.axes), _edges_of(specimen)

    def glance(index: int) -> list[float]:
        frame = series.frame(index)
        found = spikes(frame)
        frame[found] = np.nan
        holes = np.isnan(frame)
        missing = holes[specimen].mean()
        if missing >= BLANK:
            return [missing, *[0] * 7]
        if holes.any():  # Those that are too wide to interpolate across.
            outside[ndimage.maximum_filter(ndimage.minimum_filter(holes, 3), 3)] = True
        values = frame[~holes]
        low, high, mean = values.min(), values.max(), np.average(values, weights=weights[~holes])
        piles = [np.mean(values == low), np.mean(values == high)]
        return [missing, int(found.sum()), mean, values.var(), low, high, *piles]

    rows = np.array(divide(comm, glance, range(len(series)), task))
    kept = np.flatnonzero(rows[:, 0] < BLANK)
    if not len(kept):
        raise InputError("Nearly all samples are NaN. Check the file, --field and --mask.")
    missing, counts, means, variances, lows, highs, at_low, at_high = rows[kept].T
    usable = series.take(kept.tolist())
    return Scan(
        usable.mapped(lambda frame: np.where(spikes(frame), np.nan, frame))
        if counts.any()
        else usable,
        np.delete(series.times, kept),
        comm.allreduce(outside.astype(np.int16)) > 0,
        (float(lows.min()), float(highs.max())),
        float(np.sqrt(variances.mean())),
        means,
        missing,
        int(counts.sum()),
        float(np.mean(at_low * (lows == lows.min()) + at_high * (highs == highs.max()))),
    )


def spikes(frame: Array) -> NDArray[np.bool_]:
    """Return the single samples that stand far out from their neighbours, as stuck pixels do."""
    bend = np.zeros_like(frame)
    for axis in range(frame.ndim):  # Across an edge of the frame, nothing is known.
        np.moveaxis(bend, axis, 0)[1:-1] += np.moveaxis(np.diff(frame, 2, axis), axis, 0)
    sharpness = np.abs(bend) / (2 * frame.ndim)
    sample = (slice(None, None, 1 + int((frame.size / 4000) ** (1 / frame.ndim))),) * frame.ndim
    known = np.isfinite(sharpness[sample])
    if not known.any():
        return np.zeros(frame.shape, bool)
    span = np.ptp(np.quantile(frame[sample][known], [0.02, 0.98]))
    found = sharpness > max(0.15 * span, 11 * np.median(sharpness[sample][known]))
    if not found.any():
        return found
    ring = ndimage.generate_binary_structure(frame.ndim, 1)
    ring[(1,) * frame.ndim] = False
    around = ndimage.maximum_filter(np.nan_to_num(sharpness), footprint=ring, mode="mirror")
    return found & (sharpness > 1.7 * around)


def _edges_of(specimen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return what a mask cuts away, but for specks, which count as dead pixels."""
    labels, _ = ndimage.label(~specimen)
    return (np.bincount(labels.ravel()) > 2**specimen.ndim)[labels] & ~specimen
