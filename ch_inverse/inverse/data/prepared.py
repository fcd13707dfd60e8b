"""A series prepared for fitting: its frames as spectral modes, denoised, and its motion.

The modes are the coefficients of a frame in the Fourier or cosine basis of its padded grid.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import ndimage

from ...grid import Array
from ...parallel import Comm, divide
from ...progress import Progress, Tally
from ...spaces.modes import DENSITY, Basis
from ..spectral.filters import low_pass
from .acquisition import Acquisition
from .scales import measure_scales
from .scan import CHECKED_FRAMES, evenly_spaced_indices
from .trajectory import ModeSample

# Size of the cache of recent frames' modes, so that memory does not grow with the series.
CACHE_BYTES = 2**26
# Data count as noisy above this ratio of the noise to the spread of φ, since noise then spoils a
# third derivative.
NOISY_THRESHOLD = 1e-4
# The threshold for the output of a known solver, whose finest detail can look like this much noise.
NOISY_THRESHOLD_COMPUTED = 5e-3
# From this many samples on, a fit's biases of 0.1% are as large as its statistical error.
MIN_PLENTIFUL_SAMPLES = 5e6
# Filled-in values affect a frame up to this many working grid steps from the edge of the data.
EDGE_MARGIN = 6.0
# A filter cutoff estimated from fewer samples is erratic, so small frames take the median of their
# neighbours' cutoffs.
MIN_SAMPLES_PER_CUTOFF = 1000
# Noise reaches this many standard deviations somewhere in a frame, bright parts included.
NOISE_PEAK_Z_SCORE = 5.0
# A frame is a random field if this share of its variance lies beyond the core band.
MIN_RANDOM_SHARE = 0.2
# The number of frames held out of a fit, by the minimum length of the series.
TEST_FRAMES_BY_LENGTH = {0: 0, 5: 1, 16: 2, 40: 4}
# Held-out frames are spaced by a power law with this exponent: closer early on, when φ moves fast.
TEST_SPACING_EXPONENT = 1.5


class PreparedSeries:
    """A series with the measurements that all fitting methods need. Building one is Collective.

    `scan` and `noise` describe the frames of the `acquisition` after flat-field and drift
    correction.

    Attributes:
        recorded: A function from a frame's index to its modes, before deconvolution.
        sharpening: The factors on the modes that deconvolve the point-spread function, or None.
        noise: The noise of the deconvolved modes.
        mode_noise: The noise variance before deconvolution, in a mode that carries the pattern.
        working_basis: The smallest basis and grid that hold the signal and its products.
        cutoffs: For each frame, the cutoff of the low-pass filter that minimizes Stein's unbiased
            risk estimate.
        ranges: For each frame, the minimum and maximum of φ after low-pass filtering.
        first: The first usable frame: 1 if frame 0 is a random initial condition, which no grid
            resolves, and otherwise 0.
    """

    def __init__(self, acquisition: Acquisition, comm: Comm, progress: Progress) -> None:
        scan, noise = acquisition.scanned(comm, progress)
        self.acquisition, self.camera, self.scan, self.comm = (
            acquisition,
            acquisition.camera,
            scan,
            comm,
        )
        self.series, self.times = scan.series, scan.series.times
        self.grid, self.basis = scan.grid, scan.grid.basis
        blur = self.camera.blur
        self.sharpening = blur.sharpening(self.basis.wavenumbers) if blur else None
        self._recorded_noise = noise
        self.noise = noise if self.sharpening is None else noise.amplified(self.sharpening)
        self.scales = measure_scales(scan, noise, comm, self.sharpening)
        self.noisy = (
            noise.deviation
            > (NOISY_THRESHOLD_COMPUTED if acquisition.computed else NOISY_THRESHOLD)
            * self.scales.spread
        )
        self.recorded = lru_cache(max(CACHE_BYTES // (8 * math.prod(self.basis.shape)), 1))(
            lambda index: self.grid.coefficients(self.series.frame(index), self.scales.filling)
        )
        self.working_basis = self.basis.up_to(self.scales.band, DENSITY)
        self.working_interior = self.interior(self.working_basis)
        self.cutoffs, self.ranges, sample, points = self._measure(partial(progress, "Measuring"))
        self.trajectory = sample.trajectory(self.times, points, self.noise)
        self.mode_noise = sample.trajectory(self.times, points, noise).mode_noise
        self._findings: dict[Callable, Any] = {}
        self.first = int(len(self) > 3 and self._is_random(0) and not self._is_random(1))

    def __len__(self) -> int:
        return len(self.series)

    @property
    def plentiful(self) -> bool:
        """Whether the whole run, before any cropping, averages out nearly all of its noise."""
        return len(self) * self.acquisition.raw.sample_count >= MIN_PLENTIFUL_SAMPLES

    @property
    def test_frames(self) -> list[int]:
        """The frames to hold out of a fit: the last one, and a few more in a long series."""
        parts = max(count for least, count in TEST_FRAMES_BY_LENGTH.items() if len(self) >= least)
        return [
            round((len(self) - 1) * (n / parts) ** TEST_SPACING_EXPONENT)
            for n in range(1, parts + 1)
        ]

    def once[T](self, measure: Callable[["PreparedSeries"], T]) -> T:
        """Return `measure` of this series, which is computed on the first call only."""
        if measure not in self._findings:
            self._findings[measure] = measure(self)
        return self._findings[measure]

    def coefficients(self, index: int) -> Array:
        """Return the modes of φ in a frame, noise included."""
        modes = self.recorded(index)
        if (own := self._own_sharpening(index)) is not None:
            modes = modes * own
        elif self.sharpening is not None:
            modes = modes * self.sharpening
        if emission := self.camera.emission:  # Only the signal is bent back, and not its noise.
            cutoff = self.grid.shells.best_cutoff(self.grid.power(modes), self.noise_power(index))
            signal = self.basis.synthesise(modes * low_pass(self.basis.squared_wavenumbers, cutoff))
            modes = modes + self.basis.analyse(emission.undone(signal) - signal)
        return modes

    def noise_power(self, index: int) -> Array:
        """Return each shell's contribution to the variance of the noise in `coefficients`."""
        own = self._own_sharpening(index)
        noise = self.noise if own is None else self._recorded_noise.amplified(own)
        return noise.power * self.acquisition.noise_shares[index]

    def _own_sharpening(self, index: int) -> Array | None:
        """Return the factors that undo one frame's blur if the focus drifts, and otherwise None."""
        blur = self.camera.blur
        if not blur or blur.focus is None:
            return None
        return blur.at(index).sharpening(self.basis.wavenumbers)

    def as_prepared(self, modes: Array, basis: Basis, index: int) -> Array:
        """Return the modes of φ in `basis` as the corrected frame `index` would show them."""
        if emission := self.camera.emission:
            modes = basis.analyse(emission(basis.synthesise(modes)))
        blur = self.camera.blur
        return modes * blur.at(index).transfer(basis.wavenumbers) if blur else modes

    def samples(self, index: int) -> Array:
        """Return a frame on the padded grid, with its gaps and the padding filled in."""
        frame = self.grid.pad(self.series.frame(index), np.nan)
        gaps = np.isnan(frame)
        return (
            np.where(gaps, self.basis.synthesise(self.recorded(index)), frame)
            if gaps.any()
            else frame
        )

    def pixels(self, basis: Basis) -> list[Array]:
        """Return the grid of `basis` along each axis, in pixels from the frames' first sample."""
        return [x - pad for x, pad in zip(self.grid.positions(basis), self.grid.pads, strict=True)]

    def coordinates(self, basis: Basis) -> list[Array]:
        """Return x, y and z on the grid of `basis`, from the corner of the recorded frames."""
        lines = zip(
            self.acquisition.raw.series.axes, self.acquisition.box, self.pixels(basis), strict=True
        )
        places = [axis.coordinates[0] + (box.start + x) * axis.spacing for axis, box, x in lines]
        return list(np.ix_(*places))

    def smooth(self, index: int, basis: Basis, sharpness: float = 1.0) -> Array:
        """Return a frame's modes in `basis`, with the noise filtered out."""
        gains = low_pass(basis.squared_wavenumbers, sharpness * self.cutoffs[index])
        return basis.adopt(self.coefficients(index)) * gains

    def interior(self, basis: Basis, margin: float = EDGE_MARGIN) -> Array | None:
        """Return weights on the grid of `basis` that keep `margin` working steps from any edge."""
        return self.grid.interior(basis, margin, self.working_basis.spacing)

    def _measure(self, task: Tally) -> tuple[Array, Array, ModeSample, Array]:
        """Return the frames' cutoffs and ranges, a `ModeSample`, and each frame's point in it."""
        basis, frames, band = self.working_basis, range(len(self)), self.scales.core_band
        examples = evenly_spaced_indices(len(self), CHECKED_FRAMES // 2)
        modes = divide(self.comm, lambda index: basis.adopt(self.coefficients(index)), examples)
        sample = ModeSample(basis, self.working_interior, band, modes)

        def measure(index: int) -> tuple[float, Array, Array]:
            modes, noise = self.coefficients(index), self.noise_power(index)
            cutoff = self.grid.shells.best_cutoff(self.grid.power(modes), noise)
            return cutoff, self._range(index, cutoff, noise), sample.point(modes)

        cutoffs, ranges, points = zip(*divide(self.comm, measure, frames, task), strict=True)
        # Cutoffs are pooled over at most 1/16 of the series on each side of a frame.
        reach = min(MIN_SAMPLES_PER_CUTOFF // self.scan.sample_count, len(self) // 16)
        return (
            ndimage.median_filter(np.array(cutoffs), 2 * reach + 1, mode="reflect"),
            np.array(ranges),
            sample,
            np.array(points),
        )

    def _range(self, index: int, cutoff: float, noise: Array) -> Array:
        """Return the minimum and maximum of a low-pass filtered frame.

        Deconvolution widens the range only by as much as the remaining noise cannot explain.
        """
        gains = low_pass(self.basis.squared_wavenumbers, cutoff)

        def extremes(modes: Array) -> Array:
            inside = self.basis.synthesise(gains * modes)[~self.grid.outside]
            return np.array([inside.min(), inside.max()])

        blurred = extremes(self.recorded(index)).clip(*self.scan.range)
        if self.sharpening is None:
            return blurred
        remaining_noise = np.sqrt(noise @ low_pass(self.grid.shells.wavenumbers**2, cutoff) ** 2)
        low, high = extremes(
            self.coefficients(index)
        ) + NOISE_PEAK_Z_SCORE * remaining_noise * np.array([1, -1])
        return np.array([min(low, blurred[0]), max(high, blurred[1])])

    def _is_random(self, index: int) -> bool:
        """Whether a frame has far more power in short waves than its noise explains."""
        power = self.grid.power(self.coefficients(index))
        short = self.grid.shells.wavenumbers > self.scales.core_band
        return bool(np.sum((power - 2 * self.noise.power)[short]) > MIN_RANDOM_SHARE * power.sum())
