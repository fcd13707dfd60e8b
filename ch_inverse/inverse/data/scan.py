"""One pass over a series, to find its range, its means and its faulty samples."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...grid import Array, Interval, Mask, sample_weights
from ...parallel import Comm, divide, together
from ...progress import Progress, silent
from ...series import Series
from .padding import PaddedGrid
from .pixels import clipped_share, grey_step, spikes

MIN_AXIS_SAMPLES = 8  # An axis with fewer samples cannot hold a wave and its third derivative.
MAX_MISSING_SHARE = 0.9  # A frame that lacks this share of its samples is dropped as blank.
CHECKED_FRAMES = 8  # A check of a typical frame looks at this many frames, spread over time.

# A pixel is stuck if it has a spike in at least this many frames and this share of all frames.
MIN_STUCK_FRAMES = 2
MIN_STUCK_SHARE = 0.25

# Limits on magnitudes and on their inverses. The fit squares the third derivatives and the rates of
# φ, and beyond these limits the squares leave the range of double precision.
MAX_PHI = 1e80
MAX_PIXEL_SIZE = 1e24
MAX_TIME_STEP = 1e60

# The fields of a `Scan` that corrected frames inherit from the scan of the recorded frames.
RAW_SCAN_FIELDS = ("blank", "spikes", "stuck", "clipped", "limits", "grey_step")


@dataclass(frozen=True)
class Scan:
    """The statistics and the faulty samples of a series.

    Attributes:
        series: The series without its blank frames, and with NaN in place of spikes.
        blank: The times of the blank frames.
        grid: The padded grid. Masked regions and the large holes of any frame count as outside.
        spread: The standard deviation of φ within a frame, noise included.
        missing: For each frame, the share of the specimen's samples that are missing.
        spikes: The number of isolated outliers in all frames.
        stuck: The number of pixels at which spikes recur.
        clipped: The share of all samples that are clipped at the minimum or the maximum.
        limits: The lower and upper clipping values, or ∓infinity where nothing is clipped.
        grey_step: The step between the grey levels to which φ was rounded, or 0.
    """

    series: Series
    blank: Array
    grid: PaddedGrid
    range: Interval
    spread: float
    means: Array
    missing: Array
    spikes: int
    stuck: int
    clipped: float
    limits: Interval
    grey_step: float

    @property
    def missing_share(self) -> float:
        return float(self.missing.mean())

    @property
    def hidden_share(self) -> float:
        """The share of the specimen that lies in large holes, such as under an overlay."""
        outside, mask = self.grid.outside[self.grid.window], self.series.mask
        return float(np.mean(outside if mask is None else outside[mask]))

    @cached_property
    def two_valued(self) -> bool:
        """Whether the last frame has only two values, as spins or a segmented image do."""
        return _has_two_values(self.series.frame(-1))

    @property
    def sample_count(self) -> int:
        """The mean number of valid samples in a frame."""
        mask = self.series.mask
        specimen = np.prod(self.series.shape) if mask is None else mask.sum()
        return int(specimen * (1 - self.missing_share))

    def unclipped(self, indices: Iterable[int]) -> Array:
        """Return the frames at `indices`, with NaN in place of clipped samples."""
        frames = np.array([self.series.frame(index) for index in indices])
        return np.where((frames <= self.limits[0]) | (frames >= self.limits[1]), np.nan, frames)

    @property
    def mass_drift(self) -> float:
        return float(np.abs(self.means - self.means[0]).max())


def evenly_spaced_indices(count: int, most: int = CHECKED_FRAMES) -> list[int]:
    """Return up to `most` evenly spread indices below `count`, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


