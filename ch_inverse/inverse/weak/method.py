"""The weak method, from the moments of its equations to the error bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...functions.laws import constants_of
from ...grid import Array
from ..data.checks import backwards_error
from ..estimates import DRAWS, ParameterEstimate, Spans
from ..problem import InverseProblem
from ..terms.term import MOBILITY, REACTION
from ..terms.unknowns import Unknowns
from .assembly import Maker, RunMoments, assemble, continuum
from .columns import COLUMNS
from .formula_fit import formula_warnings, with_formulas
from .grids.discrete import Laws
from .grids.findings import NEGLIGIBLE, Allowance, held_out_share
from .grids.recognition import operators
from .pilot import WELL_DEPTH, Pilot
from .regression import Regression, WeightedEquations, first_weights

DEGREE = 20  # Of the series. The prior silences the coefficients that the data do not need.
BACKWARDS = 5  # A pilot's b that is this many deviations below zero means reversed frames,
BACKWARDS_MISFIT = 0.3  # provided that it leaves less than this share of the change.
OUTLIER = 25  # A stretch is dropped if its squared residuals are this many times the median,
OUTLIER_SHARE = 0.1  # and this share of its squared change.
BIAS_SHARE = 0.4  # Of the change that a cruder variant makes; see the benchmark of calibration.
MOST_PASSES = 4  # Over a solver's frames, each with further columns from the last one's curves.
CARRIED_OVER = 0.05  # The share of those curves' error that a pass keeps.


@dataclass(frozen=True)
class _Equations:
    """The moments of all runs, with a reaction or none, and with what a solver's `allowance` has."""

    runs: Sequence[RunMoments]
    reaction: bool
    allowance: Allowance

    def moments(self, groups: Sequence[str] | None = None, cruder: bool = False) -> list:
        groups = self.allowance.groups if groups is None else groups
        return [(x.cruder if cruder else x.moments).only(self.reaction, *groups) for x in self.runs]


def solve_weak(problem: InverseProblem) -> ParameterEstimate:
    """Fit the equation error in weak form, as the solver that made the frames had it, if any."""
    if not problem.solver:
        return _solve(problem, continuum(problem))
    unknowns = problem.first_curves
    assert unknowns is not None
    for _ in range(MOST_PASSES):
        laws = Laws.of(unknowns, problem.options.gamma)
        estimate = _solve(problem, operators(problem, problem.solver, laws))
        before, unknowns = unknowns, estimate.unknowns
        if (
            estimate.undersampled
            or CARRIED_OVER * estimate.distance(before) < estimate.relative_error / 2
        ):
            break
    return estimate


def _solve(problem: InverseProblem, make: Maker) -> ParameterEstimate:
    runs = [assemble(problem, run, make) for run in range(len(problem.runs))]
    allowance = Allowance.of(problem, runs)
    equations = _Equations(runs, REACTION in problem.laws, allowance)
    if problem.may_react and not any(run.undersampled for run in runs):
        richer = replace(equations, reaction=True)
        fewer = [run.moments.only(False, *allowance.groups, mean=True) for run in runs]
        evidence = Pilot.of(richer.moments(), problem.wavenumber, NEGLIGIBLE).evidence(fewer)
        import os

        if os.environ.get("DBG"):
            print("reaction", evidence, evidence.excess())
        equations = richer if evidence.convinces() else equations
    system, unknowns = _start(problem, equations)
    system, outliers = _without_outliers(problem, system, unknowns)
    estimate = _finish(problem, system, equations, unknowns, make)
    if constants_of(*problem.laws.values()):
        unknowns = with_formulas(estimate, problem.laws, problem.options.guesses)
        free, estimate = estimate, _finish(problem, system, equations, unknowns, make)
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


def _start(problem: InverseProblem, equations: _Equations) -> tuple[WeightedEquations, Unknowns]:
    """Return better weights, and unknowns to start from, with series in place of formulas."""
    moments = equations.moments()
    laws = {row: law for row, law in problem.laws.items() if not law.constants}
    if problem.at_rest:
        sizes = 1.0, WELL_DEPTH * problem.options.gamma * problem.wavenumber**2
        unknowns = Unknowns.of_material(problem.interval, sizes, laws)
        return first_weights(moments), unknowns.with_degree(DEGREE)
    pilot = Pilot.of(moments, problem.wavenumber)
    combination, products = np.r_[pilot.coefficients, -1], pilot.system.whole
    explained = combination @ products @ combination < BACKWARDS_MISFIT * products[-1, -1]
    if pilot.certainty < -BACKWARDS and explained:
        raise backwards_error(problem.runs[0])
    unknowns = pilot.unknowns(problem, laws)
    if MOBILITY in laws and unknowns.curves(unknowns.nodes(DEGREE))[MOBILITY].max() <= 0:
        raise InputError("The given mobility is zero on the data's range. Check the formula.")
    system = replace(pilot.system, fitted=COLUMNS + moments[0].columns.reaction)
    return system, unknowns.with_degree(DEGREE)


def _without_outliers(
    problem: InverseProblem, system: WeightedEquations, unknowns: Unknowns
) -> tuple[WeightedEquations, list[Spans]]:
    """Drop the stretches of time in which the equation fails while it holds in the others."""
    if problem.at_rest or not len(unknowns.values):
        return system, [[] for _ in system.moments]
    regression = Regression(problem.options, system.fitted)
    system, posterior, _ = regression.solve(system, unknowns, rounds=1)
    coefficients = system.completed(regression.coefficients(posterior.unknowns))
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
    problem: InverseProblem,
    system: WeightedEquations,
    equations: _Equations,
    unknowns: Unknowns,
    make: Maker,
) -> ParameterEstimate:
    if not len(unknowns.values):  # Only the constants of a formula will be unknown.
        return ParameterEstimate("weak", unknowns, np.zeros((DRAWS, 0)))
    regression, allowance = Regression(problem.options, system.fitted), equations.allowance
    system, posterior, excess = regression.solve(system, unknowns, rounds=3)
    mean, draws = posterior.average(DRAWS)
    unknowns, deviations = posterior.unknowns, posterior.best.deviations

    def step(products: Array) -> Array:
        misfit = regression.about(system, unknowns, products) * (1 / excess)
        return misfit.with_prior(unknowns.values, deviations).step(problem.options.petsc_options)

    variants = (
        (BIAS_SHARE, replace(system, moments=equations.moments(cruder=True)).whole),
        (BIAS_SHARE, system.smoother_part().whole),
        (2, system.whole + system.leak()),
        *((x, replace(system, moments=equations.moments(y)).whole) for x, y in allowance.doubts),
    )
    plain = step(system.whole)
    biases = tuple(share * (step(products) - plain) for share, products in variants)
    estimate = ParameterEstimate("weak", mean, draws, biases, posterior.regularization())
    if not problem.solver:
        return estimate
    coefficients = system.completed(regression.coefficients(mean))
    share = held_out_share(problem, make, system.moments[0].columns, coefficients)
    return replace(estimate, scheme=allowance.record, equation_error=share)
