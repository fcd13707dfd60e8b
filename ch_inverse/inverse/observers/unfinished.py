"""Results of a fit that has not ended. They show the curves so far, and claim nothing."""

from collections.abc import Sequence
from dataclasses import replace

from ...fit import Fit
from ...results import Verdict
from ...series import Series
from ..fit_options import FitOptions
from ..monitor import Monitor
from ..solution import Failure, Solution
from ..stages.equation_error import weak_solution
from ..stages.phases import find_scale, in_grey_values, on_scale
from ..stages.preparation import prepare
from ..stages.resolution import is_segmented, is_unresolved
from ..stages.summary import summarize
from ..stages.tabulation import tabulate
from ..stages.validation import Result
from ..validation.assessment import assess

STILL_RUNNING = (
    "The fit was still running when this result was written, so its curves are not confirmed.",
    "This result is provisional. Wait for the fit to end or, if it was stopped, run it again.",
)
CUT_SHORT = (
    "The fit was cut short by its time limit, so its curves are not confirmed.",
    "This result is provisional: the fit was stopped by its time limit. Allow more time with "
    "--time-limit, or leave that out.",
)


def unfinished(fit: Fit, summary: str, advice: str) -> Fit:
    """Return the fit without any claim or judgement, since its tests are not complete."""
    assert fit.verdict is not None
    warnings = (text for text in fit.warnings if text != fit.verdict.advice)
    return replace(
        fit.unclaimed(),
        verdict=Verdict("unchecked", summary, fit.verdict.noise, advice=advice),
        warnings=(advice, *warnings),
        provisional=True,
        step=3,
        double_well=None,
        next_recording=(),
    )


def provisional_fit(
    runs: Sequence[Series], options: FitOptions, best: Solution, note: str = ""
) -> Fit:
    """Return the `best` solution so far as a fit, without any forecast. Collective."""
    fitted, options = tabulate(best), replace(options, monitor=Monitor())
    scale = find_scale(fitted, options) if options.phases else None
    fitted = on_scale(fitted, scale) if scale else fitted
    result = Result(best.problem, fitted, *assess(*fitted, check=False), scale=scale)
    summary, advice = STILL_RUNNING
    return unfinished(summarize(runs, options, result, final=False), summary, advice + note)


def preview(runs: Sequence[Series], options: FitOptions, part: str) -> Fit | None:
    """Return the weak form's result on some `runs` that are a `part` of the movie. Collective."""
    options = replace(options, monitor=Monitor())
    problem = prepare(runs, in_grey_values(options))
    if isinstance(problem, Failure) or is_segmented(problem) or is_unresolved(problem):
        return None
    weak = weak_solution(problem)
    if isinstance(weak, Failure):
        return None
    return provisional_fit(runs, options, weak, f" It rests on only {part or 'the weak form'}.")
