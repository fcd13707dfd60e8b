"""The weak method, from the choice of equations to the error bands."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ...errors import InputError
from ...functions.laws import as_law
from ...grid import Array
from ..checks import backwards_error
from ..constants import formula_warnings, with_formulas
from ..data.pace import stretches
from ..parameters import Parameters
from ..solution import DRAWS, Solution
from ..study import Study, has_constants
from . import equations
from .moments import Moments, accumulate
from .operator import Operator, VoxelOperator, on_own_mesh
from .solve import Fitter, System, first_weights, pilot

SERIES_DEGREE = 20
# The bias is taken as this share of the change that a cruder variant makes. The benchmark of
# calibration checks it.
BIAS_SHARE = 0.4


@dataclass(frozen=True)
class Assembled:
    """One run's moments, and those of a cruder variant, whose difference measures the bias."""

    moments: Moments
    cruder: Moments
    unresolved: list[tuple[float, float]]
    hopeless: bool
    settings: dict[str, Any]


def solve_weak(study: Study) -> Solution:
    """Fit the equation error in weak form.

    A series' own mesh is the better place for that if linear elements on it made the data, and the
    worse otherwise, so both it and the grid are tried.
    """
    solution = _solve(study)
    meshed = study.problem.assembly == "auto" and all(map(on_own_mesh, study.movies))
    if not meshed or solution.relative_error < 1e-3:
        return solution
    other = _solve(replace(study, problem=replace(study.problem, assembly="ufl")))
    return min(solution, other, key=lambda one: one.relative_error)


def _solve(study: Study) -> Solution:
    runs = [_assemble(study, run) for run in range(len(study.movies))]
    system, parameters, unknowns = _start(study, [run.moments for run in runs])
    system, outliers = _without_outliers(study, system, parameters, unknowns)
    cruder = [run.cruder for run in runs]
    solution = _finish(study, system, cruder, parameters, unknowns)
    if any(map(has_constants, study.laws)):
        laws = (parameters.laws[0], study.laws[1]) if study.resting else study.laws
        parameters = with_formulas(solution, laws, study.problem.guesses)
        unknowns = parameters.nearest(solution.curves, solution.s)
        free, solution = solution, _finish(study, system, cruder, parameters, unknowns)
        solution = replace(solution, warnings=formula_warnings(free, solution))
    dropped = [sorted(run.unresolved + more) for run, more in zip(runs, outliers, strict=True)]
    settings = {
        **{name: [run.settings[name] for run in runs] for name in runs[0].settings},
        "unresolved_intervals": [[list(span) for span in spans] for spans in dropped],
        "frames_too_far_apart": any(run.hopeless for run in runs),
    }
    return replace(solution, settings=settings)


def _operator(study: Study, run: int, sharpness: float) -> Operator:
    movie = study.movies[run]
    if study.problem.assembly == "ufl":
        from .forms import FormOperator

        return FormOperator(movie, study.interval, sharpness)
    return VoxelOperator(movie, study.interval, sharpness)


def _assemble(study: Study, run: int) -> Assembled:
    movie, frames, problem = study.movies[run], study.training(run), study.problem
    pace, noisy = movie.pace, movie.noisy
    cuts = [] if study.resting else pace.unresolved(frames)
    hopeless = not study.resting and not stretches(frames, cuts)
    cuts = [] if hopeless else cuts

    def scheme(points: int) -> list[equations.Equation]:
        if study.resting:
            return equations.resting(frames)
        found = []
        for part in stretches(frames, cuts):
            paired = noisy and 4 * len(pace.unresolved(part[::2])) < len(part) / 2 - 2
            found += equations.moving(pace, part, points, paired)
        return found

    def moments(sharpness: float, *orders: int) -> tuple[Operator, list[Moments]]:
        operator = _operator(study, run, sharpness)
        task = partial(problem.progress, f"Weak form{study.label(run)}")
        return operator, accumulate(
            operator, list(map(scheme, orders)), pace.times, problem.comm, task
        )

    # Noise averages out over the samples and a filter's bias does not, so with many samples the
    # filters cut well above what is best for φ itself.
    sharpness = float(np.clip(1 + 0.15 * np.log10(movie.sample_count), 1.3, 1.7))
    if noisy:
        (operator, (main,)), (_, (cruder,)) = moments(sharpness, 4), moments(0.8 * sharpness, 2)
    else:
        operator, (main, cruder) = moments(sharpness, 4, 2)
    settings = {
        "assembly": "voxel" if isinstance(operator, VoxelOperator) else "ufl",
        "filter_cutoff": sharpness * float(np.median(movie.cutoffs)) if noisy else None,
        "test_functions": len(operator.tests.rows),
        "test_wavenumber": float(operator.tests.reach),
        "equations_in_time": int(main.counts[:, 0].sum()) // operator.tests.shells[0].stop,
        "instruments": main.paired,
    }
    spans = [(float(pace.times[first]), float(pace.times[last])) for first, last in cuts]
    return Assembled(main, cruder, spans, hopeless, settings)


