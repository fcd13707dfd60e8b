"""The refined method: descents from rough to fine, with as many terms as the data need."""

from contextlib import suppress

import numpy as np

from ...errors import SolverError
from ...grid import Array
from ...parallel import together
from ..parameters import Parameters
from ..solution import DRAWS, LEAST_ERROR, Solution
from ..study import Study
from .descent import Descent, Outcome, material_of
from .plan import Stretch, affordable, joined, own_share, plan
from .start import starting_point
from .window import Window

DEGREES = (10, 15, 20)
RIM_ERROR = 0.007  # What following the data at an open edge adds to the relative error.
CHEAP = 5e6  # Below this work, a line is fitted with all terms, and in one piece.


def solve_refined(study: Study, start: Solution, insist: bool) -> Solution:
    """Fit simulations to the frames, from `start`.

    Raises:
        SolverError: That failed or, unless `insist` is set, would take too long.
    """
    parameters, unknowns = starting_point(study, start)
    material = material_of(study.problem, parameters, unknowns)
    chosen = plan(study, material, start.settings["unresolved_intervals"])
    if not insist and not affordable(chosen):
        raise SolverError("that would take long on data of this size; the method 'refined' does it")
    lines = all(len(movie.basis.lines) == 1 for movie in study.movies)
    cheap = lines and sum(one.work for one in chosen) < CHEAP
    fitting = _Fitting(study, parameters, unknowns)
    outcome, chosen = fitting.descend(chosen, "Refining", rough=True)
    shares = np.array([report.unexplained for report in outcome.reports])
    faulty = (shares > 0.1) & (shares > 4 * np.median(shares))
    dropped = [one for one, bad in zip(chosen, faulty, strict=True) if bad]
    fitting.set_degree(DEGREES[-1] if cheap else DEGREES[0])
    warnings = start.warnings
    try:
        sound = [one for one in chosen if one not in dropped]
        outcome, chosen = fitting.descend(sound, "Refining further")
        improved = True
        for degree in DEGREES[DEGREES.index(fitting.parameters.degree) + 1 :]:
            if not (_needs_more_terms(outcome) or (improved and _scatter(outcome) > 2)):
                break
            fitting.set_degree(degree)
            before = _scatter(outcome)
            outcome, chosen = fitting.descend(chosen, "Refining with more terms")
            improved = _scatter(outcome) < 0.7 * before
    except SolverError as error:
        warnings += (f"The refinement stopped early: {error}. This is its last converged stage.",)
    else:
        if cheap and len(joined(chosen)) < len(chosen) and _scatter(outcome) < 1.3:
            with suppress(SolverError):  # The short windows stand on their own.
                longer, whole = fitting.descend(joined(chosen), "Refining whole runs")
                if _scatter(longer) < 1.05 * _scatter(outcome):
                    outcome, chosen = longer, whole
    mean, draws = outcome.posterior.average(DRAWS)
    settings = {
        **start.settings,
        "windows": _spans(study, chosen),
        "dropped_windows": _spans(study, dropped),
        "iterations": fitting.iterations,
        "misfit_over_noise": float(np.sqrt(_scatter(outcome))),
    }
    # The fine scheme has a small part of the coarse one's error.
    biases = (0.05 * outcome.discretization_shift(),)
    posterior = outcome.posterior
    return Solution(
        "refined",
        posterior.parameters,
        mean,
        draws,
        biases,
        posterior.regularization(),
        warnings,
        settings,
        LEAST_ERROR if all(movie.canvas.closed for movie in study.movies) else RIM_ERROR,
    )


class _Fitting:
    """The unknowns and this rank's windows, kept from one descent to the next."""

    def __init__(self, study: Study, parameters: Parameters, unknowns: Array) -> None:
        self.study, self.parameters, self.unknowns = study, parameters, unknowns
        self.iterations = 0
        self._windows: dict[Stretch, Window] = {}
        self._reusable = False

    def set_degree(self, degree: int) -> None:
        self.parameters, self.unknowns = self.parameters.with_degree(degree, self.unknowns)

    def descend(
        self, chosen: list[Stretch], task: str, rough: bool = False
    ) -> tuple[Outcome, list[Stretch]]:
        """Fit the windows, and also return those that were not too costly to simulate.

        A `rough` descent only has to come close.
        """
        problem, comm = self.study.problem, self.study.problem.comm
        material = material_of(problem, self.parameters, self.unknowns)
        tolerance, precision = (0.05, 3.0) if rough else (0.015, 0.3)
        reusable, self._reusable = self._windows if self._reusable else {}, not rough
        mine = {(one.run, one.frames[0]): window.initial for one, window in self._windows.items()}
        initials = {key: value for part in comm.allgather(mine) for key, value in part.items()}
        self._windows = {}
        with together(comm):
            for one in own_share(sorted(chosen), comm.rank, comm.size):
                movie, initial = self.study.movies[one.run], initials.get((one.run, one.frames[0]))
                with suppress(SolverError):  # The other windows do without one that is too costly.
                    self._windows[one] = reusable.get(one) or Window(
                        movie, one.frames, material, tolerance, max(8 * one.work, CHEAP), initial
                    )
        used = [one for part in comm.allgather(list(self._windows)) for one in part]
        if 2 * len(used) < len(chosen):
            raise SolverError("its simulations would take too many steps, or lack an interior")
        descent = Descent(problem, list(self._windows.values()), task)
        outcome = descent.run(self.parameters, self.unknowns, precision)
        self.unknowns = outcome.posterior.unknowns
        self.iterations += outcome.iterations
        return outcome, used


def _needs_more_terms(outcome: Outcome) -> bool:
    """Whether the last terms of a series are both significant and large enough to matter."""
    parameters, best = outcome.posterior.parameters, outcome.posterior.best
    last = parameters.orders >= parameters.degree - 1
    deviations = np.linalg.norm(best.root(), axis=0)
    sizes = np.array([np.linalg.norm(best.mean[parameters.owners == o]) for o in parameters.owners])
    return bool(np.any(last & (np.abs(best.mean) > np.maximum(2.5 * deviations, 2e-3 * sizes))))


def _scatter(outcome: Outcome) -> float:
    """Return the variance of the residuals over that of the noise."""
    ratios, freedoms = zip(*((r.variance_ratio, r.freedom) for r in outcome.reports), strict=True)
    return float(np.average(ratios, weights=freedoms))


def _spans(study: Study, chosen: list[Stretch]) -> list[list[list[float]]]:
    """Return, for each run, the first and last times of its windows."""
    return [
        [
            movie.times[[one.frames[0], one.frames[-1]]].tolist()
            for one in sorted(chosen)
            if one.run == run
        ]
        for run, movie in enumerate(study.movies)
    ]
