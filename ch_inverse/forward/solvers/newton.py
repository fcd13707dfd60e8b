"""One time step, by PETSc's SNES: a damped and inexact Newton method.

The size of a residual says little on a stiff problem. So the damping, the accuracy of each linear
solve and the test of convergence look at the preconditioned residual, which estimates the error.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...fem.space import total
from ...grid import Array
from .equations.petrov_galerkin import StepEquations
from .equations.time_step import Kick, TimeStep
from .linear import Jacobian, Shell, as_pair
from .preconditioner import PREFIX, Preconditioner
from .scheme import Field

ACCURACY = 1e-6
"""The error that is left in a step, relative to the change of φ over it."""

NOISY_ACCURACY = 1e-4
"""Likewise under noise, where it is still far below the error of the scheme and any statistic's."""

_MOST_UPDATES = 15  # A step that needs more is cheaper to halve.
_ROUNDING = 1e-15  # The relative error that no update can remove.
_LAW_ROUNDING = 1e-10  # Below this relative error, a stall is put down to rounding in the laws.
_LOOSEST_SOLVE = 0.1  # Every linear solve gains a digit, and one more than linearising leaves.
_DAMPINGS = (1, 0.5, 0.25, 0.1)  # Tried in turn. Beyond them, a shorter step does better.
_UNDEFINED = "φ left the range in which the model's laws are defined"
_NO_CONVERGENCE = "Newton's method did not converge"
_REASONS = PETSc.SNES.ConvergedReason

SNES = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",
    "snes_atol": 0,
    "snes_max_it": _MOST_UPDATES,
    "snes_max_linear_solve_fail": _MOST_UPDATES + 1,  # An unfinished solve is often good enough.
}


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
class _Iterate:
    """A value `x` of the unknowns, its `residual`, and the `error` that is estimated from it.

    Attributes:
        change_norm: That of δ.
        scale: The size of φ and x together, of which rounding errors are a share.
    """

    x: Array
    residual: Array
    error: Array
    error_norm: float
    change_norm: float
    scale: float


