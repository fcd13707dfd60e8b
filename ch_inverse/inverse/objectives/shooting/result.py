"""From the end of a search by multiple shooting to an estimate with its systematic errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....grid import Array
from ...estimates import DRAWS, MIN_RELATIVE_ERROR, ParameterEstimate, Spans
from ...inference.score_test import UNCONFIRMED_SHARE, ScoreTest
from ...inference.stops import Stop
from ...inference.unknowns import Unknowns
from ...problem import InverseProblem
from ...solution import Solution
from .iterate import ShootingIterate
from .planning.segments import Segment
from .search import Snapshot
from .solver_errors import SolverErrors

SERIES_TAIL_SHARE = (
    0.2  # The terms that a series lacks, relative to its last two, as beside a pole.
)
FINE_SCHEME_SHARE = 0.05  # The error of the fine scheme, relative to that of the coarse one.
OPEN_EDGE_ERROR = 0.007  # The relative error that the relaxation zone of an open edge adds.
OPEN_EDGE_MISFIT = 0.02  # Twice the share of the change that such a zone leaves unexplained.

UNEXPLAINED = (
    "Even with the camera's terms, the frames are not followed to their noise. Those terms may "
    "stand in for something else, such as a reaction or a flow."
)


@dataclass(frozen=True)
class Corrections:
    """What the steps of a fit have found beside its last descent.

    Attributes:
        dropped: The segments that were given up.
        biases: The shifts of the unknowns that faults too small to detect could cause.
        lack_of_fit: The lack of fit that the segments showed before they were joined into whole
            runs. One long segment has no others to disagree with.
        stop: Why the fit ended before its last step, if it did.
    """

    dropped: Sequence[Segment] = ()
    biases: Sequence[Array] = ()
    solver: SolverErrors | None = None
    lack_of_fit: float = 0.0
    stop: Stop | None = None


def solution_of(
    whole: InverseProblem,
    weak: ParameterEstimate,
    snapshot: Snapshot,
    corrections: Corrections = Corrections(),
) -> Solution:
    """Return the estimate, and the `whole` frames as its camera corrects them. Collective."""
    iterate, parts, policy = snapshot.iterate, snapshot.problem, whole.options.policy
    mean, draws = iterate.posterior.average(DRAWS, iterate.unknowns.patterns())
    mean, problem = snapshot.unknowns.at(mean.values), replace(whole, reached=parts.reached)
    if whole.distorted or mean.camera_blocks:
        problem = problem.corrected_for(mean)
    biases = [FINE_SCHEME_SHARE * iterate.discretization_shift(), _truncation_bias(mean)]
    biases += [*corrections.biases, *([] if parts.closed else _open_edge_biases(mean, draws))]
    if not snapshot.converged or iterate.data_gain > len(iterate.step):
        biases.append(iterate.step)
    noisy, dropped = any(x.noisy for x in problem.runs), _spans(problem, parts, corrections.dropped)
    estimate = ParameterEstimate(
        "refined",
        mean,
        draws,
        biases=tuple(biases),
        regularization=iterate.posterior.regularization(),
        warnings=_warnings(weak, snapshot, corrections.stop),
        settings={
            **weak.settings,
            "degree": mean.degree,
            "windows": _spans(problem, parts, snapshot.segments),
            "dropped_windows": dropped,
            "fitted_shape": [list(data.series.shape) for data in parts.runs],
            "iterations": snapshot.iterations,
            "misfit_over_noise": float(np.sqrt(iterate.variance_ratio)),
        },
        min_error=MIN_RELATIVE_ERROR if parts.closed else OPEN_EDGE_ERROR,
        lack_of_fit=max(corrections.lack_of_fit, iterate.lack_of_fit(parts)),
        stand_in_bias=_stand_in_bias(iterate),
        dropped=dropped,
        unfinished=corrections.stop is not None,
        misses_noise=noisy and iterate.variance_ratio > policy.same_variance_ratio,
        scheme=weak.scheme if problem.runs[0].acquisition.stencil else None,
    )
    return Solution(
        problem, corrections.solver.applied(estimate) if corrections.solver else estimate
    )


def _warnings(weak: ParameterEstimate, snapshot: Snapshot, stop: Stop | None) -> tuple[str, ...]:
    iterate, camera = snapshot.iterate, snapshot.unknowns.camera_blocks
    early = (
        [f"The refinement stopped early: {stop.reason}. This is as far as it came."] if stop else []
    )
    if camera and iterate.variance_ratio < snapshot.problem.options.policy.good_variance_ratio:
        return tuple(early)  # The weak form's warnings come of the camera, which it did not fit.
    doubted = any(x.optional for x in camera) and iterate.typical_unexplained > OPEN_EDGE_MISFIT
    return (*weak.warnings, *early, *[UNEXPLAINED] * doubted)


def _stand_in_bias(iterate: ShootingIterate) -> Array | None:
    """Return the likely bias if the fit's uncommon terms only stand in for something unknown."""
    optional = iterate.unknowns.optional
    if all(block.common for block in optional):
        return None
    without = ScoreTest(iterate).submodel({block.key for block in optional if block.common})
    return UNCONFIRMED_SHARE * (without.mean - iterate.posterior.best.mean)


def _truncation_bias(unknowns: Unknowns) -> Array:
    """Return a shift of each series' last coefficients that is as large as those which it lacks."""
    shift = np.zeros(len(unknowns.values))
    for curve in unknowns.series.values():
        last = np.flatnonzero(unknowns.marked([curve.key]))[-2:]
        shift[last] = SERIES_TAIL_SHARE * unknowns.values[last]
    return shift


def _open_edge_biases(unknowns: Unknowns, draws: Array) -> list[Array]:
    """Return how all unknowns would move with each one that open edges put in doubt."""
    biases = []
    for block, own in unknowns.places():
        for place, share in block.open_edge_errors.items():
            doubtful = draws[:, own.start + place]
            slopes = np.polyfit(doubtful, draws, 1)[0]
            biases.append(share * np.sqrt(np.mean(doubtful**2)) * slopes)
    return biases


def _spans(
    whole: InverseProblem, parts: InverseProblem, segments: Sequence[Segment]
) -> list[Spans]:
    """Return the times of the segments of `parts`, for each run of the `whole`."""
    spans: dict[int, set[tuple[float, ...]]] = {x.acquisition.run: set() for x in whole.runs}
    for one in segments:
        data = parts.runs[one.run]
        spans[data.acquisition.run].add(tuple(data.times[[one.frames[0], one.frames[-1]]].tolist()))
    return [list(map(list, sorted(own))) for own in spans.values()]
