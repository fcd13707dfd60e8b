"""A run as two phases, whether its frames are grey pictures, masks or label images."""

import math
from functools import lru_cache, partial

import numpy as np
from scipy import ndimage

from ...grid import TINY, Array, spacings
from ...observation.alignment import filled
from ...parallel import Comm, divide, together
from ...series import Series
from ..data.acquisition import Acquisition
from ..data.calibration.registration import Registration, track
from ..data.noise import NORMAL_MEDIAN_DEVIATION
from ..fit_options import FitOptions
from ..policy import Policy
from .frame import Frame
from .levels import from_grey, from_mask

MIN_SMOOTHING = 0.8  # In pixels. With less, the normals would follow the grid.
MASK_SMOOTHING = 1.2  # In pixels. With less, the steps of a mask would count as curvature.
SMOOTHING_SHARE = 0.7  # Frames are smoothed by at least this share of the interfaces' own width.
# Frames are smoothed until their noise is under this share of the gap between the phases. The
# level set has several times that noise, which then makes no false droplets.
MAX_SMOOTHED_NOISE = 0.018
MIN_LABEL_PIXELS = 8  # The regions of a label image have at least this many pixels on average.
CACHED_PIXELS = 2e7  # The frames that are kept in memory have this many pixels in all.


def kind_of(series: Series) -> str:
    """Return "mask", "labels" or "grey". Labels are whole numbers, with 0 for the background."""
    frame = series.frame(-1)
    values = np.unique(frame[np.isfinite(frame)])
    if frame.ndim < 2 or len(values) < 2:
        return "grey"
    if len(values) > 2 and (values[0] != 0 or (values % 1).any() or values[-1] > 2**32):
        return "grey"
    from skimage import measure  # It is slow to import, and most fits do not need it.

    # Many objects may be left as one, so a mask must have the same two values from the start.
    if len(values) == 2:
        if np.isin(first := series.frame(0), values)[np.isfinite(first)].all():
            return "mask"
        frame = first
        if values[0] != 0 or np.nanmin(frame) != 0 or np.nanmax(frame % 1):
            return "grey"
    labels = np.nan_to_num(frame).astype(np.int64)
    pieces = measure.label(labels, return_num=True)[1]
    # The seams of a periodic box may cut an object into pieces.
    most = min(2 * len(np.unique(labels)), np.count_nonzero(labels) / MIN_LABEL_PIXELS)
    return "labels" if pieces <= most else "grey"


def without_labels(series: Series, comm: Comm) -> Series:
    """Return label images as masks, and any other frames as they are. Collective."""
    with together(comm):
        labelled = kind_of(series) == "labels"
    return series.mapped(lambda x: x.clip(0, 1)) if labelled else series


