"""The refined method: descents from rough to fine, with as high a degree as the data need."""

from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from ...errors import SolverError
from ...grid import Array
from ..estimates import DRAWS, LEAST_ERROR, ParameterEstimate, Spans
from ..problem import InverseProblem
from ..terms.chebyshev import ChebyshevCurve
from ..terms.unknowns import Unknowns
from .focusing import camera_terms, focus, hidden_biases, prune, stray_light, within_budget
from .iterate import Iterate
from .plan import MOST_WORK, Segment, joined, plan, work_of
from .rivals import beside_grid_error
from .screening import screened
from .stages import CHEAP, Stages, corrected
from .start import starting_point
from .stopping import EXPLAINED, FINE

DEGREES = (14, 20)  # Of the series, in turn: each unknown costs a simulation an iteration.
FAULTY = 4  # A window is given up if it leaves this many times more unexplained than is usual.
POOR_SCATTER = 2  # While the residuals' variance is this many times the noise's, the degree rises,
IMPROVEMENT = 0.7  # for as long as each rise brings it down by this factor.
GOOD_SCATTER = 1.3  # Below this, the model is exact enough to be simulated through a whole run,
SAME_SCATTER = 1.05  # which is kept unless it raises the variance by this factor.
SIGNIFICANT = 2.5  # A series is cut too soon if it ends this many deviations from zero,
LARGE_COEFFICIENT = 2e-3  # and above this share of its norm.
OUTGROWN = 0.015  # Once φ needs this share more than the curves' range, they are fitted again,
MOST_WIDENINGS = 3  # up to this many times. A wider range lets a blur grow, which widens it again.
UNDERSTOOD = 0.02  # Of the change: twice what the rim of an open edge leaves unexplained.
TAIL_SHARE = 0.2  # The terms that a series lacks, relative to its last two, as beside a pole.
DEFECT_SHARE = 0.05  # The fine scheme's error, relative to the coarse one's.
RIM_ERROR = 0.007  # What following the data at an open edge adds to the relative error.


