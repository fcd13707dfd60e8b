"""The stage "refinement": multiple shooting from the weak form's result, where that is worth it."""

import math
from dataclasses import replace

from ...errors import SolverError
from ...parameter_block import CAMERA, ParameterBlock
from ..camera_record import unsupported
from ..inference.stops import Status, Stop
from ..objectives.shooting.method import fit_by_shooting
from ..objectives.shooting.screening import missing_terms
from ..solution import Attempt, Failure, FittedCurves, Solution
from ..validation.causes.physics import has_strong_flow
from .equation_error import Start, good_enough_error, is_good_enough, weak_seconds, weak_solution
from .feasibility import follows_allen_cahn, unlike_any_simulation
from .resolution import distinct_throughout
from .tabulation import tabulate

# What it takes on the reference machine to test for a flow, choose a start and plan the segments:
# for each sample of one frame.
SETUP_SECONDS_PER_PIXEL = 8e-5
AT_REST = Stop(Status.FAILED, "an equilibrium has no motion to simulate")


def refine(start: Start | FittedCurves) -> FittedCurves:
    """Return the curves of the best method here, or of the one that was asked for. Collective."""
    if isinstance(start, FittedCurves):
        return start
    problem = start.best.problem
    options, doubts = problem.options, list[ParameterBlock]()
    options.monitor.begin("refinement")
    if options.method == "weak":
        return _kept_weak(start.plain, "The user asked for the method 'weak'.")
    if options.method == "auto":
        if unrefined := _not_worth_trying(start):
            return unrefined
        accurate = not problem.distorted and is_good_enough(start.best)
        doubts = _doubtful_terms(start.best) if accurate else []
        if accurate and not doubts:
            return _good_enough(start.best)
    pixels = problem.runs[0].scan.sample_count
    if not options.monitor.has_time_for(SETUP_SECONDS_PER_PIXEL * pixels / options.comm.size):
        return _kept_weak(start.best, "No time is left for a refinement.")
    if options.method == "auto" and has_strong_flow(start.plain.problem):
        return _without_model(start.plain, "the material flows")
    options.monitor.offer(lambda: start.best)
    suspected = problem.distorted or any(block.family == CAMERA for block in doubts)
    attempt = _attempt(start.best, suspected)
    if attempt.solution is None:
        return _after_failure(start, attempt, suspected)
    return tabulate(attempt.solution)


def _not_worth_trying(start: Start) -> FittedCurves | None:
    """Return the weak result if a refinement could add nothing to it."""
    (plain, _), (corrected, weak) = start
    if plain.unfitted_fluctuations:
        return _kept_weak(start.plain, "Fluctuations that are not fitted would bias a refinement.")
    if plain.clamped:
        return _kept_weak(start.plain, "The solver clamps φ, and a simulation would not.")
    if plain.at_rest:
        return _kept_weak(start.plain, "An equilibrium has no motion to simulate.")
    if reason := unlike_any_simulation(start):
        problem, curves = _without_model(start.plain, reason)
        return FittedCurves(problem, replace(curves, supported=curves.supported & False))
    vague = weak.relative_error > plain.options.policy.trusted_start_error
    if vague and follows_allen_cahn(plain, corrected):
        return _kept_weak(start.plain, str(plain.allen_cahn_finding()))
    return None


def _doubtful_terms(weak: Solution) -> list[ParameterBlock]:
    """Return the terms that a simulation shows to be missing from a weak result, or idle in it.

    Frames without any noise have not been through a camera, and hide nothing from the weak form.
    """
    if not any(data.noisy for data in weak.problem.runs):
        return []
    try:
        selection = missing_terms(*weak)
    except SolverError:
        return []
    if isinstance(selection, Stop):
        return []
    selection.report(weak.problem.options.monitor, weak.problem.suffix_for)
    changed = [one.term for one in selection.findings if one.passed == one.term.on_trial]
    # A fault that the options keep out of the fit is no reason to refine.
    return [x for x in changed if not (x.family == CAMERA and x.linear)]


def _good_enough(weak: Solution) -> FittedCurves:
    """Keep the weak result. If it was made from only some of the frames, make it from all."""
    problem, error, limit = weak.problem, weak.estimate.relative_error, good_enough_error(weak)
    evidence = f"Its expected error of {error:.2%} is below the limit of {limit:.1%}."
    if problem.samples > problem.options.weak_samples:
        whole = replace(problem, options=replace(problem.options, weak_samples=math.inf))
        problem.options.monitor.expect("Taking the weak form of all frames", weak_seconds(whole))
        if problem.options.monitor.has_time_for(weak_seconds(whole)):
            weak = weak if isinstance(other := weak_solution(whole), Failure) else other
    return _kept_weak(weak, evidence, expected_error=error, limit=limit)


def _attempt(weak: Solution, suspected: bool) -> Attempt:
    problem, error = weak.problem, weak.estimate.relative_error
    if problem.at_rest:
        return Attempt(None, AT_REST)
    asked = "The user asked for it. " * (problem.options.method == "refined")
    camera = ", and a camera may have to be fitted" * suspected
    problem.options.monitor.record(
        "refined the weak result by multiple shooting",
        f"{asked}The weak form's expected error is {error:.2%}{camera}.",
        expected_error=error,
        limit=good_enough_error(weak),
    )
    # Optics can make thin interfaces look resolved, and no search would then find the curves.
    policy, filmed = problem.options.policy, all(data.noisy for data in problem.runs)
    doubtful = filmed and error > policy.uninformative_error and distinct_throughout(problem)
    return fit_by_shooting(weak, suspected, policy.trial_work if doubtful else math.inf)


def _after_failure(start: Start, attempt: Attempt, suspected: bool) -> FittedCurves:
    """Return the weak result, with the reason why there is no refined one."""
    assert attempt.stop is not None
    status, reason = attempt.stop.status, attempt.stop.reason
    problem, weak = start.best if status is Status.OUT_OF_TIME else start.plain
    warning = f"The fit was not refined: {reason}. This is the weak form's result."
    weak = replace(weak, warnings=(*weak.warnings, warning), no_model=status is Status.NO_MODEL)
    result = _kept_weak(Solution(problem, weak), f"The refinement ended because {reason}.")
    if suspected and not problem.distorted:
        return result._replace(
            curves=unsupported(result.curves, "A fault of the camera shows, but")
        )
    return result


def _without_model(weak: Solution, reason: str) -> FittedCurves:
    warning = f"The fit was not refined: {reason}. The method 'refined' tries all the same."
    estimate = replace(weak.estimate, no_model=True, warnings=(*weak.estimate.warnings, warning))
    return _kept_weak(weak._replace(estimate=estimate), f"No simulation would fit: {reason}.")


def _kept_weak(weak: Solution, evidence: str, **numbers: float) -> FittedCurves:
    weak.problem.options.monitor.record("kept the weak result", evidence, **numbers)
    return tabulate(weak)
