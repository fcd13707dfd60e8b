"""The innovations of all intervals, as an objective of the Gauss–Newton method (Fisher scoring)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ....grid import Array
from ....parallel import from_all, gather, share
from ....parameter_block import PHYSICS, Key
from ...data.scan import evenly_spaced_indices
from ...inference.gauss_newton import Objective
from ...inference.iterate import PosteriorIterate
from ...inference.lack_of_fit import bias_variance
from ...inference.posterior import Posterior
from ...inference.stops import CONVERGED, Status, Stop
from ...inference.unknowns import Unknowns
from ...problem import InverseProblem
from .forecast import HeatBath, NoisyForecast, Paths
from .scores import Innovation, Scores, frame_evidence, sandwich_likelihood
from .spectrum import InnovationSpectrum

MIN_INTERVALS = 6  # However large the frames are.
STRETCH_COUNT = 4  # The intervals are compared in this many stretches, each with many tiles.
# The last step is below this many squared standard errors for each unknown. If the steps no longer
# shrink, as where b nearly vanishes, the larger `STALLED_GAIN` is enough.
CONVERGED_GAIN, STALLED_GAIN = 0.05, 1.0
MAX_ENERGY_CHANGE = 0.015  # The relative change of kT that the last step may make.

NOT_THERMAL = Stop(Status.NO_MODEL, "their spectrum is not that of thermal noise")
RAN_AWAY = Stop(Status.FAILED, "a trial model ran away from the frames")


class InnovationIterate(PosteriorIterate):
    """What the intervals say at some unknowns, with the `spectra` of each run's innovations.

    Attributes:
        baths: For each run, the bath that would give its spectrum, with the kT that all share.
    """

    def __init__(
        self,
        problem: InverseProblem,
        unknowns: Unknowns,
        scores: list[Scores],
        spectra: list[InnovationSpectrum],
    ) -> None:
        options = problem.options
        posterior = Posterior(unknowns, sandwich_likelihood(scores), options.alpha)
        super().__init__(posterior, options.petsc_options)
        self.scores, self.spectra, self.frame_evidence = scores, spectra, frame_evidence(scores)
        self.weights = [one.forecasts * one.data.scan.sample_count for one in spectra]
        baths = [one.next_bath() for one in spectra]
        energy = float(np.average([bath.energy for bath in baths], weights=self.weights))
        self.baths = [replace(bath, energy=energy) for bath in baths]

    def lack_of_fit(self) -> float:
        """Return the variance of the bias that stretches of time show, over the posterior's."""
        stretches = np.array_split(range(len(self.scores)), min(STRETCH_COUNT, len(self.scores)))
        parts = [sandwich_likelihood([self.scores[n] for n in own]) for own in stretches]
        return bias_variance(parts, self.unknowns.values, self.posterior.best.deviations)

    @property
    def mismatch(self) -> float:
        """The relative error of the variances, in the run that they suit best."""
        return min(one.mismatch for one in self.spectra)

    @property
    def thermal_share(self) -> float:
        return max(one.thermal_share for one in self.spectra)