class Segmentation:
    """The two phases in the frames of a series, which are worked out when they are asked for.

    Attributes:
        kind: "grey", "mask" or "labels".
        separated: The indices of the frames that show two distinct phases. `survey` fills in this
            attribute and the next two.
        shifts: [separated frame, axis]: how far the pattern has clearly moved as a whole.
        best_shifts: The shifts that align those frames best, whether or not they are significant.
            Walls hold the pattern, unless it has clearly moved.
    """

    def __init__(self, series: Series, policy: Policy) -> None:
        self.series, self.axes, self._policy = series, series.axes, policy
        self.kind, self._darkest = kind_of(series), np.nanmin(series.frame(-1))
        self._smoothing = _grey_smoothing(series) if self.kind == "grey" else MASK_SMOOTHING
        self.frame = lru_cache(max(int(CACHED_PIXELS / math.prod(series.shape)), 3))(self._frame)
        self.separated: list[int] = []
        self.shifts = self.best_shifts = np.zeros((0, len(series.axes)))

    def _frame(self, index: int) -> Frame | None:
        """Return a frame, or None if it does not show two distinct phases."""
        values, axes, smoothing = self.series.frame(index), self.axes, self._smoothing
        known, objects = np.isfinite(values), None
        if not known.any():
            return None
        if self.kind == "grey":
            phases = from_grey(filled(values), known, axes, smoothing)
        else:
            bright = filled(np.where(known, values > self._darkest, np.nan)) > 0.5
            phases = from_mask(bright, known, axes, smoothing)
            objects = np.nan_to_num(values).astype(np.int64) if self.kind == "labels" else bright
        if not phases or phases.misfit > self._policy.max_two_phase_misfit:
            return None
        frame = Frame(phases, axes, smoothing, objects)
        thin = frame.width < self._policy.max_width_over_size * frame.size
        limit = self._policy.max_misfit_times_thickness * frame.size
        saturated = phases.misfit * frame.smoothed_width < limit
        return frame if len(frame.outline) and thin and saturated else None

    def two_phases(self, index: int) -> Frame:
        """Return one of the `separated` frames."""
        frame = self.frame(index)
        assert frame is not None
        return frame

    @property
    def last(self) -> Frame | None:
        return self.frame(len(self.series) - 1)

    def survey(self, options: FitOptions) -> "Segmentation":
        """Find the frames with two phases and register them, if not yet done. Collective."""
        if self.separated:
            return self
        comm, task = options.comm, partial(options.progress, "Finding interfaces")
        found = divide(comm, lambda n: bool(self.frame(n)), range(len(self.series)), task)
        self.separated = np.flatnonzero(found).tolist()
        self.shifts = self.best_shifts = np.zeros((len(self.separated), len(self.axes)))
        if len(self.separated) < 2 or not options.camera:
            return self

        def read(place: int) -> Array:
            frame = self.two_phases(self.separated[place])
            return np.where(frame.visible, frame.coverage.astype(float), np.nan)

        with together(comm):
            band = 2 / self.two_phases(self.separated[-1]).size
        times, axes = self.series.times[self.separated], self.axes
        path = track(Registration(read, axes, band), times, len(axes), self._policy, comm)
        walls = [axis.boundary == "no-flux" for axis in axes]
        self.shifts = path.pixels * spacings(axes)
        self.best_shifts = np.where(walls, self.shifts * path.jumps, path.best_fit * spacings(axes))
        return self


def segmented(series: Series, options: FitOptions) -> Segmentation | None:
    """Return the segmentation of a plane or a volume that ends as two phases. Collective."""
    if len(series.axes) < 2:
        return None
    with together(options.comm):
        found = Segmentation(series, options.policy)
        return found if found.last else None


def recorded_segmentation(
    series: Series, acquisition: Acquisition, options: FitOptions
) -> Segmentation | None:
    """Return that of a run's mended frames, or of its masks or labels as they are. Collective."""
    mended = acquisition.raw.series
    if not acquisition.raw.two_valued:
        return segmented(mended, options)
    return segmented(series.take(series.times.searchsorted(mended.times).tolist()), options)


def _grey_smoothing(series: Series) -> float:
    """Return the least smoothing, in pixels, that tames the noise of the last frame."""
    values = series.frame(-1)
    known, frame = np.isfinite(values), filled(values)
    if not known[1:, 1:].any():
        return MIN_SMOOTHING
    steps = np.abs(np.diff(np.diff(frame, axis=0), axis=1))
    noise = np.median(steps[known[1:, 1:]]) / NORMAL_MEDIAN_DEVIATION / 2

    def against_noise(gap: float) -> float:
        pixels = (noise / (MAX_SMOOTHED_NOISE * gap + TINY)) ** 2
        needed = pixels ** (1 / frame.ndim) / (2 * np.sqrt(np.pi))  # It averages (2√π s)ᵈ pixels.
        return float(max(min(needed, min(frame.shape) / 16), MIN_SMOOTHING))

    first = against_noise(np.ptp(ndimage.gaussian_filter(frame, 2)))
    if not (phases := from_grey(frame, known, series.axes, first)):
        return first
    own = np.sqrt(max(phases.widths.min() ** 2 - first**2, 0))
    return max(against_noise(phases.levels[1] - phases.levels[0]), SMOOTHING_SHARE * own)
