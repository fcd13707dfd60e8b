"""Test whether the frames show a single layer, or a projection or section of a thicker specimen.

The equation soon makes μ = −γ Δφ + f(φ) nearly uniform, so in a late frame Δφ is nearly a function
of φ, whatever b and F are. In a view through many layers of domains, that relation is lost. The
test regresses Δφ on a polynomial in φ, and reports the explained share of Δφ (R²).

Much else spoils that relation too, so a thicker specimen is named only on two further signs. Its
interfaces are cut at all angles, and so differ in steepness, while those of one layer are alike
through any blur. And material comes and goes, or else the view averages so
many domains that the grey values are nearly Gaussian.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import hermite_e

from ....grid import TINY, Array
from ....parallel import Comm
from ...data.faults.motion import successive_correlation
from ...data.noise import measure_noise
from ...data.prepared import PreparedSeries
from ...data.scan import Scan
from ...kinetics.aperture import detrending_aperture
from ...kinetics.spectra import measure_spectra
from ...policy import Policy
from ...spectral.filters import low_pass

POLYNOMIAL_DEGREE = 6  # The degree of the polynomial in φ that stands for f.
# The regression uses waves up to this multiple of the pattern's wave number, where interfaces show.
MAX_WAVENUMBER_RATIO = 4
LATE_FRAMES = 3  # The last frame is judged, with illumination and noise measured on this many.
# A sample is on an interface if φ is within this share of its range from the middle of that range.
MIDDLE_LEVEL_SHARE = 0.1
STEEPNESS_QUANTILES = (0.1, 0.8)  # These stand for the gentle interfaces, and for the steep ones.
# If the gentle interfaces are less than this share as steep as the steep ones, they are really a
# third phase at the middle value of φ.
MIN_STEEPNESS_RATIO = 0.12
# Successive frames that correlate less either fluctuate, or lie too far apart to tell anything.
MIN_CORRELATION = 0.3
MAX_GAUSSIAN_SKEW, MAX_GAUSSIAN_EXCESS = 0.6, 0.7  # Two phases in one layer give an excess of −1.5.


def thickness_evidence(data: PreparedSeries, leaks: bool, policy: Policy) -> str | None:
    """Return the signs of a thicker specimen in words, if all of them show. Collective.

    `leaks` says that the mass changes by more than the edges let through.
    """
    if successive_correlation(data) < MIN_CORRELATION:
        return None
    if not (relaxed := multilayer_evidence(data.scan, data.comm, policy.section_share)):
        return None
    field, weight = _pattern(data), data.working_interior
    field, slopes = field[0], np.linalg.norm(field[1:], axis=0)
    inside = np.ones(field.shape, bool) if weight is None else weight > weight.max() / 2
    field, slopes = field[inside] - field[inside].mean(), slopes[inside]
    low, high = np.quantile(field, (0.02, 0.98))
    crossings = slopes[np.abs(field - (low + high) / 2) < MIDDLE_LEVEL_SHARE * (high - low)]
    if not len(crossings):
        return None
    gentle, steep = np.quantile(crossings, STEEPNESS_QUANTILES)
    if not MIN_STEEPNESS_RATIO * steep < gentle < policy.max_section_steepness_ratio * steep:
        return None
    signs = f"interfaces differ {steep / gentle:.1f}-fold in steepness; {relaxed}"
    if leaks:
        return f"material comes and goes, which no reaction accounts for; {signs}"
    skew, kurtosis = (np.mean(field**n) / field.std() ** n for n in (3, 4))
    blends = abs(skew) < MAX_GAUSSIAN_SKEW and abs(kurtosis - 3) < MAX_GAUSSIAN_EXCESS
    return f"no two phases show in the grey values; {signs}" if blends else None


def _pattern(data: PreparedSeries) -> Array:
    """Return the last frame without its noise, and then its gradient."""
    basis, scales = data.working_basis, data.scales
    modes = data.smooth(len(data) - 1, basis) * low_pass(
        basis.squared_wavenumbers, scales.core_band
    )
    return np.array([basis.synthesise(modes), *basis.gradient(modes)])


def multilayer_evidence(scan: Scan, comm: Comm, least: float) -> str | None:
    """Return a message if a function of φ explains under the share `least` of Δφ. Collective."""
    if (share := relaxed_share(scan, comm)) >= least:
        return None
    return (
        f"in the last frame, a function of φ explains {share:.0%} of Δφ, and in a separation "
        "that is seen sharply and in one layer it explains nearly all"
    )


def relaxed_share(scan: Scan, comm: Comm) -> float:
    """Return the share of the last frame's Δφ that a function of φ explains. Collective."""
    late = replace(scan, series=scan.series.take(range(len(scan.series))[-LATE_FRAMES:]))
    aperture = detrending_aperture(late, comm)
    spectra = measure_spectra(aperture, measure_noise(late, comm), None, comm)
    if np.isnan(size := spectra.domain_size[-1]):
        return 1.0
    basis, band = aperture.basis, aperture.shells.wavenumbers[spectra.pattern[-1]].max()
    squares = basis.squared_wavenumbers
    modes = basis.analyse(aperture.field(-1)) * low_pass(squares, band)
    reach = min(MAX_WAVENUMBER_RATIO * 2 * np.pi / size, band)
    field, minus_laplacian = basis.synthesise(modes), basis.synthesise(squares * modes)
    gains, counted = low_pass(squares, reach), squares < (2 * reach) ** 2
    powers = (
        hermite_e.hermeval(field / field.std(), unit) for unit in np.eye(POLYNOMIAL_DEGREE + 1)
    )
    target, *terms = ((gains * aperture.modes(x))[counted] for x in (minus_laplacian, *powers))
    matrix = np.transpose(terms)
    rest = target - matrix @ np.linalg.lstsq(matrix, target, rcond=None)[0]
    return float(1 - rest @ rest / (target @ target + TINY))
