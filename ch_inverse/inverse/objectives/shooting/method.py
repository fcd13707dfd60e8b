"""The steps of a fit by multiple shooting, from rough descents to fine ones."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from ....errors import SolverError
from ...data.checks import is_under_resolved
from ...estimates import ParameterEstimate
from ...inference.budget import WorkBudget
from ...inference.score_test import admitting, selected, unconfirmed_shifts, with_companions
from ...inference.selection import eligible
from ...inference.stepwise import fit_stepwise, select_blocks
from ...inference.stops import NO_MODEL, Status, Stop
from ...problem import InverseProblem
from ...simulation.simulator import Simulator
from ...solution import Attempt, Solution
from ...start import curvature_errors, starting_point
from .accuracy import APPROACH, CRUDE, FINE, SHORT_STEPS
from .iterate import CurvaturePrior, ShootingIterate
from .planning.budget import Planner, seconds_for
from .planning.segments import joined, work_of
from .result import Corrections, solution_of
from .screening import PROBE_DEGREE, is_worth_screening, shows_no_further_term
from .search import ShootingSearch
from .solver_errors import probe_solver_errors

TOO_LARGE = Stop(
    Status.FAILED, "simulating these frames would take long; the method 'refined' does it"
)
MAX_WIDENINGS = 3  # A wider range of φ lets a blur grow, which widens the range again.

type Step = Callable[[], Stop | None]


def fit_by_shooting(
    start: Solution, camera_suspected: bool = False, trial: float = np.inf
) -> Attempt:
    """Fit simulations to the frames, from the weak form's result. Collective.

    The search gives up unless a descent ends with a model that follows the frames within the work
    `trial`.
    """
    fit = _ShootingFit(start.problem, start.estimate, camera_suspected, trial)
    return fit.run(
        fit.approach,
        fit.fit_camera_crudely,
        fit.select_terms,
        fit.extend_to_all_segments,
        fit.drop_faulty_segments,
        fit.converge,
        fit.join_segments,
        fit.allow_for_undetected_faults,
        fit.correct_for_solver,
    )


class _ShootingFit:
    """Each public method is one step. A step returns a `Stop` only if the fit cannot go on."""

    def __init__(
        self, whole: InverseProblem, weak: ParameterEstimate, suspected: bool, trial: float
    ) -> None:
        options = whole.options
        self._whole, self._weak, self._policy = whole, weak, options.policy
        self._monitor, self._unlimited = options.monitor, options.method == "refined"
        budget = WorkBudget.for_samples(options, whole.samples)
        budget = replace(budget, limit=np.inf) if self._unlimited else replace(budget, trial=trial)
        planner = Planner(whole, weak.dropped, weak.undersampled)
        self._search = search = ShootingSearch(planner, starting_point(whole, weak), budget)
        self._camera = suspected or bool(search.camera.present)
        self._poor_start = self._camera or weak.relative_error > self._policy.close_start_error
        self._exact = not any(data.noisy for data in whole.runs)
        self._terms_chosen, self._accuracy = False, FINE
        self._corrections = Corrections()
        self._solution: Solution | None = None
        search.watch = lambda best: self._monitor.offer(lambda: solution_of(whole, weak, best))

    def run(self, *steps: Step) -> Attempt:
        """Take the steps in turn. A fit that stops early keeps what is worth keeping."""
        stop = next(filter(None, map(_guarded, steps)), None)
        if stop and stop.status is Status.OUT_OF_WORK and self._search.budget.trial < np.inf:
            return Attempt(None, NO_MODEL)
        out_of_budget = stop and stop.status in (Status.OUT_OF_WORK, Status.OUT_OF_TIME)
        if self._terms_chosen or out_of_budget:
            self._corrections = replace(self._corrections, stop=stop)
            stop = _guarded(self._conclude) or stop
        return Attempt(self._solution, stop)

    def _conclude(self) -> None:
        if best := self._search.best:
            self._solution = solution_of(self._whole, self._weak, best, self._corrections)

    def approach(self) -> Stop | None:
        """Plan a small search if the start is poor, and bring frames far apart within reach."""
        search, weak = self._search, self._weak
        if not self._poor_start:
            return None
        if stop := self._plan(searching=True):
            return stop
        if self._camera or not weak.undersampled:
            return None
        simulators = (Simulator(search.problem.runs[x.run], x.frames) for x in search.segments)
        if self._whole.closed and any(x.lie_far_apart(search.material) for x in simulators):
            search.prior = CurvaturePrior(*curvature_errors(weak))
        if (stop := search.descend(APPROACH, "Approaching")).fatal:
            return stop
        follows = search.iterate.typical_unexplained < self._policy.explained_share
        self._terms_chosen = (
            follows and self._exact and work_of(search.segments) > self._policy.costly_work
        )
        return None

    def fit_camera_crudely(self) -> Stop | None:
        """Where the frames show a fault, fit all common ones at first: a camera has several."""
        search, every = self._search, self._search.camera.every
        if not search.unknowns.camera_blocks:
            return None

        def admit_all() -> None:
            # Shifts cost an open edge further columns, so they wait for their test.
            blocks = [
                x for x in eligible(every, search.unknowns.keys) if len(x.values) and x.common
            ]
            search.unknowns = admitting(search.unknowns, blocks)

        admit_all()
        if (stop := search.descend(CRUDE, "Refining")).fatal:
            return stop
        # If no model was found, only a fault that was left out can still explain the frames.
        probe = search.probe([] if stop.done else eligible(every, search.unknowns.keys))
        if isinstance(probe, Stop):
            return probe
        selection = select_blocks(probe, self._policy)
        if not (stop.done or selection.admitted):
            return NO_MODEL
        unknowns = admitting(search.unknowns, selection.admitted)
        search.unknowns = with_companions(unknowns, selection, every)
        search.recorrect()
        admit_all()
        # A block without values needs no column, so the next descent can test it on the way.
        free = [x for x in eligible(every, search.unknowns.keys) if not len(x.values)]
        search.unknowns = search.unknowns.with_blocks(free)
        return None

    def select_terms(self) -> Stop | None:
        """From a poor start, choose the optional terms on the segments of the search."""
        search = self._search
        if self._terms_chosen or not self._poor_start:
            return None
        if not (stop := fit_stepwise(search, self._policy)).done:
            return stop
        has_more = search.planner.has_more(search.material, search.segments)
        self._terms_chosen = bool(search.unknowns.camera_blocks) or not has_more
        return None

    def extend_to_all_segments(self) -> Stop | None:
        """Without a camera, plan for the full budget, and test the terms on those segments."""
        search = self._search
        if self._terms_chosen:
            return None
        if stop := self._plan(searching=False):
            return stop
        if is_worth_screening(search) and (stop := self._screen()):
            return stop
        if not self._terms_chosen and not (stop := fit_stepwise(search, self._policy)).done:
            return stop
        self._terms_chosen = True
        return None

    def _screen(self) -> Stop | None:
        """Skip the rough descents if a score test about closer curves shows no further term."""
        search, rough = self._search, self._search.unknowns
        close = rough if self._poor_start else starting_point(self._whole, self._weak, PROBE_DEGREE)
        close = close if close.interval == rough.interval else close.on(rough.interval)
        search.unknowns = close.with_degree(PROBE_DEGREE)
        clean = shows_no_further_term(search)
        if isinstance(clean, Stop):
            return clean
        self._terms_chosen = clean
        if not clean:
            search.unknowns = rough
        return None

    def drop_faulty_segments(self) -> None:
        """Give up the segments that no model follows, while one follows the others."""
        search, policy = self._search, self._policy
        typical = search.iterate.typical_unexplained
        limit = max(2 * policy.explained_share, policy.faulty_segment_ratio * typical)
        shares = dict(zip(search.segments, search.iterate.unexplained, strict=True))
        faulty = [segment for segment, share in shares.items() if share > limit]
        for one in faulty:
            first, last = search.problem.runs[one.run].times[[one.frames[0], one.frames[-1]]]
            self._monitor.record(
                f"dropped the segment from t = {first:g} to {last:g}",
                f"{shares[one]:.0%} of its change is unexplained, and {typical:.1%} is typical.",
                unexplained=shares[one],
                limit=limit,
            )
        search.segments = [one for one in search.segments if one not in faulty]
        self._corrections = replace(self._corrections, dropped=faulty)

    def converge(self) -> Stop | None:
        """Descend finely, and raise the degree of the series for as long as the data need it."""
        search = self._search
        task, degrees = "Refining further", self._degrees()
        search.follow_range()
        for degree in degrees:
            search.unknowns = search.unknowns.with_degree(degree)
            if stop := self._descend_finely(task):
                return stop
            if not _needs_more_terms(search.iterate):
                break
            task = "Refining with more terms"
        return None

    def join_segments(self) -> None:
        """Fit a cheap line in one piece, which has fewer initial fields, if that fits as well."""
        search, policy, ratio = self._search, self._policy, self._search.iterate.variance_ratio
        whole_runs = joined(search.segments)
        if (
            self._cheap
            and len(whole_runs) < len(search.segments)
            and ratio < policy.good_variance_ratio
        ):
            trial = copy(search)
            trial.segments, trial.watch = whole_runs, lambda _: None
            stop = _guarded(lambda: trial.descend(FINE, "Refining whole runs"))
            after = trial.iterate.variance_ratio if stop and stop.done else np.inf
            as_good = after < policy.same_variance_ratio * ratio
            evidence = (
                f"The variance is then {after:.3g} times the noise's, and otherwise {ratio:.3g}."
            )
            if stop and not stop.done:
                evidence = f"The descent on whole runs ended because {stop.reason}."
            self._monitor.record(
                f"{'joined' if as_good else 'did not join'} the segments into whole runs",
                evidence,
                variance_ratio=after,
            )
            if as_good:
                lack = search.iterate.lack_of_fit(search.problem)
                self._corrections = replace(self._corrections, lack_of_fit=lack)
                self._search = trial

    def allow_for_undetected_faults(self) -> Stop | None:
        """If a camera has one fault, widen the bands for others that may hide in the noise."""
        search = self._search
        search.budget.limit = np.inf  # The last tests are owed to the bands.
        possible = eligible(search.camera.every, search.unknowns.keys)
        absent = [block for block in possible if len(block.values) and not block.linear]
        if not (search.unknowns.camera_blocks and absent):
            return None
        probe = search.probe(absent)
        if isinstance(probe, Stop):
            return probe
        self._corrections = replace(self._corrections, biases=unconfirmed_shifts(probe))
        return None

    def correct_for_solver(self) -> Stop | None:
        """Take a solver's errors out by one linear step, if the frames may have been computed.

        Under-resolved frames are tested even if they seem noisy, since the errors of a coarse grid
        can pass for noise.
        """
        search, whole = self._search, self._whole
        maybe_computed = not search.unknowns.camera_blocks and (
            whole.solver or self._exact or any(map(is_under_resolved, whole.runs))
        )
        if not (maybe_computed or search.solver_shows):
            return None
        doubtful = self._errors_may_be_own and self._accuracy is not SHORT_STEPS
        errors = probe_solver_errors(search, doubtful)
        if isinstance(errors, Stop):
            return errors
        self._corrections = replace(self._corrections, solver=errors)
        return None

    def _plan(self, searching: bool) -> Stop | None:
        search = self._search
        search.plan(searching)
        work, count = work_of(search.segments), len(search.segments)
        if not self._unlimited and work > self._policy.max_segment_work:
            return TOO_LARGE
        parts = "parts of the frames" if search.problem.cut else "whole frames"
        purpose = "search from a poor start or for a camera" if searching else "fit"
        self._monitor.record(
            f"planned {count} segment{'s' * (count > 1)} on {parts}",
            f"Simulating them takes {work:.2g} units of work, within the budget of a {purpose}.",
            segments=count,
            work=work,
        )
        seconds = seconds_for(search.problem, search.segments, searching)
        self._monitor.expect(f"Refining on {count} segments", seconds)
        return None

    @property
    def _cheap(self) -> bool:
        return self._whole.of_lines and work_of(self._search.segments) < self._policy.cheap_work

    @property
    def _errors_may_be_own(self) -> bool:
        """Whether a solver's errors show that could be what long steps do to the frames' noise."""
        return self._search.solver_shows and not self._exact

    def _affords_short_steps(self) -> bool:
        budget, policy = self._search.budget, self._policy
        left = min(budget.limit - budget.spent, policy.max_total_work)
        return policy.short_step_work_factor * work_of(self._search.segments) < left

    def _degrees(self) -> tuple[int, ...]:
        """Return the degrees to try. More terms than the frames can use would fit model error."""
        search, degrees = self._search, self._policy.degrees
        if self._cheap:
            return degrees[-1:]
        if search.problem.cut:  # The highest degree would fit the errors at the crops' edges.
            degrees = degrees[:-1] or degrees
        close = search.iterate.typical_unexplained < self._policy.close_share
        first = close * (
            2 if self._exact and work_of(search.segments) < self._policy.costly_work else 1
        )
        return degrees[min(first, len(degrees) - 1) :]

    def _descend_finely(self, task: str) -> Stop | None:
        """Descend, and again if a term proves idle or φ outgrows the curves' range."""
        search = self._search

        def descend() -> Stop:
            short = self._errors_may_be_own and not search.unknowns.camera_blocks
            if short and self._affords_short_steps():
                self._accuracy = SHORT_STEPS
            return search.descend(self._accuracy, task)

        stop = descend()
        if stop.done and self._drop_idle_terms():
            stop = descend()
        for _ in range(MAX_WIDENINGS):
            if stop.done and search.follow_range(self._policy.max_range_growth):
                stop = descend()
        return None if stop.done else stop

    def _drop_idle_terms(self) -> bool:
        """Drop the terms that only a rough descent seemed to need, and say if there were any."""
        search = self._search
        selection = select_blocks(search.iterate, self._policy)
        if not (idle := [one for one in selection.findings if not one.passed]):
            return False
        replace(selection, findings=idle).report(self._monitor, self._whole.suffix_for)
        had_camera = search.unknowns.camera_blocks
        search.unknowns = selected(search.unknowns, selection, [])
        if len(search.unknowns.camera_blocks) < len(had_camera):
            search.recorrect()
        return True


def _guarded(step: Step) -> Stop | None:
    """Take a step. A breakdown of its numerics ends the fit like any other stop."""
    try:
        return step()
    except SolverError as error:
        return Stop(Status.FAILED, str(error).rstrip("."))


def _needs_more_terms(iterate: ShootingIterate) -> bool:
    """Whether the last two coefficients of a series are significant and large enough to matter."""
    best, unknowns = iterate.posterior.best, iterate.unknowns
    errors = np.linalg.norm(best.root(), axis=0)
    for curve in unknowns.series.values():
        own = unknowns.marked([curve.key])
        least = np.maximum(2.5 * errors[own], 2e-3 * np.linalg.norm(best.mean[own]))
        if (np.abs(best.mean[own]) > least)[-2:].any():
            return True
    return False