def _start(study: Study, moments: list[Moments]) -> tuple[System, Parameters, Array]:
    """Return first weights, the scales of b and f′, and unknowns to start from."""
    gamma = study.problem.gamma
    wavenumber = float(np.mean([movie.wavenumber for movie in study.movies]))
    curvature = 3 * gamma * wavenumber**2
    system = first_weights(moments)
    mobility_law, curvature_law = (None if has_constants(law) else law for law in study.laws)
    if study.resting:
        laws = (as_law(1, "mobility"), curvature_law)
        parameters = Parameters(study.interval, (1.0, curvature), SERIES_DEGREE, laws)
        return system, parameters, np.zeros(len(parameters.owners))
    system, coefficients, certainty = pilot(system, wavenumber)
    combination, products = np.r_[coefficients, -1], system.whole
    explained = combination @ products @ combination < 0.3 * products[-1, -1]
    if certainty < -5 and explained:
        raise backwards_error(study.movies[0])
    size = abs(system.level) / gamma
    parameters = Parameters(study.interval, (size, curvature), 6, (mobility_law, curvature_law))
    s = parameters.nodes(40)[4:-4]
    series = np.sign(system.level) * coefficients.reshape(2, -1).T
    scaled, interdiffusion = chebyshev.chebval(parameters.unit(s), series)
    mobility = np.maximum(scaled / gamma, size / 5)
    if mobility_law is not None and mobility_law(s).max() <= 0:
        raise InputError("The given mobility is zero on the data's range. Check the formula.")
    unknowns = parameters.nearest(np.array([mobility, interdiffusion / mobility]), s)
    return system, *parameters.with_degree(SERIES_DEGREE, unknowns)


def _without_outliers(
    study: Study, system: System, parameters: Parameters, unknowns: Array
) -> tuple[System, list[list[tuple[float, float]]]]:
    """Drop the stretches of time in which the equation fails while it holds in the others."""
    if study.resting or not len(unknowns):
        return system, [[] for _ in system.moments]
    fitter = Fitter(study.problem, parameters)
    system, posterior, _ = fitter.solve(system, unknowns, 1)
    coefficients = fitter.coefficients(posterior.unknowns)[0]
    weights, spans = [], []
    for moments, old in zip(system.moments, system.weights, strict=True):
        typical = np.median(old, axis=0)
        squares = moments.squared_residuals(coefficients) @ typical
        levels = squares / moments.counts.sum(axis=1)
        bad = (levels > 25 * np.median(levels)) & (
            squares > 0.1 * moments.squared_changes @ typical
        )
        weights.append(old * ~bad[:, None])
        spans.append([(float(first), float(last)) for first, last in moments.spans[bad]])
    return replace(system, weights=weights), spans


def _finish(
    study: Study, system: System, cruder: list[Moments], parameters: Parameters, unknowns: Array
) -> Solution:
    fitter = Fitter(study.problem, parameters)
    if not len(unknowns):  # Only the constants of a formula will be unknown.
        return Solution("weak", parameters, unknowns, np.zeros((DRAWS, 0)))
    system, posterior, excess = fitter.solve(system, unknowns, 3)
    mean, draws = posterior.average(DRAWS)
    unknowns, deviations = posterior.unknowns, posterior.best.deviations

    def step(products: Array) -> Array:
        local = fitter.about(system, unknowns, products) * (1 / excess)
        return fitter.step(local, unknowns, deviations)

    variants = (
        (BIAS_SHARE, replace(system, moments=cruder).whole),
        (BIAS_SHARE, system.smoother_half().whole),
        (2.0, system.whole + system.leak()),
    )
    biases = tuple(share * (step(products) - step(system.whole)) for share, products in variants)
    return Solution("weak", parameters, mean, draws, biases, posterior.regularization())
