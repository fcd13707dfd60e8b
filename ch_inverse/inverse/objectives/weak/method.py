"""The weak-form (equation error) method: a weighted regression, and its error bands.

For smooth test functions v, the Cahn–Hilliard equation reads

    (∂ₜφ, v) = (γb ∇Δφ − c ∇φ, ∇v),  with c = b f′.

The equation is linear in γb and c, so the fit needs no simulation. Noisy frames are fitted with
instrumental variables. Systematic errors are estimated by repeating the last step on variants of
the equations. If a known solver made the frames, its discrete equation replaces the continuous one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....functions.laws import constants_of
from ....grid import Array
from ....results import Z_95
from ...data.checks import backwards_error
from ...estimates import DRAWS, ParameterEstimate, Spans
from ...inference.lack_of_fit import bias_variance
from ...inference.selection import Selection, select
from ...inference.unknowns import Unknowns
from ...problem import InverseProblem, Solver
from ...rows import FURTHER, MOBILITY
from .assembly import Maker, RunMoments, assemble, columns_for, continuum
from .column_test import ColumnTerm, ColumnTest
from .first_guess import first_guess
from .formula_fit import formula_warnings, with_formulas
from .grids.discrete import GRID
from .grids.findings import SchemeTerms, held_out_share
from .grids.guess import Guess
from .grids.recognition import operators
from .moments import Moments
from .objective import reweighted_regression
from .operator import MIN_TEST_SHELLS
from .pilot import WELL_DEPTH, Pilot
from .weighting import WeightedEquations, first_weights

CURVE_DEGREE = 20  # The Chebyshev degree of the curves. The prior suppresses unneeded coefficients.
# The error bands include this share of the change that a cruder variant of the equations makes to
# the result. See the benchmark of calibration.
BIAS_SHARE = 0.4
# The error bands include this share of the change that another choice of a solver's terms makes.
# The share exceeds `BIAS_SHARE` because that change is scatter as well as bias.
ALTERNATIVE_SCHEME_SHARE = 0.7
MAX_LINEARIZATIONS = 5  # The most linearizations of the further terms. Two are usually enough.
# Each pass over a solver's frames is linearized about the curves of the previous pass.
MAX_PASSES = 6
USUAL_PASSES = 3  # After this many passes, changes within the curves' error are only scatter.
INHERITED_ERROR_SHARE = 0.3  # A pass keeps this share of the error of the curves it started from.
TOLERANCE = 1e-3  # A smaller relative change or error of the curves is not worth another pass.


@dataclass(frozen=True)
class _Equations:
    """The moments of all runs in the columns that are needed, and variants of them for the bands.

    Attributes:
        alternatives: The moments of all runs, for each rejected choice of a solver's terms.
        sources: The test of the optional sources.
    """

    runs: Sequence[RunMoments]
    scheme_terms: SchemeTerms
    alternatives: Sequence[list[Moments]]
    sources: Selection[ColumnTerm]

    @classmethod
    def of(cls, problem: InverseProblem, make: Maker, unknown_stencil: bool) -> "_Equations":
        runs = [assemble(problem, run, make) for run in range(len(problem.runs))]
        scheme_terms = SchemeTerms.of(problem, runs, unknown_stencil)
        groups = scheme_terms.groups
        sources = _select_sources(problem, runs, groups)
        unused = {*problem.candidates} - {term.source for term in sources.kept}
        alternatives = [
            [run.moments.only(*x, without=unused) for run in runs]
            for x in scheme_terms.alternatives
        ]
        runs = [
            replace(
                x,
                moments=x.moments.only(*groups, without=unused),
                cruder=x.cruder.only(*groups, without=unused),
            )
            for x in runs
        ]
        return cls(runs, scheme_terms, alternatives, sources)


def _select_sources(
    problem: InverseProblem, runs: Sequence[RunMoments], groups: Sequence[str]
) -> Selection[ColumnTerm]:
    """Test the optional sources. On frames too far apart, any term would fit the error in time."""
    policy, terms = problem.options.policy, [*map(ColumnTerm.of_source, problem.candidates)]
    if any(run.undersampled for run in runs):
        return Selection([], [])
    margin = 1 if any(data.noisy for data in problem.runs) else policy.exact_data_margin
    test = ColumnTest(problem, [run.moments for run in runs], terms, groups, margin)
    selection = select(terms, test, policy)
    # In frames that follow an Allen–Cahn equation, a source would stand for the relaxation.
    return Selection([], []) if selection.kept and problem.allen_cahn_finding() else selection


class _Solution(NamedTuple):
    """An estimate, and the changes to the coefficients of the `grid`'s errors, if fitted."""

    estimate: ParameterEstimate
    grid: Array | None


