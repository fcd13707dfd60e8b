"""The H⁻¹ misfit of the equation, as a small matrix that is accumulated frame by frame."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack

import numpy as np

from ...fem.spline import SplineSpace
from ...grid import Array
from ...parallel import share, together
from ...series import Series
from ..problem import Problem
from .forms import Forms
from .gram import gram_solver
from .natural_splines import NaturalSplines
from .steps import Step, unknowns


def misfit_matrix(
    problem: Problem,
    steps: Sequence[Sequence[Step]],
    parameters: NaturalSplines,
    attained: tuple[float, float],
) -> Array:
    """Return G = Σ weight [T y]ᵀ M⁻¹ [T y], so that the misfit of x is (x, −1)ᵀ G (x, −1).

    The ranks divide the cells in assembly, and the columns of [T y] in solving with M.
    """
    comm = problem.comm
    size = len(unknowns(problem)) * len(parameters.knots) + 1
    mine = share(size, comm)
    matrix = np.zeros((size, size))
    done, total = 0, sum(map(len, steps))
    for run, run_steps in zip(problem.runs, steps, strict=True):
        splines = SplineSpace(comm, run.length, run.shape)
        with ExitStack() as solvers:
            equation = _Equation(problem, run, splines, parameters, attained, solvers)
            gram = gram_solver(splines, max(run.length) ** -2, 1, problem.petsc_options)
            solver = solvers.enter_context(gram)
            for step in run_steps:
                columns = equation.columns(step)
                with together(comm):
                    solved = solver.solve(columns[mine.start : mine.stop].T)
                    matrix[:, mine.start : mine.stop] += step.weight * (columns @ solved)
                done += 1
                problem.progress("Assembling", done, total)
    matrix = comm.bcast(comm.reduce(matrix))
    return (matrix + matrix.T) / 2


class _Equation:
    """T x = y on one run, for x = (b, c), or b or c alone, with c = b f′:

    both unknown:  div(b (−γ ∇Δφ)) + div(c ∇φ) = ∂ₜφ
    b known:       div(c ∇φ) = ∂ₜφ + γ div(b ∇Δφ)
    F known:       div(b ∇μ) = ∂ₜφ, with μ the L² projection of −γ Δφ + f(φ)
    equilibrium:   div(f′ ∇φ) = γ div(∇Δφ)
    """

    def __init__(
        self,
        problem: Problem,
        run: Series,
        splines: SplineSpace,
        parameters: NaturalSplines,
        attained: tuple[float, float],
        solvers: ExitStack,
    ) -> None:
        self.problem = problem
        self.run = run
        self.splines = splines
        self.attained = attained
        self.forms = Forms(splines, parameters)
        self.last: tuple[int, Array] | None = None
        if problem.potential is not None:
            self.slope = problem.potential.derivative()
            self.mass = solvers.enter_context(gram_solver(splines, 1, 0, problem.petsc_options))

    def columns(self, step: Step) -> Array:
        """Return the columns of T, and then y, as rows."""
        problem, evaluate = self.problem, self.splines.evaluate
        before = self._frame(step.before)
        now = self._frame(step.index)
        phi, gradient = evaluate(now), evaluate(now, "gradient")
        rate = evaluate((now - before) / step.duration)
        known = np.zeros_like(gradient)
        if problem.potential is not None:
            mu = self._law(self.slope, phi) - problem.gamma * evaluate(now, "laplacian")
            load = self.forms.load(mu, known)
            with together(problem.comm):
                projected = self.mass.solve(load[:, None])[:, 0]
            fluxes = [evaluate(projected, "gradient")]
        else:
            capillary = problem.gamma * evaluate(now, "gradient of laplacian")
            if problem.equilibrium:
                fluxes, known = [gradient], capillary
            elif problem.mobility is not None:
                fluxes, known = [gradient], self._law(problem.mobility, phi)[..., None] * capillary
            else:
                fluxes = [-capillary, gradient]
        return np.vstack([self.forms.columns(phi, fluxes), self.forms.load(rate, known)])

    def _frame(self, index: int) -> Array:
        if self.last is None or self.last[0] != index:
            with together(self.problem.comm):
                self.last = index, self.splines.interpolate(self.run.frame(index))
        return self.last[1]

    def _law(self, law: Callable[[Array], Array], phi: Array) -> Array:
        """Evaluate a known law. The spline may overshoot the samples and leave its domain."""
        with together(self.problem.comm):
            if not phi.size:
                return phi
            values = law(phi)
            outside = ~np.isfinite(values)
            if outside.any():
                values[outside] = law(np.clip(phi[outside], *self.attained))
            return values
