"""The weak method, from the choice of equations to the error bands."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ...errors import InputError
from ...functions.laws import constants_of
from ...grid import Array
from ..data.checks import backwards_error
from ..data.trajectory import unbroken
from ..estimates import DRAWS, ParameterEstimate, Spans
from ..problem import InverseProblem
from ..terms.chebyshev import to_unit
from ..terms.term import MOBILITY
from ..terms.unknowns import Unknowns
from . import equations
from .formula_fit import formula_warnings, with_formulas
from .moments import Moments, accumulate
from .operator import Operator, VoxelOperator, on_own_mesh
from .regression import WELL_DEPTH, Regression, WeightedEquations, first_weights, pilot

DEGREE = 20  # Of the series. The prior silences the coefficients that the data do not need.
EXACT = 1e-3  # The expected error on the grid below which a series' own mesh is not tried too.
ORDERS = (4, 2)  # Of the rule in time: that of the fit, and that of a cruder variant.
# Noise averages out over the samples and a filter's bias does not, so the filters cut above what
# is best for φ itself: by this much more for each tenfold number of samples,
SHARPENING = 0.15
SHARPNESS = (1.3, 1.7)  # and by a factor within these limits.
CRUDER_FILTER = 0.8  # The cruder variant's cutoff, relative to that.
UNPAIRED = 0.25  # If this share of the double intervals is unresolved, instruments cost too much.
BACKWARDS = 5  # A pilot's b that is this many deviations below zero means reversed frames,
BACKWARDS_MISFIT = 0.3  # provided that it leaves less than this share of the change.
PILOT_DEGREE = 6  # The pilot is trusted up to this degree,
PILOT_NODES = (40, 4)  # at this many Chebyshev points, less this many at each end,
PILOT_FLOOR = 0.2  # and where b is above this share of its mean, since f′ is c over b.
OUTLIER = 25  # A stretch is dropped if its squared residuals are this many times the median,
OUTLIER_SHARE = 0.1  # and this share of its squared change.
BIAS_SHARE = 0.4  # Of the change that a cruder variant makes; see the benchmark of calibration.


@dataclass(frozen=True)
class RunMoments:
    """One run's moments, and those of a cruder variant, whose difference measures the bias."""

    moments: Moments
    cruder: Moments
    unresolved: Spans
    undersampled: bool
    settings: dict[str, Any]


def solve_weak(problem: InverseProblem) -> ParameterEstimate:
    """Fit the equation error in weak form.

    A series' own mesh is the better place for that if linear elements on it made the data, and the
    worse otherwise, so both it and the grid are tried.
    """
    assembly = problem.options.assembly
    estimate = _solve(problem, by_forms=assembly == "ufl")
    meshed = assembly == "auto" and all(map(on_own_mesh, problem.runs))
    if not meshed or estimate.relative_error < EXACT:
        return estimate
    return min(estimate, _solve(problem, by_forms=True), key=lambda one: one.relative_error)


def _solve(problem: InverseProblem, by_forms: bool) -> ParameterEstimate:
    runs = [_assemble(problem, run, by_forms) for run in range(len(problem.runs))]
    system, unknowns = _start(problem, [run.moments for run in runs])
    system, outliers = _without_outliers(problem, system, unknowns)
    cruder = [run.cruder for run in runs]
    estimate = _finish(problem, system, cruder, unknowns)
    if constants_of(*problem.laws.values()):
        unknowns = with_formulas(estimate, problem.laws, problem.options.guesses)
        free, estimate = estimate, _finish(problem, system, cruder, unknowns)
        estimate = replace(estimate, warnings=formula_warnings(free, estimate))
    dropped = [sorted(run.unresolved + more) for run, more in zip(runs, outliers, strict=True)]
    undersampled = any(run.undersampled for run in runs)
    settings = {
        **{name: [run.settings[name] for run in runs] for name in runs[0].settings},
        "unresolved_intervals": dropped,
        "frames_too_far_apart": undersampled,
        "degree": unknowns.degree,
    }
    return replace(estimate, dropped=dropped, undersampled=undersampled, settings=settings)