def solve_weak(problem: InverseProblem) -> ParameterEstimate:
    """Fit the weak form of the equation, discretized as by the frames' solver if one is known."""
    if problem.solver:
        return _on_solver_grid(problem, problem.solver)
    guess = first_guess(problem)
    for done in range(MAX_LINEARIZATIONS):
        make = continuum(problem, columns_for(problem, guess))
        estimate = _solve(problem, make, first_pass=done == 0).estimate
        if guess is None:
            return estimate
        # A linearization errs by about the square of the step that is taken from it.
        error = estimate.unknowns.change_from(guess).max() ** 2
        if error < estimate.relative_error / 2 and _further_settled(estimate, guess):
            break
        if not problem.options.monitor.has_time_for(0):
            break
        guess = estimate.unknowns
    return replace(estimate, min_error=max(estimate.min_error, min(error, 1.0)))


def _further_settled(estimate: ParameterEstimate, guess: Unknowns) -> bool:
    """Return whether the parameters of the further terms stayed within their errors.

    A small term is nonlinear on the scale of its own parameters, and not on that of diffusion.
    """
    rows = slice(FURTHER, len(guess.required))
    steps = estimate.curves[rows] - guess.curves(estimate.s)[rows]
    errors = estimate.curve_draws[:, rows].std(axis=0)
    return bool((np.linalg.norm(steps, axis=1) <= Z_95 * np.linalg.norm(errors, axis=1)).all())


def _on_solver_grid(problem: InverseProblem, solver: Solver) -> ParameterEstimate:
    """Fit a solver's discrete equation, and linearize it anew until the curves converge."""
    guess, unknown_stencil = Guess(solver.curves.on(problem.interval), problem.options.gamma), False
    for done in range(1, MAX_PASSES + 1):
        make = operators(problem, solver, guess)
        estimate, grid = _solve(
            problem, make, first_pass=done == 1, unknown_stencil=guess.grid is not None
        )
        change, noisy = estimate.distance(guess.unknowns), any(x.noisy for x in problem.runs)
        if estimate.undersampled or change < max(TOLERANCE, noisy * estimate.relative_error):
            return estimate
        if done >= USUAL_PASSES and change < estimate.relative_error:
            break
        if not problem.options.monitor.has_time_for(0):
            break
        if guess.grid is not None:
            grid = guess.grid + grid
        # A poor guess can pass for an unknown stencil, so two passes must find one.
        guess, unknown_stencil = (
            Guess(estimate.unknowns, guess.gamma, grid if unknown_stencil else None),
            grid is not None,
        )
    return replace(estimate, min_error=max(estimate.min_error, INHERITED_ERROR_SHARE * change))


def _solve(
    problem: InverseProblem, make: Maker, first_pass: bool, unknown_stencil: bool = False
) -> _Solution:
    """Assemble and fit the equations of one linearization."""
    equations = _Equations.of(problem, make, unknown_stencil)
    runs, scheme_terms = equations.runs, equations.scheme_terms
    system, unknowns = _start(problem, equations, first_pass)
    system, outliers = _without_outliers(problem, system, unknowns)
    system, estimate = _on_best_shells(problem, system, equations, unknowns)
    if constants_of(*problem.laws.values()):
        unknowns = with_formulas(estimate, problem.laws, problem.options.guesses)
        free, estimate = estimate, _estimate_with_biases(problem, system, equations, unknowns)
        estimate = replace(estimate, warnings=formula_warnings(free, estimate))
    dropped = [sorted(run.unresolved + more) for run, more in zip(runs, outliers, strict=True)]
    undersampled = any(run.undersampled for run in runs)
    settings = {
        **{name: [run.settings[name] for run in runs] for name in runs[0].settings},
        "unresolved_intervals": dropped,
        "frames_too_far_apart": undersampled,
        "degree": unknowns.degree,
    }
    estimate = replace(
        estimate,
        dropped=dropped,
        undersampled=undersampled,
        settings=settings,
        selections=(scheme_terms.steps, equations.sources),
    )
    if not problem.solver:
        return _Solution(estimate, None)
    columns = system.moments[0].columns
    coefficients = system.completed(columns.coefficients(estimate.unknowns, problem.options.gamma))
    estimate = replace(
        estimate,
        scheme=scheme_terms.record,
        equation_error=held_out_share(problem, make, columns, coefficients),
        simulable=scheme_terms.simulable,
    )
    grid = coefficients[columns.of(GRID)] if GRID in scheme_terms.groups else None
    return _Solution(estimate, grid)