class InnovationsObjective(Objective[InnovationIterate]):
    """Forecasts each fitted frame from the one before. Each step also renews the `baths`.

    The intervals are spread evenly over each run, and together hold about so many `samples`.

    Attributes:
        paths: By interval, the noisy paths that this rank has simulated since the last step. They
            take most of the time, and blocks on trial do not change them.
    """

    def __init__(self, problem: InverseProblem, baths: Sequence[HeatBath], samples: float) -> None:
        self._problem, self._baths = problem, baths
        self.paths: dict[int, Paths] = {}
        self._frame_changes: dict[int, dict[Key, Array]] = {}
        self._intervals = []
        for run, data in enumerate(problem.runs):
            pairs = list(pairwise(problem.training(run)))
            most = max(samples // len(problem.runs) // data.scan.sample_count, MIN_INTERVALS)
            self._intervals += [
                (run, *pairs[n]) for n in evenly_spaced_indices(len(pairs), int(most))
            ]

    @property
    def overhead_seconds(self) -> float:
        """What a linearization takes on the reference machine beside its `work`."""
        samples = sum(self._problem.runs[run].scan.sample_count for run, _, _ in self._intervals)
        return (0.02 * len(self._intervals) + 4e-6 * samples) / self._problem.options.comm.size

    def work(self, unknowns: Unknowns) -> float:
        """Count 15 simulations for the noisy paths, and twice the usual work on a stencil."""
        forecasts = self._forecasts(unknowns)
        return 2 * (len(unknowns.values) + 15) * sum(one.coarse.work for one in forecasts)

    def linearize(self, unknowns: Unknowns) -> InnovationIterate:
        problem, options = self._problem, self._problem.options
        forecasts, current = self._forecasts(unknowns), self.with_frame_changes(unknowns)
        derivatives, mine = unknowns.material_derivatives(options.gamma), []

        def measure(place: int) -> tuple[int, float, Array]:
            run, forecast = self._intervals[place][0], forecasts[place]
            self.paths[place] = paths = self.paths.get(place) or forecast.paths()
            mine.append((run, Innovation.of(forecast, paths, current, derivatives)))
            return run, forecast.independent_share, mine[-1][1].powers

        task = partial(options.progress, "Fitting the fluctuations")
        measured = gather(options.comm, measure, share(len(forecasts), options.comm), task)
        spectra = []
        for run, (data, bath) in enumerate(zip(problem.runs, self._baths, strict=True)):
            shares, own = zip(*(one[1:] for one in measured if one[0] == run), strict=True)
            spectra.append(InnovationSpectrum(data, bath, len(own), shares[0], *np.mean(own, 0)))
        # At short waves, a source on trial would take up what the model lacks within a cell.
        long = unknowns.marked(
            {x.key for x in unknowns.blocks if x.on_trial and x.family == PHYSICS}
        )
        variances = [one.expected for one in spectra]
        scores = from_all(options.comm, [one.scores(variances[run], long) for run, one in mine])
        return InnovationIterate(problem, unknowns, scores, spectra)

    def stop(self, iterates: Sequence[InnovationIterate]) -> Stop | None:
        now, policy = iterates[-1], self._problem.options.policy
        limit = policy.max_thermal_mismatch
        explained = now.mismatch < policy.good_thermal_mismatch
        if len(iterates) > 1 and explained and now.thermal_share < policy.min_thermal_share:
            return NOT_THERMAL
        if len(iterates) > 1 and now.mismatch > limit:
            return NOT_THERMAL if all(one.mismatch > limit for one in iterates) else RAN_AWAY
        gain = now.data_gain / len(now.step)
        shrinking = len(iterates) == 1 or now.data_gain <= iterates[-2].data_gain / 2
        steady = abs(now.baths[0].energy / self._baths[0].energy - 1) < MAX_ENERGY_CHANGE
        return (
            CONVERGED if steady and gain < (CONVERGED_GAIN if shrinking else STALLED_GAIN) else None
        )

    def accept(self, iterate: InnovationIterate) -> None:
        """Renew the baths, and change each forecast frame's own unknowns, and all later ones."""
        self._baths, self.paths = iterate.baths, {}
        for (place, _, last), scores in zip(self._intervals, iterate.scores, strict=True):
            data = self._problem.runs[place]
            of_run = self._frame_changes.setdefault(data.acquisition.run, {})
            for key, own in scores.frames.items():
                of_run.setdefault(key, np.zeros((len(data), len(own.change))))[last:] += own.change

    def with_frame_changes(self, unknowns: Unknowns) -> Unknowns:
        for run, changes in self._frame_changes.items():
            unknowns = unknowns.with_frame_changes(run, changes)
        return unknowns

    def _forecasts(self, unknowns: Unknowns) -> list[NoisyForecast]:
        runs, material = self._problem.runs, unknowns.material(self._problem.options.gamma)
        current = self.with_frame_changes(unknowns)
        chains = [current.chain(data.acquisition.run, data.camera) for data in runs]
        return [
            NoisyForecast(runs[run], first, last, material, self._baths[run], chains[run])
            for run, first, last in self._intervals
        ]
