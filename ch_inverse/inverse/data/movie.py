"""A series made ready for analysis: frames as modes, with their noise and a sketch of each."""

import math
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...grid import Array
from ...parallel import Comm, divide
from ...progress import Progress, silent
from ...series import Series
from ..spectral import Basis, weigh
from .canvas import Canvas, Filling
from .noise import Shells, flicker, low_pass, rounding_noise, white_noise
from .pace import Pace, sample_modes
from .scan import scan

FEWEST_SAMPLES = 8
CACHE_BYTES = 2**26
MARGIN = 6.0  # Grid steps between the edge of the data and the part that is analysed.


def spread_out(count: int, most: int) -> list[int]:
    """Return up to `most` evenly spread indices below `count`, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


class Movie:
    """A series with what all methods need to know of it. Building one is collective.

    Attributes:
        noise: The standard deviation of the noise in a sample.
        featureless: There is nothing but noise, and so none of the attributes below.
        spread: The standard deviation of φ without the noise.
        wavenumber: The root mean square wave number of φ.
        core_band: The wave number below which lie most of its gradients.
        band: The wave number above which there is nothing but noise.
        first: 1 if frame 0 is a random start, which no grid resolves, and otherwise 0.
        cutoffs: For each frame, the cutoff of the filter that best removes its noise.
        ranges: For each frame, the least and the largest value after that filter.
    """

    def __init__(self, series: Series, comm: Comm, progress: Progress = silent) -> None:
        if min(series.shape) < FEWEST_SAMPLES:
            raise InputError(
                f"Frames of shape {series.shape} are too small: each axis needs {FEWEST_SAMPLES} "
                "samples. If one axis is time or colour, say so with --axes."
            )
        self.comm = comm
        self.scan = scan(series, comm, partial(progress, "Reading"))
        self.series, self.raw_range = self.scan.series, self.scan.range
        self.missing = float(self.scan.missing.mean())
        specimen = math.prod(series.shape) if series.mask is None else series.mask.sum()
        self.sample_count = int(specimen * (1 - self.missing))
        self.canvas = Canvas(series.axes, self.scan.outside)
        self.basis = self.canvas.basis
        self.shells = Shells(self.basis)
        self._measure_noise()
        self.featureless = self._is_featureless()
        if self.featureless:
            return
        self._measure_spectrum()
        held = max(CACHE_BYTES // (8 * math.prod(self.basis.shape)), 1)
        self.coefficients = lru_cache(held)(self._coefficients)
        self._sketch(progress)
        self.first = int(len(self) > 3 and self._is_rough(0) and not self._is_rough(1))

    def __len__(self) -> int:
        return len(self.series)

    @property
    def times(self) -> Array:
        return self.series.times

    @property
    def noisy(self) -> bool:
        """Whether the noise is more than a derivative can bear."""
        return self.noise > 1e-4 * self.spread

    def power(self, modes: Array) -> Array:
        """Return each shell's share of a frame's variance."""
        return self.shells.power(self.canvas.tapered(modes))

    def smooth(self, index: int, basis: Basis, sharpness: float = 1.0) -> Array:
        """Return a frame's modes in `basis`, with the noise filtered out."""
        gains = low_pass(basis.squared_wavenumbers, sharpness * self.cutoffs[index])
        return basis.adopt(self.coefficients(index)) * gains

    @cached_property
    def working_basis(self) -> Basis:
        """The smallest basis and grid that hold the signal and products of it."""
        return self.basis.up_to(self.band, 1.5)

    def interior(self, basis: Basis, margin: float = MARGIN) -> Array | None:
        """Return weights on the grid of `basis` that keep `margin` working steps from any edge."""
        step = self.working_basis.spacing
        return self.canvas.interior(basis, margin * step, 1.5 * step)

    @cached_property
    def working_interior(self) -> Array | None:
        return self.interior(self.working_basis)

    def _coefficients(self, index: int) -> Array:
        return self.canvas.coefficients(self.series.frame(index), self._filling)

    def _measure_noise(self) -> None:
        """Find the noise, and `mode_noise`, its variance in one mode of each shell."""
        series, points = self.series, math.prod(self.basis.grid_shape)
        depth = min(len(series), 5)
        most = int(np.clip(2e5 // points, 3, 40))
        starts = spread_out(len(series) - depth + 1, most + 1)[-most:]

        def measure(start: int) -> tuple[float, Array | None]:
            frames = np.stack([series.frame(start + step) for step in range(depth)])
            sample = flicker(frames, series.times[start : start + 5]) if depth == 5 else None
            white = max(white_noise(frames[-3:]), self.rounding)
            if sample is None:
                return white, None
            padded = self.canvas.pad(sample, np.nan)
            power = self.shells.power(self.basis.analyse(np.nan_to_num(padded)))
            return white, power / np.isfinite(padded).mean()

        self.rounding = rounding_noise(series.frame(-1))
        whites, powers = zip(*divide(self.comm, measure, starts), strict=True)
        span = self.raw_range[1] - self.raw_range[0]
        # Frames that are far rougher than the rest, as a random start is, hold signal.
        usual = [white**2 for white in whites if white <= 3 * np.median(whites)]
        self.noise = max(float(np.sqrt(np.mean(usual))), 1e-9 * span)
        self.mode_noise = np.full(len(self.shells.counts), self.noise**2 / points)
        found = [power for power in powers if power is not None]
        self.blurred_noise = False
        levels = [power.sum() for power in found]
        # Noise keeps its level through a movie, which motion does not.
        steady = len(series) >= 12 and 2 * len(found) > len(powers) and _alike(levels)
        if steady and np.mean(levels) > 2 * self.noise**2:
            power = np.mean(found, 0)
            pooled = [ndimage.gaussian_filter1d(part, 2) for part in (power, self.shells.counts)]
            self.mode_noise = np.maximum(pooled[0] / (pooled[1] + 1e-9), self.mode_noise)
            self.noise, self.blurred_noise = float(np.sqrt(power.sum())), True

    def _is_featureless(self) -> bool:
        """Whether the spectrum is flat: no set of low modes has more than its share of power."""
        low, high = self.raw_range
        if self.scan.spread <= 1e-12 * max(abs(low), abs(high)):
            return True
        if self.scan.spread > 1.5 * self.noise:
            return False

        def spectrum(index: int) -> Array:
            frame = self.canvas.pad(self.series.frame(index), np.nan)
            return self.shells.power(self.basis.analyse(np.nan_to_num(frame - np.nanmean(frame))))

        samples = spread_out(len(self), 16)
        power = np.cumsum(np.mean(divide(self.comm, spectrum, samples), axis=0)[1:])
        counts = np.cumsum(self.shells.counts[1:])
        lower = (counts > 0) & (counts < counts[-1] / 2)
        excess = power[lower] / counts[lower] * counts[-1] / power[-1] - 1
        return bool(np.all(excess < 0.3 + 8 * np.sqrt(2 / counts[lower] / len(samples))))

    def _measure_spectrum(self) -> None:
        """Find the mean spectrum. With gaps, a first estimate says how to fill them."""
        shells, points = self.shells, math.prod(self.basis.grid_shape)
        samples = spread_out(len(self), int(np.clip(1e5 // points, 4, 32)))
        k, self.noise_power = shells.wavenumbers, self.mode_noise * shells.counts
        self._filling: Filling | None = None
        gaps = self.missing > 0 or not self.canvas.closed or self.series.mask is not None
        for _ in range(2 if gaps else 1):
            powers = divide(self.comm, lambda i: self.power(self._coefficients(i)), samples)
            # A random or sharp start is gone in an instant, and must not set the scales.
            roughness = np.array(powers) @ k**4
            usual = roughness <= 3 * np.quantile(roughness, 0.67, method="lower")
            power = np.mean(np.array(powers)[usual], axis=0)
            cutoff = shells.best_cutoff(power, self.noise_power)
            signal = np.maximum(power - self.noise_power, 0) * low_pass(k**2, cutoff) ** 2 + 1e-300
            self.spread = float(np.sqrt(signal.sum()))
            self.wavenumber = float(np.sqrt(signal @ k**2 / signal.sum()))
            self._filling = self.canvas.filling(self.wavenumber, cutoff, self.noise / self.spread)
        self.core_band = max(shells.holding(signal * k**2, 0.98), 6.5 * shells.width)
        self.band = max(min(1.7 * cutoff, shells.holding(power, 1 - 1e-12)), 1.5 * self.core_band)

    def _is_rough(self, index: int) -> bool:
        """Whether much of a frame's variance lies in waves far shorter than the movie's."""
        power, short = (
            self.power(self.coefficients(index)),
            self.shells.wavenumbers > self.core_band,
        )
        return bool(np.sum((power - 2 * self.noise_power)[short]) > 0.2 * power.sum())

    def _sketch(self, progress: Progress) -> None:
        """Reduce each frame to its filter, its range and a sample of its modes."""
        basis, interior = self.working_basis, self.working_interior
        core, known = basis.truncated(self.core_band), ~self.canvas.outside
        area = 1.0 if interior is None else float(np.mean(interior**2))

        def core_modes(index: int) -> Array:
            modes = weigh(basis, interior, basis.adopt(self.coefficients(index)))
            return core.adopt(modes) / math.sqrt(area)

        energies = divide(self.comm, lambda i: core_modes(i) ** 2, spread_out(len(self), 4))
        chosen, weights = sample_modes(core, self.core_band, energies)

        def sketch(index: int) -> tuple[float, tuple[float, float], Array]:
            modes = self.coefficients(index)
            cutoff = self.shells.best_cutoff(self.power(modes), self.noise_power)
            field = self.basis.synthesise(modes * low_pass(self.basis.squared_wavenumbers, cutoff))
            inside = field[known]
            return cutoff, (inside.min(), inside.max()), weights * core_modes(index).flat[chosen]

        task = partial(progress, "Measuring")
        cutoffs, ranges, sketches = zip(
            *divide(self.comm, sketch, range(len(self)), task), strict=True
        )
        self.ranges = np.clip(ranges, *self.raw_range)
        # Few samples make a frame's own choice of cutoff erratic.
        pool = min(2 * (1000 // self.sample_count), 2 * (len(self) // 16)) + 1
        self.cutoffs = ndimage.median_filter(np.array(cutoffs), pool, mode="reflect")
        sizes = np.sqrt(core.squared_wavenumbers.flat[chosen])
        variances = weights**2 * np.interp(sizes, self.shells.wavenumbers, self.mode_noise)
        self.core_noise = float(variances.sum() / np.sum(weights**2))
        freedom = area * float(1 / np.sum((variances / variances.sum()) ** 2))
        self.pace = Pace(self.times, np.array(sketches), float(variances.sum()), freedom)


def _alike(levels: list[float]) -> bool:
    low, high = np.quantile(levels, [0.15, 0.85])
    return bool(high < 2.5 * low)