def scan_series(
    series: Series, comm: Comm, progress: Progress = silent, raw: Scan | None = None
) -> Scan:
    """Read every frame once and return the statistics of the series. Collective.

    For corrected frames, `raw` is the scan of the recorded frames. Blank frames, spikes, clipping
    and grey levels are then taken from `raw` instead of being detected again.
    """
    if min(series.shape) < MIN_AXIS_SAMPLES:
        raise InputError(
            f"Frames of shape {series.shape} are too small: each axis needs {MIN_AXIS_SAMPLES} "
            "samples. If one axis is time or colour, say so with --axes."
        )
    _check_units(series)
    specimen = np.ones(series.shape, bool) if series.mask is None else series.mask
    weights, outside = sample_weights(series.axes), _masked_regions(specimen)
    with together(comm):
        step, segmented = grey_step(last := series.frame(-1)), _has_two_values(last)
    spike_counts = np.zeros(series.shape, np.int32)
    rescale = "Rescale φ; or, if such values mark missing samples, set them to NaN."

    def frame_statistics(index: int) -> list[float]:
        frame = series.frame(index)
        found = np.zeros(frame.shape, bool) if raw or segmented else spikes(frame, step)
        frame[found] = np.nan
        holes = np.isnan(frame)
        missing = holes[specimen].mean()
        if missing >= MAX_MISSING_SHARE and not raw:
            return [missing]
        spike_counts[found] += 1
        if holes.any():  # Holes too wide to interpolate across count as outside.
            outside[ndimage.maximum_filter(ndimage.minimum_filter(holes, 3), 3)] = True
        values = frame[~holes]
        low, high = values.min(), values.max()
        _check_magnitude(max(-low, high, 1), MAX_PHI, "|φ| reaches", rescale)
        mean = np.average(values, weights=weights[~holes])
        clipped_shares = [
            0.0 if raw else clipped_share(frame, extreme, step) for extreme in (low, high)
        ]
        return [missing, mean, values.var(), low, high, *clipped_shares]

    rows = divide(comm, frame_statistics, range(len(series)), partial(progress, "Reading"))
    kept = [index for index, row in enumerate(rows) if len(row) > 1]
    if not kept:
        raise InputError(
            f"In every frame, {MAX_MISSING_SHARE:.0%} or more of the samples are NaN or infinite. "
            "Check the file and --field, or mark the specimen with --mask."
        )
    missing, means, variances, lows, highs, at_low, at_high = np.array([rows[n] for n in kept]).T
    low, high = float(lows.min()), float(highs.max())
    _check_magnitude(max(-low, high), MAX_PHI, "|φ| reaches only", "Rescale φ.")
    clipped = np.array([at_low * (lows == low), at_high * (highs == high)])
    # Samples at an extreme in the first frame alone are a sharp initial condition, not clipping.
    clipped *= clipped[:, 1:].any()
    limits = np.where(clipped.any(axis=1), [low, high], [-np.inf, np.inf])
    usable, spike_counts = series.take(kept), comm.allreduce(spike_counts)
    scan = Scan(
        usable.mapped(lambda x: np.where(spikes(x, step), np.nan, x))
        if spike_counts.any()
        else usable,
        np.delete(series.times, kept),
        PaddedGrid(series.axes, comm.allreduce(outside.astype(np.int16)) > 0),
        (low, high),
        float(np.sqrt(variances.mean())),
        means,
        missing,
        int(spike_counts.sum()),
        int(np.sum(spike_counts >= max(MIN_STUCK_FRAMES, MIN_STUCK_SHARE * len(kept)))),
        float(clipped.mean(axis=1).sum()),
        (float(limits[0]), float(limits[1])),
        step,
    )
    return replace(scan, **{name: getattr(raw, name) for name in RAW_SCAN_FIELDS}) if raw else scan


def _has_two_values(frame: Array) -> bool:
    return len(np.unique(frame[np.isfinite(frame)])) == 2


def _check_units(series: Series) -> None:
    for size in (axis.spacing for axis in series.axes):
        _check_magnitude(size, MAX_PIXEL_SIZE, "A pixel measures", "Use another unit of length.")
    for size in np.diff(series.times):
        _check_magnitude(size, MAX_TIME_STEP, "A step in time is", "Use another unit of time.")


def _check_magnitude(size: float, largest: float, what: str, advice: str) -> None:
    if size and not 1 / largest <= size <= largest:
        raise InputError(
            f"{what} {size:.3g}, and the fit's arithmetic holds only from {1 / largest:g} to "
            f"{largest:g}. {advice}"
        )


def _masked_regions(specimen: Mask) -> Mask:
    """Return the regions that a mask excludes, except specks, which count as dead pixels."""
    labels, _ = ndimage.label(~specimen)
    return (np.bincount(labels.ravel()) > 2**specimen.ndim)[labels] & ~specimen
