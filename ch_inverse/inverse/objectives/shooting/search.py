"""A fit by multiple shooting while it is in progress: its frames, its segments and its unknowns."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....parameter_block import SOLVER, ParameterBlock
from ...candidates import camera_candidates, source_candidates
from ...inference.budget import WorkBudget
from ...inference.discretization_errors import DiscretizationErrors
from ...inference.gauss_newton import Backtracking, gauss_newton
from ...inference.selection import Selection
from ...inference.stops import OUT_OF_TIME, Status, Stop
from ...inference.unknowns import Unknowns
from ...pixel_pattern import Stretch, better_patterns
from ...problem import InverseProblem
from ...spectral.material import MaterialTable
from .accuracy import ROUGH, SCREENING, Accuracy
from .distribution import DistributedSegments
from .iterate import NO_CURVATURE_PRIOR, ShootingIterate
from .objective import STALE_CHANGE, ShootingObjective
from .planning.budget import Planner
from .planning.segments import Segment, work_of

TOO_COSTLY = Stop(Status.FAILED, "its simulations would take too many steps, or lack an interior")


@dataclass(frozen=True)
class Snapshot:
    """An iterate that follows the frames, with all that it takes to make a result of it.

    Attributes:
        unknowns: Those of the `iterate`, with what the segments have found of single frames.
        converged: A descent ended at this iterate.
    """

    iterate: ShootingIterate
    unknowns: Unknowns
    problem: InverseProblem
    segments: list[Segment]
    iterations: int
    converged: bool


class ShootingSearch:
    """Descends on the `segments` of a `problem`, which may be crops of the planner's frames.

    Its methods are collective.

    Attributes:
        best: The last snapshot, which `watch` is shown too.
        solver_shows: The last selection kept the errors of a solver.
    """

    def __init__(self, planner: Planner, unknowns: Unknowns, budget: WorkBudget) -> None:
        self.planner, self.problem, self.budget = planner, planner.whole, budget
        self.options, self.policy = self.problem.options, self.problem.options.policy
        self.camera = camera_candidates(self.problem)
        self.unknowns = unknowns.with_blocks(self.camera.present)
        self.segments: list[Segment] = []
        self.prior, self.solver_shows, self.iterations = NO_CURVATURE_PRIOR, False, 0
        self.best: Snapshot | None = None
        self.watch: Callable[[Snapshot], None] = lambda _: None
        self._distributed = DistributedSegments()
        self._iterate: ShootingIterate | None = None

    @property
    def iterate(self) -> ShootingIterate:
        """The end of the last descent."""
        assert self._iterate is not None, "There has been no descent."
        return self._iterate

    @property
    def material(self) -> MaterialTable:
        return self.unknowns.material(self.options.gamma)

    def plan(self, searching: bool) -> None:
        """Choose the segments. A plan for `searching` is smaller, since it takes many steps."""
        whole = self.planner.whole if self.problem.cut else self.problem
        if self.problem.cut and (whole.distorted or self.unknowns.camera_blocks):
            whole = whole.corrected_for(self.unknowns)
        self.planner = replace(self.planner, whole=whole)
        problem, self.segments = self.planner(self.material, searching)
        if problem is not self.problem:
            self.move_to(problem)

    def descend(self, accuracy: Accuracy = ROUGH, task: str | None = None) -> Stop:
        """Fit the unknowns and the initial fields, in turns with any pattern on the sensor."""
        stop = self._descend(accuracy, task)
        for _ in range(self.policy.max_pattern_rounds):
            if stop.fatal or not self._refit_fixed_patterns():
                break
            stop = self._descend(accuracy, task)
        return stop

    def _refit_fixed_patterns(self) -> bool:
        """Take better gains of the pixels if the residuals show any, and say if they did."""
        explained = self.iterate.variance_ratio < self.policy.same_variance_ratio
        if explained and not any(data.camera.pattern for data in self.problem.runs):
            return False
        mine = [
            Stretch(misfit.simulator.data.acquisition.run, one.frames[0], misfit.on_sensor())
            for one, misfit in self._distributed.misfits.items()
            if misfit.ranks.is_root
        ]
        if not (blocks := better_patterns(self.problem, mine)):
            return False
        self.unknowns = self.unknowns.with_blocks(blocks)
        self.recorrect()
        return True

    def _descend(self, accuracy: Accuracy, task: str | None) -> Stop:
        if stop := self._distribute(accuracy):
            return stop
        task = task or ("Fitting the camera" if self.unknowns.camera_blocks else "Refining")
        if self.problem.of_lines and accuracy.settled:  # Lines are quick, and converge further.
            accuracy = accuracy._replace(step_deviations=accuracy.step_deviations / 2)
        first = self.iterations

        def watch(iterate: ShootingIterate) -> None:
            self.iterations += 1
            done = self.iterations - first
            self.options.progress(task, done, max(done + 2, 4))
            follows = iterate.typical_unexplained < self.policy.explained_share
            if follows and iterate.size < STALE_CHANGE:
                self._take_snapshot(iterate, converged=False)

        descent = gauss_newton(
            self._objective(accuracy),
            self.unknowns,
            Backtracking(accuracy.radius),
            self.policy.max_iterations,
            self.budget.spend,
            watch,
        )
        self.options.progress(task, 1, 1)
        if descent.last:
            self._iterate, self.unknowns = descent.last, descent.last.unknowns
            self._record(accuracy.name, descent.stop, descent.iterations)
        if descent.stop.done:
            self._take_snapshot(self.iterate, converged=True)
            if self.iterate.typical_unexplained < self.policy.explained_share:
                self.budget.trial = np.inf
        return descent.stop

    def fit_initial_fields(self) -> Stop | None:
        """Fit the initial fields alone, by one cheap step."""
        if stop := self._distribute(SCREENING):
            return stop
        self._iterate = self._objective(ROUGH).fit_initial_fields(self.unknowns)
        return None

    def probe(
        self,
        blocks: Sequence[ParameterBlock],
        accuracy: Accuracy = ROUGH,
        some: Collection[Segment] | None = None,
    ) -> ShootingIterate | Stop:
        """Linearize with further `blocks`, on all segments or on `some`, and take no step."""
        if not blocks:
            return self.iterate
        if not self._distributed.used and (stop := self._distribute(accuracy)):
            return stop
        unknowns, objective = self.unknowns.with_blocks(blocks), self._objective(accuracy, some)
        return self.budget.spend(objective.work(unknowns)) or objective.linearize(unknowns)

    def candidates(self) -> list[ParameterBlock]:
        """Return the optional blocks. A camera that leaves only noise needs no rivals tried.

        The exception is a fault with a caveat, which says that a source can imitate it.
        """
        camera, last = self.unknowns.camera_blocks, self._iterate
        sources = source_candidates(self.problem, self.unknowns)
        explained = last is not None and last.variance_ratio < self.policy.good_variance_ratio
        if camera and explained and not self.solver_shows:
            return self.camera.every + (
                sources if any(x.caveat and x.optional for x in camera) else []
            )
        return [*self.camera.every, *sources, DiscretizationErrors(optional=True)]

    def adopt(self, unknowns: Unknowns, selection: Selection[ParameterBlock]) -> None:
        """Go on with the selected `unknowns`. The frames are prepared anew for another camera."""
        selection.report(self.options.monitor, self.planner.whole.suffix_for)
        self.solver_shows = any(block.family == SOLVER for block in selection.kept)
        had_camera, self.unknowns = bool(self.unknowns.camera_blocks), unknowns
        if had_camera or any(x.frame_departures is not None for x in unknowns.camera_blocks):
            self.recorrect()
        is_new = unknowns.camera_blocks and not had_camera
        if is_new and work_of(self.segments) > 2 * self.policy.search_work:
            self.plan(searching=True)

    def recorrect(self) -> None:
        """Prepare the frames anew through the fitted camera. They start the segments afresh."""
        self.unknowns = self._with_frame_changes(self.unknowns)
        self.move_to(self.problem.corrected_for(self.unknowns))

    def move_to(self, problem: InverseProblem) -> None:
        """Go on with other frames, on their range of φ."""
        self.problem, self.unknowns = problem, self.unknowns.on(problem.interval)
        self._distributed = DistributedSegments()

    def follow_range(self, min_growth: float | None = None) -> bool:
        """Put the curves on the range of φ that the good segments reach, and say if they moved.

        With `min_growth`, they move only if that range has grown by this share.
        """
        segments, limit = self.iterate.segments, self.policy.explained_share
        ranges = [one.reached for one in segments if one.unexplained < limit]
        if 2 * len(ranges) <= len(segments):
            return False
        problem = replace(self.problem, reached=(float(np.min(ranges)), float(np.max(ranges))))
        (low, high), interval = self.unknowns.interval, problem.interval
        if min_growth and max(low - interval[0], interval[1] - high) < min_growth * (high - low):
            return False
        self.problem, self.unknowns = problem, self.unknowns.on(interval)
        return True

    def _distribute(self, accuracy: Accuracy) -> Stop | None:
        planned = self.segments
        # Choosing the schemes takes about ten simulations.
        if not self.options.monitor.has_time_for(self.budget.seconds_for(10 * work_of(planned))):
            return OUT_OF_TIME
        self._distributed = self._distributed.renewed(
            self.problem, planned, self.material, accuracy
        )
        self.segments = self._distributed.used
        return TOO_COSTLY if 2 * len(self.segments) < len(planned) else None

    def _objective(
        self, accuracy: Accuracy, some: Collection[Segment] | None = None
    ) -> ShootingObjective:
        misfits = [x for one, x in self._distributed.misfits.items() if some is None or one in some]
        return ShootingObjective(misfits, accuracy, self.budget, self.prior)

    def _with_frame_changes(self, unknowns: Unknowns) -> Unknowns:
        for run, changes in self._distributed.frame_changes(self.problem).items():
            unknowns = unknowns.with_frame_changes(run, changes)
        return unknowns

    def _take_snapshot(self, iterate: ShootingIterate, converged: bool) -> None:
        unknowns = self._with_frame_changes(iterate.unknowns)
        self.best = Snapshot(
            iterate, unknowns, self.problem, self.segments, self.iterations, converged
        )
        self.watch(self.best)

    def _record(self, kind: str, stop: Stop, iterations: int) -> None:
        unexplained, ratio = self.iterate.typical_unexplained, self.iterate.variance_ratio**0.5
        self.options.monitor.record(
            f"ended a {kind} descent at degree {self.unknowns.degree}",
            f"At iteration {iterations}, {stop.reason}. The misfit is {ratio:.3g} times the noise, "
            f"and {unexplained:.1%} of the change in a typical segment is unexplained.",
            iterations=iterations,
            misfit_over_noise=ratio,
            unexplained=unexplained,
        )