def _start(
    problem: InverseProblem, equations: _Equations, first_pass: bool
) -> tuple[WeightedEquations, Unknowns]:
    """Return the weighted equations and the starting unknowns, with series in place of formulas.

    Only the `first_pass` can show that time runs backwards. In a later one, a negative mobility
    may come from the curves about which the equations were linearized.
    """
    moments = [run.moments for run in equations.runs]
    laws = problem.fixed_laws
    if problem.at_rest:
        sizes = 1.0, WELL_DEPTH * problem.options.gamma * problem.wavenumber**2
        unknowns = Unknowns.of_material(problem.interval, sizes, laws)
        return first_weights(moments), unknowns.with_degree(CURVE_DEGREE)
    pilot = Pilot.of(moments, problem.wavenumber)
    combination, products = np.r_[pilot.coefficients, -1], pilot.system.whole
    policy, misfit = problem.options.policy, combination @ products @ combination
    explained = misfit < policy.max_reversed_time_misfit * products[-1, -1]
    if first_pass and pilot.z_score < -policy.reversed_time_z_score and explained:
        raise backwards_error(problem.runs[0])
    unknowns = pilot.unknowns(problem, laws)
    if MOBILITY in laws and unknowns.curves(unknowns.nodes(CURVE_DEGREE))[MOBILITY].max() <= 0:
        raise InputError("The given mobility is zero on the data's range. Check the formula.")
    system = replace(pilot.system, fitted=moments[0].columns.fitted)
    return system, unknowns.with_degree(CURVE_DEGREE)


def _without_outliers(
    problem: InverseProblem, system: WeightedEquations, unknowns: Unknowns
) -> tuple[WeightedEquations, list[Spans]]:
    """Drop the stretches of time in which the equation fails while it holds in the others."""
    if problem.at_rest or not len(unknowns.values):
        return system, [[] for _ in system.moments]
    objective, posterior = reweighted_regression(problem.options, system, unknowns, rounds=1)
    system = objective.system
    coefficients = system.completed(objective.coefficients(posterior.unknowns))
    policy = problem.options.policy
    weights, spans = [], []
    for moments, old in zip(system.moments, system.weights, strict=True):
        typical = np.median(old, axis=0)
        squares = moments.squared_residuals(coefficients) @ typical
        levels = squares / moments.counts.sum(axis=1)
        bad = levels > policy.outlier_residual_ratio * np.median(levels)
        bad &= squares > policy.min_outlier_share * moments.squared_changes @ typical
        weights.append(old * ~bad[:, None])
        spans.append(moments.spans[bad].tolist())
    return replace(system, weights=weights), spans


def _on_best_shells(
    problem: InverseProblem, system: WeightedEquations, equations: _Equations, unknowns: Unknowns
) -> tuple[WeightedEquations, ParameterEstimate]:
    """Leave out the roughest shells of test functions while that clearly lessens the error.

    On a solver's noise-free frames, the residuals of rough test functions are systematic, so they
    do not average out. In 3D the rough test functions far outnumber the smooth ones.
    """
    estimate = _estimate_with_biases(problem, system, equations, unknowns)
    if not problem.solver or any(data.noisy for data in problem.runs):
        return system, estimate
    while estimate.relative_error > TOLERANCE and min(system.shells) > MIN_TEST_SHELLS:
        trial = _estimate_with_biases(
            problem, smoother := system.smoother_part(), equations, unknowns
        )
        if problem.options.policy.min_solver_gain * trial.relative_error > estimate.relative_error:
            break
        system, estimate = smoother, trial
    return system, estimate


def _estimate_with_biases(
    problem: InverseProblem, system: WeightedEquations, equations: _Equations, unknowns: Unknowns
) -> ParameterEstimate:
    """Solve the regression, and estimate its biases from variants of the equations."""
    if not len(unknowns.values):  # Only the constants of a formula will be unknown.
        return ParameterEstimate("weak", unknowns, np.zeros((DRAWS, 0)))
    objective, posterior = reweighted_regression(problem.options, system, unknowns, rounds=3)
    system, step = objective.system, partial(objective.step, posterior.unknowns)
    mean, draws = posterior.average(DRAWS)
    variants = (
        (BIAS_SHARE, replace(system, moments=[x.cruder for x in equations.runs]).own),
        (BIAS_SHARE, system.smoother_part().own),
        (2, system.own + system.leak() / problem.options.comm.size),
        *(
            (ALTERNATIVE_SCHEME_SHARE, replace(system, moments=x).own)
            for x in equations.alternatives
        ),
    )
    plain = step(system.own)
    biases = tuple(share * (step(products) - plain) for share, products in variants)
    parts = [objective.misfit(posterior.unknowns, x) * objective.excess for x in system.parts()]
    lack = bias_variance(parts, posterior.unknowns.values, objective.deviations) / objective.excess
    return ParameterEstimate(
        "weak", mean, draws, biases, posterior.regularization(), lack_of_fit=lack
    )
