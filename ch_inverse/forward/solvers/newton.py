"""One time step, by a damped and inexact Newton method."""

import math
from dataclasses import dataclass

import numpy as np

from ...grid import Array
from .linear import LinearSolver
from .noisy.fluctuations import Kick, NoisyEquations
from .preconditioner import Preconditioner
from .scheme import Field, Scheme, StepEquations

ACCURACY = 1e-6
"""The error that is left in a step, relative to the change of φ over it."""

NOISY_ACCURACY = 1e-4
"""Likewise under noise, where it is still far below the error of the scheme and any statistic's."""

_MOST_UPDATES = 15  # A step that needs more is cheaper to halve.
_ROUNDING = 1e-15  # The relative error that no update can remove,
_LAW_ROUNDING = 1e-10  # and that below which a stalled one is put down to rounding in the laws.
_LOOSEST_SOLVE = 0.1  # Every linear solve gains a digit, and one more than linearising leaves.
_DAMPINGS = (1, 0.5, 0.25, 0.1)  # Tried in turn. Beyond them, a shorter step does better.
_UNDEFINED = "φ left the range in which the model's laws are defined"
_NO_CONVERGENCE = "Newton's method did not converge"


class StepFailed(Exception):
    """A step that may succeed if it is shorter. It is raised on every rank or on none."""


@dataclass(frozen=True)
class SolvedStep:
    """A step that was solved: where it ends, and ∂ₜφ and μ on it, of shape (2, size)."""

    end: Field
    rates: Array
    newton_iterations: int
    linear_iterations: int


@dataclass(frozen=True)
class Newton:
    """Residuals are measured through the `preconditioner`, which turns them into errors of φ."""

    scheme: Scheme
    preconditioner: Preconditioner
    linear: LinearSolver
    extrapolates: bool

    def step(self, start: Field, size: float, rates: Array, kick: Kick | None = None) -> SolvedStep:
        """Advance by `size`, from a guess at the `rates` of the solution."""
        scheme = self.scheme
        equations = (
            StepEquations(scheme, start, size)
            if kick is None
            else NoisyEquations(scheme, start, size, kick)
        )
        self.preconditioner.update(equations)
        accuracy = ACCURACY if kick is None else NOISY_ACCURACY
        units = np.array([[size], [1 / equations.sigma]])
        guess = rates * units
        if not self.extrapolates:
            guess[0] = 0
        with np.errstate(all="ignore"):
            x, updates, iterations = self._solve(equations, start, guess, accuracy)
            # Setting the mean of the change balances the mass under any inner solver.
            x[0] += (equations.mass_change(x) / scheme.volume - scheme.mean(x[0])) * scheme.one
            end = scheme.field(start.phi + x[0])
        if not math.isfinite(end.energy + end.mobility + end.curvature + end.decay):
            raise StepFailed(_UNDEFINED)
        driven = kick is not None or scheme.model.reaction is not None
        if not driven and end.energy > start.energy + start.rounding:
            raise StepFailed("the energy rose")
        return SolvedStep(end, x / units, updates, iterations)

    def _solve(
        self, equations: StepEquations, start: Field, x: Array, accuracy: float
    ) -> tuple[Array, int, int]:
        residual, error = self._measure(equations, x)
        if not math.isfinite(error):
            x[0] = 0
            residual, error = self._measure(equations, x)
        if not math.isfinite(error):
            raise StepFailed(_UNDEFINED)
        whole = self._norm(start.phi)
        variation = self._norm(start.phi - start.mean * self.scheme.one)
        iterations = 0
        for updates in range(_MOST_UPDATES):
            scale = whole + self._norm(x)
            target = accuracy * self._norm(x[0]) + _ROUNDING * scale
            if error == 0 or (updates and error <= target):
                return x, updates, iterations
            # There is no use in solving beyond the target, or beyond what linearising leaves.
            nonlinear = _LOOSEST_SOLVE * error / (variation + error)
            reduction = min(max(target / error / 2, nonlinear), _LOOSEST_SOLVE)
            equations.linearize()
            update, count = self.linear.solve(equations, residual, reduction)
            iterations += count
            for damping in _DAMPINGS:
                trial = x - damping * update
                residual, new_error = self._measure(equations, trial)
                if error < _LAW_ROUNDING * scale and not new_error < error / 2:
                    return x, updates + 1, iterations
                if new_error < error:
                    break
            else:
                raise StepFailed(_NO_CONVERGENCE if math.isfinite(new_error) else _UNDEFINED)
            x, error = trial, new_error
        raise StepFailed(_NO_CONVERGENCE)

    def _measure(self, equations: StepEquations, x: Array) -> tuple[Array, float]:
        residual = equations.residual(x)
        if not math.isfinite(self._norm(residual)):
            return residual, math.inf
        return residual, self._norm(self.preconditioner(residual))

    def _norm(self, x: Array) -> float:
        return math.sqrt(self.scheme.dot(x, x))
