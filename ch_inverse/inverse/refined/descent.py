"""Damped Gauss–Newton on the unknowns that all windows share. Ranks divide the windows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import SolverError
from ...grid import Array
from ...parallel import together
from ..normal_equations import solve_normal_equations
from ..parameters import Parameters
from ..posterior import Posterior, dispersion, total
from ..problem import Problem
from ..propagator import Material
from .window import Report, Window

MOST_ITERATIONS = 25
HOPELESS = 0.3  # The unexplained share of the change, in a typical window, that ends the attempt.
LARGEST_STEP = 0.5  # Root mean square change of b or f′, relative to its size.


def material_of(problem: Problem, parameters: Parameters, unknowns: Array) -> Material:
    return Material.tabulate(
        parameters.interval,
        problem.gamma,
        lambda s: parameters.curves(unknowns, s),
        lambda s: parameters.jacobian(unknowns, s),
    )


@dataclass(frozen=True)
class Outcome:
    """The end of a descent. `excess` is the dispersion by which the variances were raised."""

    posterior: Posterior
    reports: list[Report]
    excess: float
    iterations: int

    @property
    def hopeless(self) -> bool:
        return bool(np.median([report.unexplained for report in self.reports]) > HOPELESS)

    def discretization_shift(self) -> Array:
        """Return how far the coarse scheme alone would move the unknowns."""
        root = self.posterior.best.root()
        return root.T @ (root @ np.sum([one.drift for one in self.reports], axis=0)) / self.excess


class Descent:
    """Minimizes the misfit of `windows`, which are this rank's part of all of them."""

    def __init__(self, problem: Problem, windows: Sequence[Window], task: str) -> None:
        self.problem, self.windows, self.task = problem, windows, task

    def _each[T](self, work: Callable[[Window], T]) -> list[T]:
        with together(self.problem.comm):
            results = [work(window) for window in self.windows]
        return [result for part in self.problem.comm.allgather(results) for result in part]

    def run(self, parameters: Parameters, unknowns: Array, precision: float) -> Outcome:
        """Iterate until a step is below `precision`, in standard deviations of the unknowns."""
        problem, s = self.problem, parameters.nodes(30)[2:-2]
        level = worst = np.inf
        for iteration in range(1, MOST_ITERATIONS + 1):
            problem.progress(self.task, iteration - 1, max(iteration + 1, 4))
            outcome = self._survey(parameters, unknowns, iteration)
            reports, excess, misfit = outcome.reports, outcome.excess, outcome.posterior.likelihood
            if iteration > 7 and outcome.hopeless:
                break
            deviations = outcome.posterior.best.deviations
            matrix = misfit.matrix + np.diag(deviations**-2 + 1e-12 * misfit.matrix.diagonal())
            pull = -misfit.slope - unknowns / deviations**2
            step = solve_normal_equations(matrix, pull, problem.petsc_options)
            sizes = np.linalg.norm(parameters.curves(unknowns, s), axis=1, keepdims=True)
            effects = (parameters.jacobian(unknowns, s) / sizes).reshape(len(unknowns), -1)
            size = float(np.linalg.norm(step @ effects))
            # What the step promises: through the unknowns, and through the initial fields.
            cost = sum(report.cost for report in reports) / excess
            gain, slack = float(step @ pull), cost - misfit.misfit
            small = max(gain, slack / len(reports) / 4) < len(step) * precision**2
            ready = precision > 1 or all(report.settled for report in reports)
            # A window that is still catching up must not be taken for a faulty one.
            worst, before = max(report.unexplained for report in reports), worst
            ready &= worst < 0.05 or worst > 0.8 * before
            ready &= gain + slack < min(precision / 5, 0.2) * cost
            if ready and (small or size < 3e-4 * precision):
                break
            # Where the model itself errs, steps on the coarse scheme end short of these tests.
            level, previous = sum(report.level for report in reports), level
            if level > previous - excess and size < 0.03:
                break
            damping = 1e-3 * gain / size**2
            while size > LARGEST_STEP:
                damped = matrix + damping * effects @ effects.T
                step = solve_normal_equations(damped, pull, problem.petsc_options)
                size, damping = float(np.linalg.norm(step @ effects)), 3 * damping
            share = self._search(parameters, unknowns, step, deviations, cost, excess)
            if not share:
                if gain < 4 * len(step) or size < 0.003:
                    break
                raise SolverError("no step lowered the misfit")
            unknowns = unknowns + share * step
        else:
            raise SolverError(f"it did not converge in {MOST_ITERATIONS} iterations")
        if outcome.hopeless:
            raise SolverError("no Cahn–Hilliard model was found that follows the frames")
        problem.progress(self.task, 1, 1)
        return outcome

    def _survey(self, parameters: Parameters, unknowns: Array, iteration: int) -> Outcome:
        material, alpha = material_of(self.problem, parameters, unknowns), self.problem.alpha
        reports = self._each(lambda window: window.linearize(material))
        parts = [part for report in reports for part in report.parts]
        first = Posterior(parameters, total(parts), unknowns, alpha)
        excess = dispersion(parts, unknowns, first.best.deviations)
        posterior = Posterior(parameters, total(parts) * (1 / excess), unknowns, alpha)
        return Outcome(posterior, reports, excess, iteration)

    def _search(
        self,
        parameters: Parameters,
        unknowns: Array,
        step: Array,
        deviations: Array,
        before: float,
        excess: float,
    ) -> float:
        """Move the initial fields by the first share of `step` that lowers the cost; return it."""

        def penalty(point: Array) -> float:
            return float(np.sum((point / deviations) ** 2))

        def cost(share: float) -> float:
            trial = unknowns + share * step
            material = material_of(self.problem, parameters, trial)
            if not np.isfinite(material.curves).all() or material.curves[0].min() < 0:
                return np.inf
            costs = self._each(lambda window: window.cost_of(material, window.moved(step, share)))
            return sum(costs) / excess + penalty(trial)

        shares = (1.0, 0.5, 0.2, 0.05, 0.01)
        share = next((one for one in shares if cost(one) < before + penalty(unknowns)), 0.0)
        for window in self.windows:
            window.initial = window.moved(step, share)
        return share
