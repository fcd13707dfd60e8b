"""The stage "equation error": the first curves, from the frames' own derivatives."""

from dataclasses import replace
from typing import NamedTuple

from numpy.linalg import LinAlgError

from ...errors import ChInverseError, InputError, SolverError, UnfittableError
from ..camera_record import with_camera
from ..objectives.paper.method import solve_paper
from ..objectives.paper.steps import whole_frames
from ..objectives.weak.method import solve_weak
from ..problem import InverseProblem
from ..solution import Failure, FittedCurves, Solution

WEAK_SECONDS_PER_SAMPLE = 8e-7  # On one core of the reference machine.
PAPER_SLOWDOWN = 8  # The method `paper` takes this many times as long as the weak form.


class Start(NamedTuple):
    """The weak result on the frames as they stand, and the one to refine.

    The `best` one has the suspected faults of the camera corrected, if that lowers its error.
    """

    plain: Solution
    best: Solution


def fit_equation_error(problem: InverseProblem) -> Start | FittedCurves | Failure:
    """Return a start for the refinement or, for the method `paper`, the curves. Collective."""
    problem.options.monitor.begin("equation error")
    if problem.options.method == "paper":
        return _paper(problem)
    if problem.options.method == "weak" or _stays_weak(problem):
        solution = weak_solution(problem)
        return solution if isinstance(solution, Failure) else Start(solution, solution)
    return weak_start(problem)


def weak_start(problem: InverseProblem) -> Start | Failure:
    """Solve the weak form on as many frames as a start needs, with and without the suspicions."""
    options = problem.options
    if problem.samples > (most := options.policy.max_start_samples):
        problem = replace(problem, options=replace(options, weak_samples=most))
    decisive = problem.samples > options.policy.decisive_samples and problem.distorted
    # Fluctuations spoil the weak form so much that its errors cannot judge a suspicion.
    if (decisive or problem.fluctuates) and (other := _suspected(problem)):
        return Start(other, other)
    try:
        plain = weak_solution(problem)
    except InputError:  # A formula may be undefined on the frames until their faults are corrected.
        if other := _suspected(problem):
            return Start(other, other)
        raise
    if isinstance(plain, Failure):
        return Start(other, other) if (other := _suspected(problem)) else plain
    options.monitor.offer(lambda: plain)
    if problem.at_rest or (is_good_enough(plain) and not problem.distorted):
        return Start(plain, plain)
    in_time = problem.has_suspected_faults and options.monitor.has_time_for(
        2 * weak_seconds(problem)
    )
    if not (in_time and (other := _suspected(problem))):
        return Start(plain, plain)
    without, corrected = plain.estimate.relative_error, other.estimate.relative_error
    better = corrected <= without or without >= options.policy.uninformative_error
    options.monitor.record(
        f"started {'with' if better else 'without'} the suspected faults corrected",
        f"The expected error is {corrected:.2%} with that correction, and {without:.2%} without.",
        error_with=corrected,
        error_without=without,
    )
    return Start(plain, other if better else plain)


def weak_solution(problem: InverseProblem) -> Solution | Failure:
    """Solve the weak form, and record the terms that it tested. Collective."""
    try:
        estimate = solve_weak(problem)
    except (UnfittableError, SolverError) as failure:
        return Failure(failure)
    except LinAlgError:
        advice = (
            " ".join(problem.warnings()) or "Add frames in which the pattern changes its shape."
        )
        return Failure(
            SolverError(f"No model was found: the fit's equations are singular. {advice}")
        )
    monitor, error = problem.options.monitor, estimate.relative_error
    for selection in estimate.selections:
        selection.report(monitor)
    spacing = " The frames lie too far apart for it, so it is biased." * estimate.undersampled
    monitor.record(
        f"solved the weak form{' on corrected frames' * problem.distorted}",
        f"The expected error of its curves is {error:.2%}.{spacing}",
        expected_error=error,
    )
    return Solution(problem, estimate)


def weak_seconds(problem: InverseProblem) -> float:
    samples = min(problem.samples, problem.options.weak_samples)
    return WEAK_SECONDS_PER_SAMPLE * samples / problem.options.comm.size


def good_enough_error(solution: Solution) -> float:
    """Return the expected error below which a refinement is not worth its time."""
    (problem, estimate), policy = solution, solution.problem.options.policy
    if estimate.scheme and not any(data.noisy for data in problem.runs):
        # A simulation that lacks a part of the solver's scheme would be worse than its weak form.
        return policy.good_enough_error if estimate.simulable else policy.trusted_start_error
    roomy = problem.closed or problem.samples > policy.max_start_samples
    return policy.good_enough_error if roomy else policy.good_enough_open_error


def is_good_enough(solution: Solution) -> bool:
    estimate = solution.estimate
    return estimate.relative_error < good_enough_error(solution) and not estimate.undersampled


def _stays_weak(problem: InverseProblem) -> bool:
    return problem.unfitted_fluctuations and problem.options.method == "auto"


def _suspected(problem: InverseProblem) -> Solution | None:
    """Return the weak result with the suspected faults corrected, if there are any and it works."""
    if not problem.has_suspected_faults:
        return None
    try:
        other = weak_solution(problem.with_suspected_faults())
    except ChInverseError:  # A formula or a mask may not suit the corrected frames.
        return None
    return None if isinstance(other, Failure) else other


def _paper(problem: InverseProblem) -> FittedCurves | Failure:
    options = replace(problem.options, equilibrium=problem.at_rest, time_range=None)
    options.monitor.expect("Solving", PAPER_SLOWDOWN * weak_seconds(problem))
    try:
        curves = solve_paper(whole_frames(problem.runs, options), options)
    except (UnfittableError, SolverError) as error:
        return Failure(error)
    if chosen := curves.regularization:
        evidence = f"The rule for it is: {chosen.rule}."
        options.monitor.record(
            f"used the paper's method with α = {chosen.alpha:.3g}", evidence, alpha=chosen.alpha
        )
    # In a single frame, what the grid does not resolve cannot be told from noise.
    if noises := [data.noise.deviation for data in problem.runs if data.noisy and len(data) > 1]:
        warning = (
            f"The data hold noise or unresolved detail of {max(noises):.2g}, and the paper's "
            "method amplifies noise so much that its result may be far off. Use the method 'auto'."
        )
        curves = replace(curves, warnings=(*curves.warnings, warning))
    return FittedCurves(problem, with_camera(problem, curves, None))
