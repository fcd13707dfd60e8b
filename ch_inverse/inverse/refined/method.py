"""The refined method: descents from rough to fine, with as high a degree as the data need."""

from contextlib import suppress

import numpy as np

from ...errors import SolverError
from ...parallel import from_all, together
from ..comparison.simulator import Simulator
from ..estimates import DRAWS, LEAST_ERROR, ParameterEstimate, Spans
from ..problem import InverseProblem
from ..terms.chebyshev import ChebyshevCurve
from ..terms.unknowns import Unknowns
from .descent import Descent
from .iterate import Iterate
from .plan import MOST_WORK, Segment, joined, own_share, plan, work_of
from .start import starting_point
from .stopping import EXPLAINED, FINE, ROUGH, Accuracy
from .window import Window

DEGREES = (10, 15, 20)  # Of the series, in turn: each unknown costs a simulation an iteration.
CHEAP = 5e6  # Below this work, a line is fitted at the highest degree, and in one piece.
OVERRUN = 8  # A window is given up if resolving it takes this many times its planned work.
FAULTY = 4  # So is one that leaves this many times more unexplained than a typical window.
POOR_SCATTER = 2  # While the residuals' variance is this many times the noise's, the degree rises,
IMPROVEMENT = 0.7  # for as long as each rise brings it down by this factor.
GOOD_SCATTER = 1.3  # Below this, the model is exact enough to be simulated through a whole run,
SAME_SCATTER = 1.05  # which is kept unless it raises the variance by this factor.
SIGNIFICANT = 2.5  # A series is cut too soon if it ends this many deviations from zero,
LARGE_COEFFICIENT = 2e-3  # and above this share of its norm.
DEFECT_SHARE = 0.05  # The fine scheme's error, relative to the coarse one's.
RIM_ERROR = 0.007  # What following the data at an open edge adds to the relative error.


def refine(problem: InverseProblem, start: ParameterEstimate, insist: bool) -> ParameterEstimate:
    """Fit simulations to the frames, from `start`.

    Raises:
        SolverError: That failed or, unless `insist` is set, would take too long.
    """
    if problem.at_rest:
        raise SolverError("an equilibrium has no motion to simulate")
    stages = _Stages(problem, starting_point(problem, start))
    segments = plan(problem, stages.unknowns.material(problem.options.gamma), start.dropped)
    if not insist and work_of(segments) > MOST_WORK:
        raise SolverError("simulating these frames would take long; the method 'refined' does it")
    cheap = all(len(data.series.axes) == 1 for data in problem.runs) and work_of(segments) < CHEAP
    best, segments = stages.descend(segments, "Refining", ROUGH)
    limit = max(2 * EXPLAINED, FAULTY * np.median(best.unexplained))
    dropped = [one for one, share in zip(segments, best.unexplained, strict=True) if share > limit]
    warnings, task = start.warnings, "Refining further"
    try:
        before = np.inf
        for degree in DEGREES[-1:] if cheap else DEGREES:
            stages.unknowns = stages.unknowns.with_degree(degree)
            best, segments = stages.descend([x for x in segments if x not in dropped], task, FINE)
            if not (_is_cut_short(best) or POOR_SCATTER < best.scatter < IMPROVEMENT * before):
                break
            before, task = best.scatter, "Refining with more terms"
    except SolverError as error:
        warnings += (f"The refinement stopped early: {error}. This is its last converged stage.",)
    else:
        if cheap and len(joined(segments)) < len(segments) and best.scatter < GOOD_SCATTER:
            with suppress(SolverError):  # The short windows stand on their own.
                longer, whole = stages.descend(joined(segments), "Refining whole runs", FINE)
                if longer.scatter < SAME_SCATTER * best.scatter:
                    best, segments = longer, whole
    return ParameterEstimate(
        "refined",
        *best.posterior.average(DRAWS),
        biases=(DEFECT_SHARE * best.discretization_shift(),),
        regularization=best.posterior.regularization(),
        warnings=warnings,
        settings={
            **start.settings,
            "degree": best.unknowns.degree,
            "windows": _spans(problem, segments),
            "dropped_windows": _spans(problem, dropped),
            "iterations": stages.iterations,
            "misfit_over_noise": float(np.sqrt(best.scatter)),
        },
        least_error=LEAST_ERROR if problem.closed else RIM_ERROR,
        dropped=_spans(problem, dropped),
    )


class _Stages:
    """The unknowns and this rank's windows, kept from one descent to the next."""

    def __init__(self, problem: InverseProblem, unknowns: Unknowns) -> None:
        self.problem, self.unknowns, self.iterations = problem, unknowns, 0
        self._windows: dict[Segment, Window] = {}
        self._accuracy = ROUGH

    def descend(
        self, segments: list[Segment], task: str, accuracy: Accuracy
    ) -> tuple[Iterate, list[Segment]]:
        """Fit the segments, and also return those that were not too costly to simulate."""
        options, comm = self.problem.options, self.problem.options.comm
        material = self.unknowns.material(options.gamma)
        mine = [(one.start, window.initial) for one, window in self._windows.items()]
        initials = dict(from_all(comm, mine))
        reusable = self._windows if accuracy == self._accuracy else {}
        self._windows, self._accuracy = {}, accuracy

        def window(one: Segment) -> Window:
            simulator = Simulator(self.problem.runs[one.run], one.frames)
            most_work = max(OVERRUN * one.work, CHEAP)
            scheme = simulator.resolve(material, accuracy.scheme_error, most_work)
            return Window(simulator, scheme, initials.get(one.start))

        with together(comm):
            for one in own_share(sorted(segments), comm.rank, comm.size):
                with suppress(SolverError):  # The other windows do without one that is too costly.
                    self._windows[one] = reusable.get(one) or window(one)
        used = from_all(comm, list(self._windows))
        if 2 * len(used) < len(segments):
            raise SolverError("its simulations would take too many steps, or lack an interior")
        last, count = Descent(options, [*self._windows.values()], task).run(self.unknowns, accuracy)
        self.unknowns, self.iterations = last.unknowns, self.iterations + count
        return last, used


def _is_cut_short(last: Iterate) -> bool:
    """Whether the last coefficients of a series are both significant and large enough to matter."""
    mean, errors = last.posterior.best.mean, np.linalg.norm(last.posterior.best.root(), axis=0)
    series = (own for term, own in last.unknowns.places() if isinstance(term, ChebyshevCurve))
    for own in series:
        least = np.maximum(SIGNIFICANT * errors[own], LARGE_COEFFICIENT * np.linalg.norm(mean[own]))
        if (np.abs(mean[own]) > least)[-2:].any():
            return True
    return False


def _spans(problem: InverseProblem, segments: list[Segment]) -> list[Spans]:
    spans: list[Spans] = [[] for _ in problem.runs]
    for one in sorted(segments):
        spans[one.run].append(problem.runs[one.run].times[[one.frames[0], one.frames[-1]]].tolist())
    return spans
