"""Whether a search by simulation, which can take many minutes, has any prospect.

The equation soon evens out μ = −γ Δφ + f(φ), so that in a late frame Δφ is nearly a function of
φ, whatever b and F are. In a view through many layers of domains it is not.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import hermite_e

from ...grid import TINY
from ...parallel import Comm
from ..data import checks
from ..data.noise import measure_noise
from ..data.prepared import PreparedSeries
from ..data.scan import Scan
from ..estimates import MIDDLE, CurveEstimate
from ..kinetics.aperture import evenly_lit
from ..kinetics.spectra import measure_spectra
from ..methods import solve
from ..problem import InverseProblem
from ..refined.start import TRUSTED
from ..spectral.filters import low_pass

DEGREE = 6  # Of the polynomial that stands for f.
REACH = 4  # Waves count up to this multiple of the pattern's wave number, where interfaces show.
LEAST_RELAXED = 0.65  # Blurred, noisy and early frames that follow the equation have over 0.8.
FEWEST_PIXELS = 1.5  # Across an interface. Under this, φ jumps from one phase to the other.
LATE_FRAMES = 3  # The last one is judged, and these show its light and its noise.


def solve_if_promising(problem: InverseProblem) -> tuple[InverseProblem, CurveEstimate]:
    """Use the method `auto`, but end at a vague weak result if no simulation is like the frames."""
    obstacles = (_obstacle(data) for data in problem.runs)
    if (
        not problem.at_rest
        and (obstacle := next(obstacles))
        and all(obstacles)
    ):
        solved, weak = solve(problem, "weak")
        if _is_vague(weak):
            warning = (
                f"The fit was not refined: {obstacle}. The method 'refined' tries all the same."
            )
            warnings, nowhere = (*weak.warnings, warning), np.zeros_like(weak.supported)
            return solved, replace(weak, no_model=True, supported=nowhere, warnings=warnings)
    return solve(problem, "auto")


def _obstacle(data: PreparedSeries) -> str | None:
    if data.shot.computed:
        return None
    if (share := relaxed_share(data.scan, data.comm)) < LEAST_RELAXED:
        return (
            f"in the last frame, a function of φ explains {share:.0%} of Δφ, and in a separation "
            "that is seen sharply and in one layer it explains nearly all"
        )
    if (pixels := checks.interface_pixels(data)) and pixels < FEWEST_PIXELS:
        return f"under {FEWEST_PIXELS} pixels lie across an interface"
    return None


def _is_vague(weak: CurveEstimate) -> bool:
    assert weak.draws is not None
    spread = np.linalg.norm(weak.draws.std(axis=0)[:, MIDDLE], axis=1)
    sizes = np.linalg.norm([weak.mobility[MIDDLE], weak.potential_curvature[MIDDLE]], axis=1)
    return bool(np.any(spread > TRUSTED * sizes))


def relaxed_share(scan: Scan, comm: Comm) -> float:
    """Return the share of the last frame's Δφ that a function of φ explains. Collective."""
    late = replace(scan, series=scan.series.take(range(len(scan.series))[-LATE_FRAMES:]))
    aperture = evenly_lit(late, comm)
    spectra = measure_spectra(aperture, measure_noise(late, comm), None, comm)
    if np.isnan(size := spectra.domain_size[-1]):
        return 1.0
    basis, band = aperture.basis, aperture.shells.wavenumbers[spectra.pattern[-1]].max()
    squares = basis.squared_wavenumbers
    modes = basis.analyse(aperture.field(-1)) * low_pass(squares, band)
    reach = min(REACH * 2 * np.pi / size, band)
    field, bending = basis.synthesise(modes), basis.synthesise(squares * modes)
    gains, counted = low_pass(squares, reach), squares < (2 * reach) ** 2
    powers = (hermite_e.hermeval(field / field.std(), unit) for unit in np.eye(DEGREE + 1))
    target, *terms = ((gains * aperture.modes(x))[counted] for x in (bending, *powers))
    matrix = np.transpose(terms)
    rest = target - matrix @ np.linalg.lstsq(matrix, target, rcond=None)[0]
    return float(1 - rest @ rest / (target @ target + TINY))
