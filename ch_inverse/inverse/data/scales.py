"""The scales of a series in φ and in space, from its mean spectrum."""

from dataclasses import dataclass, replace

import numpy as np

from ...grid import TINY, Array
from ...parallel import Comm, divide
from ..spectral.filters import low_pass
from .noise import OUTLIER, NoiseLevel
from .padding import Filling
from .scan import Scan, spread_out

SPECTRUM_SAMPLES = 1e5  # Frames are averaged until they hold this many samples,
SPECTRUM_FRAMES = (4, 32)  # within these limits on their number.
# A random or sharp start is gone in an instant, and must not set the scales. So a frame is left
# out if it is `OUTLIER` times as rough as the frame at this quantile.
USUAL_QUANTILE = 0.67
CORE_SHARE = 0.98  # The share of |∇φ|² that the core band holds.
FEWEST_CORE_SHELLS = 6.5  # A smoother pattern still needs this many, for enough test functions.
FILTER_TAIL = 1.7  # Beyond this multiple of its cutoff, a filter passes under 0.2%.
EMPTY_SHARE = 1e-12  # On clean data, the band ends where no more of the power is left.
LEAST_SIGNAL = 1e-15  # Of the spread. It keeps the scales finite where most frames are flat.
HARMONICS = 1.5  # A pattern's nonlinear terms matter up to this multiple of its wave numbers.


@dataclass(frozen=True)
class Scales:
    """The sizes that every later choice is relative to.

    Attributes:
        spread: The standard deviation of φ without the noise.
        wavenumber: The root mean square wave number of φ.
        core_band: The wave number below which lie most of its gradients.
        band: The wave number above which there is nothing but noise.
        filling: How gaps are filled so as to keep this spectrum.
    """

    spread: float
    wavenumber: float
    core_band: float
    band: float
    filling: Filling


def measure_scales(
    scan: Scan, noise: NoiseLevel, comm: Comm, sharpening: Array | None = None
) -> Scales:
    """Return the scales of the modes times `sharpening`. Collective.

    With gaps, a first estimate from a rough filling says how to fill them.
    """
    scales = _measure(scan, noise, None, comm)
    if scan.missing_share > 0 or not scan.grid.closed or scan.series.mask is not None:
        scales = _measure(scan, noise, scales.filling, comm)
    if sharpening is None:
        return scales
    sharp = _measure(scan, noise.amplified(sharpening), scales.filling, comm, sharpening)
    return replace(sharp, filling=scales.filling)


def _measure(
    scan: Scan, noise: NoiseLevel, filling: Filling | None, comm: Comm, gains: Array | float = 1.0
) -> Scales:
    grid, shells, k = scan.grid, scan.grid.shells, scan.grid.shells.wavenumbers

    def spectrum(index: int) -> Array:
        return grid.power(gains * grid.coefficients(scan.series.frame(index), filling))

    count = int(np.clip(SPECTRUM_SAMPLES // grid.outside.size, *SPECTRUM_FRAMES))
    powers = np.array(divide(comm, spectrum, spread_out(len(scan.series), count)))
    roughness = powers @ k**4
    usual = roughness <= OUTLIER * np.quantile(roughness, USUAL_QUANTILE, method="lower")
    power = np.mean(powers[usual], axis=0)
    cutoff = shells.best_cutoff(power, noise.power)
    signal = np.maximum(power - noise.power, 0) * low_pass(k**2, cutoff) ** 2
    signal += (LEAST_SIGNAL * scan.spread) ** 2 + TINY
    spread, wavenumber = float(np.sqrt(signal.sum())), float(np.sqrt(signal @ k**2 / signal.sum()))
    core_band = max(shells.holding(signal * k**2, CORE_SHARE), FEWEST_CORE_SHELLS * shells.width)
    band = min(FILTER_TAIL * cutoff, shells.holding(power, 1 - EMPTY_SHARE))
    filling = grid.filling(HARMONICS * wavenumber, cutoff, noise.deviation / spread)
    return Scales(spread, wavenumber, core_band, max(band, HARMONICS * core_band), filling)
