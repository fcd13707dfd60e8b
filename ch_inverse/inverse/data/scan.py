"""One pass over a series, for its ranges, its means and its faulty samples."""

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

FEWEST_SAMPLES = 8  # Along an axis. Fewer cannot hold a wave and its third derivative.
BLANK = 0.9  # The share of missing samples from which a frame is left out.
CHECKED_FRAMES = 8  # A question about a typical frame is put to this many, spread over time.
STUCK_FRAMES = (2, 0.25)  # A pixel is stuck if it spikes in this many frames, and this share.
# Of φ, a pixel's size and a step in time, or their inverses. The fit squares the third derivatives
# and the rates of φ, and beyond these magnitudes such squares leave double precision.
LARGEST = (1e80, 1e24, 1e60)
OF_SAMPLES = ("blank", "spikes", "stuck", "clipped", "limits", "grey_step")


@dataclass(frozen=True)
class Scan:
    """What a series holds.

    Attributes:
        series: Without its blank frames, and with NaN for its spikes.
        blank: The times of those frames.
        grid: Its padded grid. What a mask cuts away, or a large hole of some frame, is outside.
        spread: The standard deviation within a frame, noise included.
        missing: For each frame, the share of the specimen's samples that it lacks.
        stuck: The number of places at which spikes recur.
        clipped: The share of all samples that are cut off at the least or the largest value.
        limits: The values at which they are, or infinity.
        grey_step: The step between the levels to which φ was rounded, or 0.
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

    @cached_property
    def two_valued(self) -> bool:
        """Whether the last frame is one of spins, or a segmented picture."""
        frame = self.series.frame(-1)
        return len(np.unique(frame[np.isfinite(frame)])) == 2

    @property
    def sample_count(self) -> int:
        """The samples that a frame has, on average."""
        mask = self.series.mask
        specimen = np.prod(self.series.shape) if mask is None else mask.sum()
        return int(specimen * (1 - self.missing_share))

    def unclipped(self, indices: Iterable[int]) -> Array:
        """Return some frames, with NaN where they are cut off."""
        frames = np.array([self.series.frame(index) for index in indices])
        return np.where((frames <= self.limits[0]) | (frames >= self.limits[1]), np.nan, frames)

    @property
    def mass_drift(self) -> float:
        return float(np.abs(self.means - self.means[0]).max())


def spread_out(count: int, most: int = CHECKED_FRAMES) -> list[int]:
    """Return up to `most` evenly spread indices below `count`, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


def scan_series(
    series: Series, comm: Comm, progress: Progress = silent, raw: Scan | None = None
) -> Scan:
    """Read every frame once. Collective.

    If the frames are corrected ones, single samples were already judged in their `raw` scan.
    """
    if min(series.shape) < FEWEST_SAMPLES:
        raise InputError(
            f"Frames of shape {series.shape} are too small: each axis needs {FEWEST_SAMPLES} "
            "samples. If one axis is time or colour, say so with --axes."
        )
    _check_units(series)
    specimen = np.ones(series.shape, bool) if series.mask is None else series.mask
    weights, outside = sample_weights(series.axes), _edges_of(specimen)
    with together(comm):
        step = grey_step(series.frame(-1))
    spiking = np.zeros(series.shape, np.int32)
    rescale = "Rescale φ; or, if such values mark missing samples, set them to NaN."

    def glance(index: int) -> list[float]:
        frame = series.frame(index)
        found = np.zeros(frame.shape, bool) if raw else spikes(frame, step)
        frame[found] = np.nan
        holes = np.isnan(frame)
        missing = holes[specimen].mean()
        if missing >= BLANK and not raw:
            return [missing]
        spiking[found] += 1
        if holes.any():  # Those that are too wide to interpolate across.
            outside[ndimage.maximum_filter(ndimage.minimum_filter(holes, 3), 3)] = True
        values = frame[~holes]
        low, high = values.min(), values.max()
        _check_magnitude(max(-low, high, 1), LARGEST[0], "|φ| reaches", rescale)
        mean = np.average(values, weights=weights[~holes])
        piles = [0.0 if raw else clipped_share(frame, extreme, step) for extreme in (low, high)]
        return [missing, mean, values.var(), low, high, *piles]

    rows = divide(comm, glance, range(len(series)), partial(progress, "Reading"))
    kept = [index for index, row in enumerate(rows) if len(row) > 1]
    if not kept:
        raise InputError(
            f"In every frame, {BLANK:.0%} or more of the samples are NaN or infinite. Check the "
            "file and --field, or mark the specimen with --mask."
        )
    missing, means, variances, lows, highs, at_low, at_high = np.array([rows[n] for n in kept]).T
    low, high = float(lows.min()), float(highs.max())
    _check_magnitude(max(-low, high), LARGEST[0], "|φ| reaches only", "Rescale φ.")
    clipped = np.array([at_low * (lows == low), at_high * (highs == high)])
    clipped *= clipped[:, 1:].any()  # A sharp start alone is no clipping.
    limits = np.where(clipped.any(axis=1), [low, high], [-np.inf, np.inf])
    usable, spiking = series.take(kept), comm.allreduce(spiking)
    scan = Scan(
        usable.mapped(lambda x: np.where(spikes(x, step), np.nan, x)) if spiking.any() else usable,
        np.delete(series.times, kept),
        PaddedGrid(series.axes, comm.allreduce(outside.astype(np.int16)) > 0),
        (low, high),
        float(np.sqrt(variances.mean())),
        means,
        missing,
        int(spiking.sum()),
        int(np.sum(spiking >= max(STUCK_FRAMES[0], STUCK_FRAMES[1] * len(kept)))),
        float(clipped.mean(axis=1).sum()),
        (float(limits[0]), float(limits[1])),
        step,
    )
    return replace(scan, **{name: getattr(raw, name) for name in OF_SAMPLES}) if raw else scan


def _check_units(series: Series) -> None:
    for size in (axis.spacing for axis in series.axes):
        _check_magnitude(size, LARGEST[1], "A pixel measures", "Use another unit of length.")
    for size in np.diff(series.times):
        _check_magnitude(size, LARGEST[2], "A step in time is", "Use another unit of time.")


def _check_magnitude(size: float, largest: float, what: str, cure: str) -> None:
    if size and not 1 / largest <= size <= largest:
        raise InputError(
            f"{what} {size:.3g}, and the fit's arithmetic holds only from {1 / largest:g} to "
            f"{largest:g}. {cure}"
        )


def _edges_of(specimen: Mask) -> Mask:
    """Return what a mask cuts away, but for specks, which count as dead pixels."""
    labels, _ = ndimage.label(~specimen)
    return (np.bincount(labels.ravel()) > 2**specimen.ndim)[labels] & ~specimen
