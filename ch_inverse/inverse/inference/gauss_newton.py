"""The damped Gauss–Newton method, which serves every objective.

With residuals r(θ), their Jacobian J and a Gaussian prior of covariance P, a step δ solves

    (JᵀJ + P⁻¹ + λD) δ = −(Jᵀr + P⁻¹θ),

where the damping λ keeps the change of the curves within a radius. A `Search` decides how much of
the step to take, and the objective decides when to stop. Why the method stopped is returned.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from ...grid import Array
from .iterate import Iterate
from .stops import NO_DESCENT, Stop, out_of_iterations
from .unknowns import Unknowns


class Objective[I: Iterate](ABC):
    """A cost of the unknowns, with its Gauss–Newton linearization. Its methods are collective."""

    @abstractmethod
    def linearize(self, unknowns: Unknowns) -> I: ...

    @abstractmethod
    def stop(self, iterates: Sequence[I]) -> Stop | None:
        """Return the reason to end at the last of the `iterates`, if there is one."""

    def work(self, unknowns: Unknowns) -> float:
        """Return the work that `linearize` would take."""
        return 0.0

    def misfit_after(self, iterate: I, step: Array, fraction: float) -> float:
        """Return the squared misfit after a `fraction` of a `step`, in the iterate's weights.

        Only `Backtracking` asks for it. Estimating equations have no misfit.
        """
        raise NotImplementedError

    def accept(self, iterate: I) -> None:  # noqa: B027
        """Hear that the method has moved on from `iterate`, by the step that was tried last."""

    def without_descent(self, iterate: I) -> Stop | None:
        """Return what it means that no step lowers the cost, or None to linearize afresh."""
        return NO_DESCENT


class Search(Protocol):
    def __call__[I: Iterate](self, objective: Objective[I], iterate: I) -> Unknowns | None:
        """Return the next point, or None if there is no better one."""


@dataclass(frozen=True)
class Backtracking:
    """A line search: take the first of some `fractions` of the damped step that lowers the cost."""

    radius: float = math.inf
    fractions: Sequence[float] = (1.0, 0.5, 0.2, 0.05, 0.01)

    def __call__[I: Iterate](self, objective: Objective[I], iterate: I) -> Unknowns | None:
        step = iterate.damped_step(self.radius)
        cost = iterate.misfit + iterate.penalty(iterate.unknowns.values)
        for fraction in self.fractions:
            trial = iterate.unknowns.moved(fraction * step)
            misfit = objective.misfit_after(iterate, step, fraction)
            if misfit + iterate.penalty(trial.values) < cost:
                return trial
        return None


class UnderRelaxation:
    """The search for estimating equations, which have no cost to compare.

    The fraction that is taken halves when a step turns back on the last one, and doubles when it
    goes on in the same direction.
    """

    def __init__(self, radius: float) -> None:
        self._radius, self._fraction = radius, 1.0
        self._last: Array | None = None

    def __call__[I: Iterate](self, objective: Objective[I], iterate: I) -> Unknowns:
        if self._last is not None:
            onward = iterate.step @ iterate.likelihood.matrix @ self._last
            if onward < -iterate.data_gain / 2:
                self._fraction /= 2
            elif onward > self._fraction * iterate.data_gain / 2:
                self._fraction = min(2 * self._fraction, 1.0)
        self._last = self._fraction * iterate.damped_step(self._radius)
        return iterate.unknowns.moved(self._last)


@dataclass(frozen=True)
class Descent[I: Iterate]:
    """Why the method stopped, and its `last` iterate, if it was allowed to make one."""

    stop: Stop
    last: I | None
    iterations: int


def gauss_newton[I: Iterate](
    objective: Objective[I],
    start: Unknowns,
    search: Search,
    max_iterations: int,
    spend: Callable[[float], Stop | None] = lambda work: None,
    watch: Callable[[I], None] = lambda iterate: None,
) -> Descent[I]:
    """Minimize an objective plus the prior's penalty. Collective.

    Args:
        spend: Is told the work of each iteration beforehand, and may forbid it.
        watch: Is shown each iterate.
    """
    unknowns, last, iterates = start, None, list[I]()
    for count in range(1, max_iterations + 1):
        if stop := spend(objective.work(unknowns)):
            return Descent(stop, last, count - 1)
        last = objective.linearize(unknowns)
        watch(last)
        if stop := objective.stop([*iterates, last]):
            return Descent(stop, last, count)
        if moved := search(objective, last):
            objective.accept(last)
            unknowns = moved
            iterates.append(last)
        elif stop := objective.without_descent(last):
            return Descent(stop, last, count)
    return Descent(out_of_iterations(max_iterations), last, max_iterations)