def refine(
    whole: InverseProblem, start: ParameterEstimate, insist: bool, suspect: bool = False
) -> tuple[InverseProblem, ParameterEstimate]:
    """Fit simulations to the frames, from `start`, and return the frames as corrected too.

    Where a camera is known or `suspect`, large frames are fitted in parts.

    Raises:
        SolverError: That failed or, unless `insist` is set, would take too long.
    """
    if whole.at_rest:
        raise SolverError("an equilibrium has no motion to simulate")
    every, present = camera_terms(whole)
    unknowns = starting_point(whole, start).with_camera(present)
    material = unknowns.material(whole.options.gamma)
    problem, segments = whole, plan(whole, material, start.dropped)
    if present or suspect or (every and not insist and work_of(segments) > MOST_WORK):
        problem, segments = within_budget(whole, material, start.dropped)
    if not insist and work_of(segments) > MOST_WORK:
        raise SolverError("simulating these frames would take long; the method 'refined' does it")
    cheap = all(len(data.series.axes) == 1 for data in problem.runs) and work_of(segments) < CHEAP
    exact = not any(data.noisy for data in whole.runs)
    stages = Stages(problem, unknowns)
    ideal = not suspect and screened(stages, segments, every, start.relative_error)
    best, segments = ideal or focus(stages, segments, every, start.dropped)
    limit = max(2 * EXPLAINED, FAULTY * np.median(best.unexplained))
    dropped = [one for one, share in zip(segments, best.unexplained, strict=True) if share > limit]
    warnings, task, rough, hidden = start.warnings, "Refining further", best, []
    settled = False
    try:
        before = np.inf
        stages.follow(best)
        for degree in DEGREES[-1:] if cheap or exact else DEGREES:
            stages.unknowns = stages.unknowns.with_degree(degree)
            best, segments = stages.descend([x for x in segments if x not in dropped], task, FINE)
            if prune(stages, best):
                rough = best
                best, segments = stages.descend(segments, task, FINE)
            for _ in range(MOST_WIDENINGS):
                if not stages.follow(best, OUTGROWN):
                    break
                best, segments = stages.descend(segments, task, FINE)
            if not (_is_cut_short(best) or POOR_SCATTER < best.scatter < IMPROVEMENT * before):
                break
            before, task = best.scatter, "Refining with more terms"
    except SolverError as error:
        if best is rough and (ideal or best.unknowns.camera_terms + stages.unknowns.camera_terms):
            raise  # That stage did not fit the curves, or saw the frames through another camera.
        warnings += (f"The refinement stopped early: {error}. This is its last converged stage.",)
    else:
        if cheap and len(joined(segments)) < len(segments) and best.scatter < GOOD_SCATTER:
            with suppress(SolverError):  # The short windows stand on their own.
                whole_runs = copy(stages)
                longer, runs = whole_runs.descend(joined(segments), "Refining whole runs", FINE)
                if longer.scatter < SAME_SCATTER * best.scatter:
                    best, segments, stages = longer, runs, whole_runs
        hidden, settled = hidden_biases(stages, every), True
    if best.unknowns.camera_terms and best.scatter < GOOD_SCATTER:
        warnings = warnings[len(start.warnings) :]  # The weak form saw through no camera.
    elif any(not term.certain for term in best.unknowns.camera_terms) and (
        np.median(best.unexplained) > UNDERSTOOD
    ):
        warnings += (
            "Even with the camera's terms, the frames are not followed to their noise. Those terms "
            "may stand in for something else, such as a reaction or a flow.",
        )
    mean, draws = best.posterior.average(DRAWS, best.unknowns.patterns())
    hidden += stray_light(stages.problem, mean, draws)
    whole = replace(whole, reached=stages.problem.reached)
    if present or mean.camera_terms:
        whole = corrected(whole, stages.with_nudges(mean))
    estimate = ParameterEstimate(
        "refined",
        mean,
        draws,
        biases=(DEFECT_SHARE * best.discretization_shift(), _cut_off(mean), *hidden),
        regularization=best.posterior.regularization(),
        warnings=warnings,
        settings={
            **start.settings,
            "degree": best.unknowns.degree,
            "windows": _spans(whole, stages.problem, segments),
            "dropped_windows": _spans(whole, stages.problem, dropped),
            "fitted_shape": [list(data.series.shape) for data in stages.problem.runs],
            "iterations": stages.iterations,
            "misfit_over_noise": float(np.sqrt(best.scatter)),
        },
        least_error=LEAST_ERROR if stages.problem.closed else RIM_ERROR,
        dropped=_spans(whole, stages.problem, dropped),
        strained=best.scatter > SAME_SCATTER and not exact,
        scheme=start.scheme if whole.runs[0].shot.stencil else None,
    )
    computed = stages.computed or whole.solver or exact
    if settled and computed and not mean.camera_terms:
        estimate = beside_grid_error(stages, estimate)
    return whole, estimate


def _is_cut_short(last: Iterate) -> bool:
    """Whether the last coefficients of a series are both significant and large enough to matter."""
    mean, errors = last.posterior.best.mean, np.linalg.norm(last.posterior.best.root(), axis=0)
    series = (own for term, own in last.unknowns.places() if isinstance(term, ChebyshevCurve))
    for own in series:
        least = np.maximum(SIGNIFICANT * errors[own], LARGE_COEFFICIENT * np.linalg.norm(mean[own]))
        if (np.abs(mean[own]) > least)[-2:].any():
            return True
    return False


def _cut_off(unknowns: Unknowns) -> Array:
    """Return a shift of the series' last coefficients that is as large as those they lack."""
    shift = np.zeros(len(unknowns.values))
    for term, own in unknowns.places():
        if isinstance(term, ChebyshevCurve):
            shift[own][-2:] = TAIL_SHARE * term.values[-2:]
    return shift


def _spans(whole: InverseProblem, parts: InverseProblem, segments: list[Segment]) -> list[Spans]:
    """Return the times of the segments of `parts`, for each run of the `whole`."""
    spans: dict[int, Spans] = {data.shot.run: [] for data in whole.runs}
    for one in segments:
        data = parts.runs[one.run]
        spans[data.shot.run].append(data.times[[one.frames[0], one.frames[-1]]].tolist())
    return list(map(sorted, spans.values()))
