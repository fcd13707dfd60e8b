"""The power of the early frames in bands of wave number, with its means of k² and k⁴.

The derivatives behind these means are taken before the aperture's weights are applied, so that a
linear equation of φ holds for them at open edges too.
"""

from dataclasses import dataclass

import numpy as np

from ...grid import Array, Indices
from ...parallel import Comm, divide
from .spectra import Spectra, shell_sums

BANDS_TO_PEAK = 10  # Shells are joined into this many bands up to the pattern's wave number.
STEADY_MEAN = 0.02  # If the mean of φ moves by less of the first frame's spread, the light is even.


@dataclass(frozen=True)
class Bands:
    """Some frames, with arrays as [frame, band].

    Attributes:
        power: S, without the white noise.
        doubt: The variance that noise gives it.
        second: ⟨k²⟩, weighted by the power.
        fourth: ⟨k⁴⟩ likewise.
        counts: [band]: its modes.
        variance: [frame]: that of the whole pattern.
        mean: That of φ in the first frame.
        steady: The mean stays, so the light does too.
    """

    times: Array
    power: Array
    doubt: Array
    second: Array
    fourth: Array
    counts: Array
    variance: Array
    mean: float
    steady: bool


def measure_bands(spectra: Spectra, frames: Indices, comm: Comm) -> Bands:
    """Collective."""
    aperture, variance = spectra.aperture, spectra.variance[frames]
    basis, shells, scan = aperture.basis, aperture.shells, aperture.scan
    squares = basis.squared_wavenumbers

    def moments(index: int) -> Array:
        field = aperture.field(index)
        modes, whole = aperture.modes(field), basis.analyse(field)
        derivatives = (aperture.modes(basis.synthesise(squares**n * whole)) for n in (1, 2))
        return np.array([shell_sums(aperture, modes * one) for one in (modes, *derivatives)])

    # What seems to be noise beyond the white may be thermal, and then it grows with the pattern.
    flat, noise = np.array([shell_sums(aperture, squares**n) for n in range(3)]), spectra.noise
    white = noise[frames].min(axis=1)[:, None, None]
    sums = np.array(divide(comm, moments, frames.tolist())) - white * flat
    width = 2 * np.pi / np.nanmedian(spectra.domain_size[frames]) / BANDS_TO_PEAK
    start = min(int(aperture.light_band / shells.width) + 1, len(shells.counts) - 1)
    edges = np.arange(start, len(shells.counts), max(int(width / shells.width), 1))
    power, second, fourth = np.add.reduceat(sums, edges, axis=2).swapaxes(0, 1)
    counts = np.add.reduceat(flat[0], edges)
    level = np.add.reduceat(noise[frames] * flat[0], edges, axis=1) / np.maximum(counts, 1)
    divisor = np.where(power > 0, power, np.inf)
    return Bands(
        scan.series.times[frames],
        power,
        (4 * level * np.abs(power) + 2 * counts * level**2) / aperture.area,
        second / divisor,
        fourth / divisor,
        counts,
        variance,
        float(scan.means[frames[0]]),
        bool(np.ptp(scan.means[frames]) < STEADY_MEAN * np.sqrt(variance[0])),
    )
