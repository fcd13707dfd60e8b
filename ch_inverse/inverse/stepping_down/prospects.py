"""Whether a search by simulation, which can take many minutes, has any prospect.

The equation soon evens out μ = −γ Δφ + f(φ), so that in a late frame Δφ is nearly a function of
φ, whatever b and F are. In a view through many layers of domains it is not.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import hermite_e

from ...grid import TINY
from ...parallel import Comm
from ..data.noise import measure_noise
from ..data.scan import Scan
from ..estimates import MIDDLE, CurveEstimate
from ..kinetics.aperture import evenly_lit
from ..kinetics.spectra import measure_spectra
from ..methods import solve
from ..problem import InverseProblem
from ..spectral.filters import low_pass

DEGREE = 6  # Of the polynomial that stands for f.
REACH = 4  # Waves count up to this multiple of the pattern's wave number, where interfaces show.
LEAST_RELAXED = 0.65  # Blurred, noisy and early frames that follow the equation have over 0.8.
VAGUE = 0.25  # Curves with this relative error are no start for a search.
LATE_FRAMES = 3  # The last one is judged, and these show its light and its noise.


def solve_if_promising(problem: InverseProblem) -> tuple[InverseProblem, CurveEstimate]:
    """Use the method `auto`, but end at a vague weak result if the frames are like no solution."""
    if problem.at_rest:
        return solve(problem, "auto")
    share = max(relaxed_share(data.scan, data.comm) for data in problem.runs)
    if share < LEAST_RELAXED:
        solved, weak = solve(problem, "weak")
        assert weak.draws is not None
        spread = np.linalg.norm(weak.draws.std(axis=0)[:, MIDDLE], axis=1)
        sizes = np.linalg.norm([weak.mobility[MIDDLE], weak.potential_curvature[MIDDLE]], axis=1)
        if np.any(spread > VAGUE * sizes):
            warning = (
                f"The fit was not refined: in the last frame, a function of φ explains {share:.0%} "
                "of Δφ, and in a separation that is seen sharply and in one layer it explains "
                "nearly all. The method 'refined' tries all the same."
            )
            return solved, replace(weak, no_model=True, warnings=(*weak.warnings, warning))
    return solve(problem, "auto")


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
