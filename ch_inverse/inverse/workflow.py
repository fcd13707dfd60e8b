"""The stages of `identify`, from top to bottom. docs/method.md describes each."""

from collections.abc import Sequence

from ..fit import Fit
from ..series import Series
from .fit_options import FitOptions
from .solution import Failure
from .stages.double_well import try_double_well
from .stages.equation_error import fit_equation_error
from .stages.fluctuations import fit_fluctuations
from .stages.formula_check import check_formulas
from .stages.phases import apply_phases, in_grey_values
from .stages.preparation import prepare
from .stages.refinement import refine
from .stages.resolution import is_segmented, is_unresolved
from .stages.solver import recognise_solver
from .stages.summary import interfaces_only, kinetics_only, summarize
from .stages.validation import find_causes, validate


def run_workflow(runs: Sequence[Series], options: FitOptions) -> Fit:
    """Return a fit that claims only what the runs support. Collective."""
    problem = prepare(runs, in_grey_values(options))
    if isinstance(problem, Failure):
        return kinetics_only(runs, options, problem)
    if reason := is_segmented(problem):
        return interfaces_only(runs, options, problem, reason)

    problem, curves = fit_fluctuations(problem)
    if curves is None:
        problem = recognise_solver(problem)
        if reason := is_unresolved(problem):
            return interfaces_only(runs, options, problem, reason)
        start = fit_equation_error(problem)
        if isinstance(start, Failure):
            return kinetics_only(runs, options, start)
        curves = refine(start)

    result = validate(problem, curves)
    result = find_causes(result)
    result = check_formulas(result)
    result = try_double_well(result)
    result = apply_phases(result, options)
    return summarize(runs, options, result)
