"""The methods that users choose among. Each turns a study into an estimate."""

from collections.abc import Callable
from dataclasses import replace

from ..errors import SolverError
from .checks import not_conserved
from .problem import Estimate
from .refined.method import solve_refined
from .solution import Solution
from .study import Study
from .weak.method import solve_weak

GOOD_ENOUGH = 0.003  # The expected relative error below which `auto` does not refine.
GOOD_ENOUGH_OPEN = 0.01  # The same with open edges, which limit a simulation's accuracy.


def paper(study: Study) -> Estimate:
    from .paper import estimate

    result = estimate(replace(study.problem, equilibrium=study.resting))
    # In a single frame, what the grid does not resolve cannot be told from noise.
    if any(movie.noisy and len(movie) > 1 for movie in study.movies):
        warning = (
            "The data are noisy, and the paper's method amplifies noise so much that its result "
            "is probably far off. Use the method 'auto'."
        )
        result = replace(result, warnings=(*result.warnings, warning))
    return result


def weak(study: Study) -> Estimate:
    return _conclude(study, solve_weak(study))


def refined(study: Study) -> Estimate:
    return _conclude(study, _refine(study, solve_weak(study), insist=True))


def auto(study: Study) -> Estimate:
    start = solve_weak(study)
    doubtful = start.settings["frames_too_far_apart"]
    closed = all(movie.canvas.closed for movie in study.movies)
    if not doubtful and start.relative_error < (GOOD_ENOUGH if closed else GOOD_ENOUGH_OPEN):
        return _conclude(study, start)
    best = _refine(study, start, insist=False)
    return _conclude(
        study, start if not doubtful and start.relative_error < best.relative_error / 2 else best
    )


METHODS: dict[str, Callable[[Study], Estimate]] = {
    "auto": auto,
    "paper": paper,
    "weak": weak,
    "refined": refined,
}


def _refine(study: Study, start: Solution, insist: bool) -> Solution:
    """Return the refined solution, or `start` with the reason why there is none."""

    def unrefined(reason: str) -> Solution:
        warning = f"The fit was not refined: {reason}. This is the weak form's result."
        return replace(start, warnings=(*start.warnings, warning))

    if study.resting:
        return unrefined("an equilibrium has no motion to simulate") if insist else start
    if not insist and start.relative_error > 0.1 and not_conserved(study.movies[0]):
        return start
    try:
        return solve_refined(study, start, insist)
    except SolverError as error:
        return unrefined(str(error))


def _conclude(study: Study, solution: Solution) -> Estimate:
    """Return the estimate, with a word on each interval that was left out."""
    settings, found = solution.settings, []
    simulated = solution.method == "refined"
    for run in range(len(study.movies)):
        spans = settings["dropped_windows" if simulated else "unresolved_intervals"][run]
        if study.movies[run].first:
            found.append(
                f"Dropped the first frame{study.label(run)}: it is a random field, which is gone "
                "long before the second."
            )
        if spans:
            listed = ", ".join(f"{first:g} to {last:g}" for first, last in spans[:6])
            cause = (
                "no model that fits the other frames explains them"
                if simulated
                else "φ changes too abruptly there for the frames to resolve"
            )
            more = f" and {len(spans) - 6} more" if len(spans) > 6 else ""
            found.append(f"Dropped the intervals t = {listed}{more}{study.label(run)}: {cause}.")
    if settings["frames_too_far_apart"] and not simulated:
        found.append(
            "The frames are too far apart for a difference quotient, so the weak form is biased. "
            "Record frames more often, or use the method 'refined'."
        )
    return replace(solution, warnings=(*solution.warnings, *found)).estimate()
