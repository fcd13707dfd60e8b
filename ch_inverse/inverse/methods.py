"""The methods that users choose among. Each turns an inverse problem into curves."""

from dataclasses import replace

from numpy.linalg import LinAlgError

from ..errors import SolverError, listed
from .estimates import CurveEstimate, NoModelError, ParameterEstimate
from .paper.method import solve_paper
from .paper.steps import whole_frames
from .problem import InverseProblem
from .refined.method import refine
from .refined.start import TRUSTED
from .weak.method import solve_weak

GOOD_ENOUGH = 0.003  # The expected relative error below which `auto` does not refine.
GOOD_ENOUGH_OPEN = 0.01  # The same with open edges, which limit a simulation's accuracy.


def paper(problem: InverseProblem) -> CurveEstimate:
    options = replace(problem.options, equilibrium=problem.at_rest, time_range=None)
    result = solve_paper(whole_frames(problem.runs, options), options)
    # In a single frame, what the grid does not resolve cannot be told from noise.
    if noises := [data.noise.deviation for data in problem.runs if data.noisy and len(data) > 1]:
        warning = (
            f"The data hold noise or unresolved detail of {max(noises):.2g}, and the paper's "
            "method amplifies noise so much that its result may be far off. Use the method 'auto'."
        )
        result = replace(result, warnings=(*result.warnings, warning))
    return result


def weak(problem: InverseProblem) -> CurveEstimate:
    return _tabulate(problem, _start(problem))


def refined(problem: InverseProblem) -> CurveEstimate:
    return _tabulate(problem, _try_refining(problem, _start(problem), insist=True))


def auto(problem: InverseProblem) -> CurveEstimate:
    start = _start(problem)
    enough = GOOD_ENOUGH if problem.closed else GOOD_ENOUGH_OPEN
    done = start.relative_error < enough and not start.undersampled
    if done or problem.at_rest or (start.relative_error > TRUSTED and problem.not_conserved):
        return _tabulate(problem, start)
    best = _try_refining(problem, start, insist=False)
    worse = start.relative_error < best.relative_error / 2 and not start.undersampled
    return _tabulate(problem, start if worse else best)


METHODS = {method.__name__: method for method in (auto, paper, weak, refined)}


def solve(problem: InverseProblem, method: str) -> tuple[InverseProblem, CurveEstimate]:
    """Return the problem as the fitted camera corrects it, and the curves."""
    return problem, METHODS[method](problem)


def _start(problem: InverseProblem) -> ParameterEstimate:
    try:
        return solve_weak(problem)
    except LinAlgError as error:
        advice = " ".join(problem.warnings) or "Add frames in which the pattern changes its shape."
        raise SolverError(
            f"No model was found: the fit's equations are singular. {advice}"
        ) from error


def _try_refining(
    problem: InverseProblem, start: ParameterEstimate, insist: bool
) -> ParameterEstimate:
    """Return the refined estimate, or `start` with the reason why there is none."""
    try:
        return refine(problem, start, insist)
    except SolverError as error:
        warning = f"The fit was not refined: {error}. This is the weak form's result."
        no_model = isinstance(error, NoModelError)
        return replace(start, warnings=(*start.warnings, warning), no_model=no_model)


def _tabulate(problem: InverseProblem, estimate: ParameterEstimate) -> CurveEstimate:
    """Return the curves, with a word on each frame and interval that was left out."""
    found = []
    cause = {
        "weak": "φ changes too abruptly there, or by another law than in the other frames",
        "refined": "no model that fits the other frames explains them",
    }[estimate.method]
    for run, spans in enumerate(estimate.dropped):
        if problem.runs[run].first:
            found.append(
                f"Dropped the first frame{problem.label(run)}: much of it is finer than anything "
                "in the second, as after a random or a sharp start."
            )
        if spans:
            times = listed([f"{first:g} to {last:g}" for first, last in spans])
            found.append(f"Dropped the intervals t = {times}{problem.label(run)}: {cause}.")
    if estimate.undersampled:
        found.append(
            "The motion of φ differs too much from one interval to the next for a difference "
            "quotient, so the weak form is biased. If the frames are too far apart, record more "
            "often, or use the method 'refined'."
        )
    return replace(estimate, warnings=(*estimate.warnings, *found)).tabulated()
