"""One fit of the innovations in progress: its descents, its tests of terms, and its result."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....errors import SolverError
from ....parameter_block import ParameterBlock
from ...candidates import camera_candidates, source_candidates
from ...data.checks import CLIPPED_SHARE
from ...estimates import DRAWS, Fluctuations, ParameterEstimate
from ...inference.budget import WorkBudget
from ...inference.gauss_newton import UnderRelaxation, gauss_newton
from ...inference.selection import Selection
from ...inference.stepwise import select_once
from ...inference.stops import CONVERGED, Status, Stop, out_of_iterations
from ...inference.unknowns import Unknowns
from ...problem import InverseProblem
from ...solution import Solution
from .forecast import HeatBath, Paths
from .objective import InnovationIterate, InnovationsObjective
from .spectrum import InnovationSpectrum

MAX_SAMPLES = 2e6  # Intervals are fitted until they hold this many samples: 15 s an iteration.
STEP_RADIUS = 0.5  # The most that one step may change the unknowns, relative to their sizes.
USUAL_ITERATIONS = 8
FIRST_ITERATIONS = 3  # After these, the camera's faults are tested for the first time.
# The relative error of the forecasts' time steps, and of what another solver's shortest waves do.
FORECAST_ERROR = 0.007
CLIPPING_ERROR = 1.5  # The relative error of the curves, over the share of clipped samples.
# The relative error of the curves beside dust or unequal pixels. The frames alone miss a part of
# those, and no innovation corrects that.
FIXED_PATTERN_ERROR = 0.03
MAX_MEMORY = 0.06  # White noise beside the fluctuations leaves correlations of up to 0.04.

TOO_STIFF = Stop(Status.FAILED, "the frames lie too far apart for the stiff models that were tried")
CLIPPED = (
    "The frames seem clipped at their least or largest value. The fluctuations beyond it are lost, "
    "which spoils b and f′ near those values, and widens the bands. Record or save with more room."
)
REMEMBERS = (
    "The fluctuations have a memory, as where particles hop back between small cells: what a "
    "forecast misses correlates by {memory:.2f} with the change before it. So b, F and γ belong to "
    "frames that lie {interval:.3g} apart, and the bands do not say how they would differ for "
    "others. Fit frames further apart too, until the results settle."
)


class ThermalFit:
    """A `StepwiseFit` of about so many `samples`, with one stencil for each run."""

    iterate: InnovationIterate

    def __init__(
        self,
        problem: InverseProblem,
        start: Unknowns,
        baths: list[HeatBath],
        budget: WorkBudget,
        samples: float = MAX_SAMPLES,
    ) -> None:
        self.problem, self.unknowns, self.baths = problem, start, baths
        self._budget, self._samples, self._camera = budget, samples, camera_candidates(problem)
        self._converged, self._iterations = False, 0
        self._fitted: Unknowns | None = None  # The unknowns at the end of the last descent.
        self._paths: dict[int, Paths] = {}  # The noisy paths of those unknowns.

    @property
    def deviance(self) -> float:
        return sum(one.deviance for one in self.iterate.spectra)

    def _objective(self) -> InnovationsObjective:
        return InnovationsObjective(self.problem, self.baths, self._samples)

    def seconds(self) -> float:
        """Return what an iteration takes on the reference machine."""
        objective = self._objective()
        return self._budget.seconds_for(objective.work(self.unknowns)) + objective.overhead_seconds

    def candidates(self) -> list[ParameterBlock]:
        return [*self._camera.every, *source_candidates(self.problem, self.unknowns)]

    def approach(self) -> Stop:
        """Take the first few steps. If the fit is still on its way, select terms there."""
        stop = self._descend(FIRST_ITERATIONS)
        if stop != out_of_iterations(FIRST_ITERATIONS):
            return stop
        selection = select_once(self, self.problem.options.policy)
        return selection if isinstance(selection, Stop) else CONVERGED

    def descend(self) -> Stop:
        iterations = self.problem.options.policy.max_thermal_iterations
        return CONVERGED if self._converged else self._descend(iterations)

    def _descend(self, iterations: int) -> Stop:
        objective, works = self._objective(), []
        options = self.problem.options

        def spend(work: float) -> Stop | None:
            """End early if a trial model has grown so stiff that the budget cannot last."""
            works.append(work)
            stiff = work > max(3 * works[0], self._budget.limit / USUAL_ITERATIONS)
            return TOO_STIFF if stiff else self._budget.spend(work, objective.overhead_seconds)

        search = UnderRelaxation(STEP_RADIUS)
        try:
            descent = gauss_newton(objective, self.unknowns, search, iterations, spend)
        except SolverError as error:
            return Stop(Status.FAILED, str(error).rstrip("."))
        if last := descent.last:
            self.iterate, self.unknowns = last, objective.with_frame_changes(last.unknowns)
            self.baths, self._converged = [one.bath for one in last.spectra], descent.stop.done
            self._fitted, self._paths = self.unknowns, objective.paths
            self._iterations += descent.iterations
            options.monitor.record(
                "ended a descent on the innovations",
                f"At iteration {descent.iterations}, {descent.stop.reason}. Wave by wave, the "
                f"variance of the fluctuations is {last.mismatch:.0%} off the model's.",
                iterations=descent.iterations,
                mismatch=last.mismatch,
            )
        return descent.stop

    def probe(self, blocks: Sequence[ParameterBlock]) -> InnovationIterate | Stop:
        if not blocks:
            return self.iterate
        objective = self._objective()
        trial, objective.paths = self.unknowns.with_blocks(blocks), self._paths
        # A fit that has converged is owed its tests, so only the time limit can refuse them.
        owed = replace(self._budget, limit=math.inf)
        stop = owed.spend(objective.work(trial), objective.overhead_seconds)
        if stop:
            return stop
        probe = objective.linearize(trial)
        probe.slack = self.iterate.data_gain  # It is large only where the fit has not converged.
        return probe

    def adopt(self, unknowns: Unknowns, selection: Selection[ParameterBlock]) -> None:
        selection.report(self.problem.options.monitor, self.problem.suffix_for)
        if unknowns.keys != self.unknowns.keys:
            self.unknowns, self._converged = unknowns, False

    def solution(self) -> Solution | None:
        if self._fitted is None:
            return None
        problem, iterate, spectra = self.problem, self.iterate, self.iterate.spectra
        mean, draws = iterate.posterior.average(DRAWS, iterate.unknowns.patterns())
        mean, gamma, baths = self._fitted.at(mean.values), problem.options.gamma, iterate.baths
        errors = np.average([x.log_errors(mean, draws, gamma) for x in spectra], 0, iterate.weights)
        thermal = Fluctuations(
            gamma * baths[0].energy * np.exp(np.r_[0, errors]),
            tuple(bath.noise for bath in baths),
            tuple(bath.stencil for bath in baths),
            max(one.mismatch for one in spectra),
            tuple(bath.gains for bath in baths),
        )
        # The waves that tell most are somewhat shorter than the pattern's.
        damping = max(one.damping_at(1.5 * problem.wavenumber) for one in spectra)
        clipping = CLIPPING_ERROR * max(map(_clipped_share, spectra))
        fixed = FIXED_PATTERN_ERROR * any(block.fine_grained for block in mean.blocks)
        estimate = ParameterEstimate(
            "thermal",
            mean,
            draws,
            biases=(iterate.step,),
            regularization=iterate.posterior.regularization(),
            warnings=_warnings(spectra),
            settings={
                "degree": mean.degree,
                "iterations": self._iterations,
                "intervals": [one.forecasts for one in spectra],
                "memory": [one.memory for one in spectra],
                "noise": [*thermal.noises],
                "stencil": [bath.stencil.name for bath in baths],
            },
            min_error=math.hypot(FORECAST_ERROR, thermal.mismatch / 2, damping, clipping, fixed),
            lack_of_fit=iterate.lack_of_fit(),
            dropped=[[] for _ in problem.runs],
            thermal=thermal,
        )
        if problem.distorted or mean.camera_blocks:
            problem = problem.corrected_for(mean)
        return Solution(problem, estimate)


def _warnings(spectra: list[InnovationSpectrum]) -> tuple[str, ...]:
    found = [CLIPPED] * any(map(_clipped_share, spectra))
    if (worst := min(spectra, key=lambda one: one.memory)).memory < -MAX_MEMORY:
        interval = np.median(np.diff(worst.data.times))
        found.append(REMEMBERS.format(memory=worst.memory, interval=interval))
    return tuple(found)


def _clipped_share(spectrum: InnovationSpectrum) -> float:
    """Return the share of the samples that a camera has clipped.

    Full cells of a lattice pile up too, but have no white noise on them, as pixels have.
    """
    scan = spectrum.data.scan
    filmed = spectrum.next_bath().noise > scan.grey_step / 2
    return scan.clipped * (scan.clipped > CLIPPED_SHARE and filmed)