def _assemble(problem: InverseProblem, run: int, by_forms: bool) -> RunMoments:
    data, frames, options = problem.runs[run], problem.training(run), problem.options
    trajectory, noisy = data.trajectory, data.noisy
    cuts = [] if problem.at_rest else trajectory.unresolved(frames)
    undersampled = not problem.at_rest and not unbroken(frames, cuts)
    cuts = [] if undersampled else cuts
    if by_forms:
        from .forms import FormOperator

    def scheme(order: int) -> list[equations.Equation]:
        if problem.at_rest:
            return equations.resting(frames)
        found = []
        for part in unbroken(frames, cuts):
            unresolved = len(trajectory.unresolved(part[::2]))
            paired = noisy and unresolved < UNPAIRED * (len(part) / 2 - 2)
            found += equations.moving(trajectory, part, order, paired)
        return found

    def moments(sharpness: float, *orders: int) -> tuple[Operator, list[Moments]]:
        operator = (FormOperator if by_forms else VoxelOperator)(data, problem.interval, sharpness)
        task = partial(options.progress, f"Weak form{problem.label(run)}")
        return operator, accumulate(operator, [*map(scheme, orders)], data.times, data.comm, task)

    sharpness = float(np.clip(1 + SHARPENING * np.log10(data.scan.sample_count), *SHARPNESS))
    if noisy:
        operator, (main,) = moments(sharpness, ORDERS[0])
        _, (cruder,) = moments(CRUDER_FILTER * sharpness, ORDERS[1])
    else:
        operator, (main, cruder) = moments(sharpness, *ORDERS)
    settings = {
        "assembly": "ufl" if by_forms else "voxel",
        "filter_cutoff": sharpness * float(np.median(data.cutoffs)) if noisy else None,
        "test_functions": len(operator.tests.rows),
        "test_wavenumber": float(operator.tests.reach),
        "equations_in_time": int(main.counts[:, 0].sum()) // operator.tests.shells[0].stop,
        "instruments": main.paired,
    }
    spans = [data.times[list(cut)].tolist() for cut in cuts]
    return RunMoments(main, cruder, spans, undersampled, settings)


def _start(problem: InverseProblem, moments: list[Moments]) -> tuple[WeightedEquations, Unknowns]:
    """Return better weights, and unknowns to start from, with series in place of formulas."""
    gamma, interval, system = problem.options.gamma, problem.interval, first_weights(moments)
    wavenumber = float(np.mean([data.scales.wavenumber for data in problem.runs]))
    curvature = WELL_DEPTH * gamma * wavenumber**2
    laws = {row: law for row, law in problem.laws.items() if not law.constants}
    if problem.at_rest:
        return system, Unknowns.of_material(interval, (1.0, curvature), laws).with_degree(DEGREE)
    system, coefficients, certainty = pilot(system, wavenumber)
    combination, products = np.r_[coefficients, -1], system.whole
    explained = combination @ products @ combination < BACKWARDS_MISFIT * products[-1, -1]
    if certainty < -BACKWARDS and explained:
        raise backwards_error(problem.runs[0])
    size = abs(system.level) / gamma
    unknowns = Unknowns.of_material(interval, (size, curvature), laws).with_degree(PILOT_DEGREE)
    s = unknowns.nodes(*PILOT_NODES)
    series = np.sign(system.level) * coefficients.reshape(2, -1).T
    scaled, interdiffusion = chebyshev.chebval(to_unit(interval, s), series)
    mobility = np.maximum(scaled / gamma, PILOT_FLOOR * size)
    if MOBILITY in laws and laws[MOBILITY](s).max() <= 0:
        raise InputError("The given mobility is zero on the data's range. Check the formula.")
    curves = np.array([mobility, interdiffusion / mobility])
    return system, unknowns.resembling(curves, s).with_degree(DEGREE)


def _without_outliers(
    problem: InverseProblem, system: WeightedEquations, unknowns: Unknowns
) -> tuple[WeightedEquations, list[Spans]]:
    """Drop the stretches of time in which the equation fails while it holds in the others."""
    if problem.at_rest or not len(unknowns.values):
        return system, [[] for _ in system.moments]
    regression = Regression(problem.options)
    system, posterior, _ = regression.solve(system, unknowns, rounds=1)
    coefficients = regression.coefficients(posterior.unknowns)
    weights, spans = [], []
    for moments, old in zip(system.moments, system.weights, strict=True):
        typical = np.median(old, axis=0)
        squares = moments.squared_residuals(coefficients) @ typical
        levels = squares / moments.counts.sum(axis=1)
        bad = levels > OUTLIER * np.median(levels)
        bad &= squares > OUTLIER_SHARE * moments.squared_changes @ typical
        weights.append(old * ~bad[:, None])
        spans.append(moments.spans[bad].tolist())
    return replace(system, weights=weights), spans


def _finish(
    problem: InverseProblem, system: WeightedEquations, cruder: list[Moments], unknowns: Unknowns
) -> ParameterEstimate:
    if not len(unknowns.values):  # Only the constants of a formula will be unknown.
        return ParameterEstimate("weak", unknowns, np.zeros((DRAWS, 0)))
    regression = Regression(problem.options)
    system, posterior, excess = regression.solve(system, unknowns, rounds=3)
    mean, draws = posterior.average(DRAWS)
    unknowns, deviations = posterior.unknowns, posterior.best.deviations

    def step(products: Array) -> Array:
        misfit = regression.about(system, unknowns, products) * (1 / excess)
        return misfit.with_prior(unknowns.values, deviations).step(problem.options.petsc_options)

    variants = (
        (BIAS_SHARE, replace(system, moments=cruder).whole),
        (BIAS_SHARE, system.smoother_part().whole),
        (2, system.whole + system.leak()),
    )
    plain = step(system.whole)
    biases = tuple(share * (step(products) - plain) for share, products in variants)
    return ParameterEstimate("weak", mean, draws, biases, posterior.regularization())