class Newton:
    """The SNES that solves the `equations`, with the options under `PREFIX`.

    Args:
        iterative: Whether the KSP uses the `preconditioner` too.
        extrapolates: Whether a step starts from the given guess of ∂ₜφ, or from the last φ.
    """

    def __init__(
        self,
        equations: StepEquations,
        jacobian: Jacobian,
        preconditioner: Preconditioner,
        *,
        iterative: bool,
        extrapolates: bool,
    ) -> None:
        self.scheme, self.equations = equations.scheme, equations
        self._jacobian, self._preconditioner = jacobian, preconditioner
        self._extrapolates = extrapolates
        self._last: _Iterate | None = None
        self._solve_begins = False
        self._solution, self._residual = jacobian.matrix.createVecs()
        self._snes = snes = PETSc.SNES().create(self.scheme.space.comm)
        snes.setOptionsPrefix(PREFIX)
        snes.setFunction(self._set_residual, self._residual)
        snes.setJacobian(self._set_jacobian, jacobian.matrix)
        if iterative:
            snes.getKSP().getPC().setType("python")
            snes.getKSP().getPC().setPythonContext(Shell(self._precondition))
        snes.setFromOptions()
        snes.setConvergenceTest(self._test_convergence)
        snes.setLineSearchPreCheck(self._damp)
        self._given = {x for x in ("snes_rtol", "ksp_rtol") if PETSc.Options(PREFIX).hasName(x)}

    def step(self, start: Field, size: float, rates: Array, kick: Kick | None = None) -> SolvedStep:
        """Advance by `size`, from a guess at the `rates` of the solution."""
        scheme, snes = self.scheme, self._snes
        step = TimeStep(scheme, start, size, kick)
        if "snes_rtol" not in self._given:
            snes.setTolerances(rtol=ACCURACY if kick is None else NOISY_ACCURACY)
        units = np.array([[size], [1 / step.sigma]])
        guess = rates * units
        if not self._extrapolates:
            guess[0] = 0
        with np.errstate(all="ignore"):
            self._begin(step)
            solution = self._solve(guess)
            x = solution.x.copy()
            x[0] -= self._mean_error(solution) * scheme.one
            end = scheme.field(start.phi + x[0])
        if not end.is_defined:
            raise StepFailed(_UNDEFINED)
        if scheme.model.equation.is_plain and end.energy > start.energy + start.rounding:
            raise StepFailed("the energy rose")
        updates = snes.getIterationNumber()
        return SolvedStep(end, x / units, updates, snes.getLinearSolveIterations())

    def destroy(self) -> None:
        for handle in (self._snes, self._jacobian.matrix, self._solution, self._residual):
            handle.destroy()
        self._preconditioner.destroy()

    def _begin(self, step: TimeStep) -> None:
        self.equations.begin(step)
        self._preconditioner.update(step)
        self._last, self._verdict = None, _REASONS.ITERATING
        self._phi_norm = self._norm(step.start.phi)
        self._variation = self._norm(step.start.phi - step.start.mean * self.scheme.one)

    def _solve(self, guess: Array) -> _Iterate:
        if not math.isfinite(self._at(guess).error_norm):
            guess[0] = 0
            if not math.isfinite(self._at(guess).error_norm):
                raise StepFailed(_UNDEFINED)
        self._solution.array_w[:] = guess.ravel()
        self._snes.solve(None, self._solution)
        if (reason := self._snes.getConvergedReason()) < 0:
            undefined = reason == _REASONS.DIVERGED_FUNCTION_DOMAIN
            raise StepFailed(_UNDEFINED if undefined else _NO_CONVERGENCE)
        return self._at(as_pair(self._solution))

    def _mean_error(self, solution: _Iterate) -> float:
        """Return by how much the mean of δ misses the balance of mass, under any inner solver."""
        scheme = self.scheme
        if scheme.model.equation.conserves_mass:
            return scheme.mean(solution.x[0])
        return scheme.dot(scheme.one, solution.residual[0]) / scheme.volume

    def _at(self, x: Array) -> _Iterate:
        """Evaluate the equations, unless they were last evaluated at the same point."""
        if self._last is None or not self._same(x, self._last.x):
            x = x.copy()
            residual = self.equations.residual(x)
            finite = math.isfinite(self._norm(residual))
            error = self._preconditioner(residual) if finite else residual
            change, mu = map(self._norm, x)
            scale = self._phi_norm + math.hypot(change, mu)
            self._last = _Iterate(x, residual, error, self._norm(error), change, scale)
        return self._last

    def _set_residual(self, snes: Any, x: Any, residual: Any) -> None:
        residual.array_w[:] = self._at(as_pair(x)).residual.ravel()

    def _set_jacobian(self, snes: Any, x: Any, *matrices: Any) -> None:
        here = self._at(as_pair(x))
        self._jacobian.update()
        self._solve_begins = True
        if "ksp_rtol" not in self._given:
            # There is no use in solving beyond the target, or beyond what linearising leaves.
            needed = self._target(here) / here.error_norm / 2
            nonlinear = _LOOSEST_SOLVE * here.error_norm / (self._variation + here.error_norm)
            snes.getKSP().setTolerances(rtol=min(max(needed, nonlinear), _LOOSEST_SOLVE))

    def _precondition(self, residual: Array) -> Array:
        """A Krylov method begins with the residual whose error has just been estimated."""
        first, self._solve_begins = self._solve_begins, False
        if first and self._last and self._same(residual, self._last.residual):
            return self._last.error
        return self._preconditioner(residual)

    def _damp(self, x: Any, update: Any) -> bool:
        """Shorten an update until the error falls, or else drop it and end the solve."""
        here = self._at(as_pair(x))
        at_rounding = here.error_norm < _LAW_ROUNDING * here.scale
        for damping in _DAMPINGS:
            error = self._at(here.x - damping * as_pair(update)).error_norm
            if at_rounding and not error < here.error_norm / 2:
                self._verdict = _REASONS.CONVERGED_FNORM_ABS
                break
            if error < here.error_norm:
                update.scale(damping)
                return damping != 1
        else:
            self._verdict = _REASONS.DIVERGED_LINE_SEARCH
            if not math.isfinite(error):
                self._verdict = _REASONS.DIVERGED_FUNCTION_DOMAIN
        update.set(0)
        return True

    def _test_convergence(self, snes: Any, updates: int, norms: tuple[float, ...]) -> int:
        if self._verdict != _REASONS.ITERATING:
            return self._verdict
        here = self._at(as_pair(self._solution))
        if here.error_norm == 0 or (updates and here.error_norm <= self._target(here)):
            return _REASONS.CONVERGED_SNORM_RELATIVE
        return _REASONS.ITERATING

    def _target(self, here: _Iterate) -> float:
        """Return the error at which to stop."""
        relative, absolute, *_ = self._snes.getTolerances()
        return relative * here.change_norm + absolute + _ROUNDING * here.scale

    def _same(self, left: Array, right: Array) -> bool:
        return not total(self.scheme.space.comm, (left != right).any())

    def _norm(self, x: Array) -> float:
        return math.sqrt(self.scheme.dot(x, x))
