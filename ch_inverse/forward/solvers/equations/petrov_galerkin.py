"""The Petrov–Galerkin scheme of Brunk, Egger and Habrich, for any list of terms.

Over a step τ, φ is linear, from φ⁰ to φ⁰ + δ, and μ is constant:

    δ + τ div(flux) − τ rate = 0,     μ − potential = 0.

Terms are evaluated at the middle of the step, but see the derivative of an energy density as its
mean over the step. For the plain equation, testing with μ and δ then shows that the energy changes
by −τ (b ∇μ, ∇μ), and so falls.

With thermal noise, terms are averaged over the step's two ends. Stiff modes change their sign over
a step, so only there does a nonlinear law feel their whole variance. Noise and friction share one
quadrature, so the covariance of the one is 2 kT τ times the matrix of the other, on any mesh, and a
linear model keeps the variance of every mode exactly, however long the step. The noise is taken at
the end of the step. That supplies the drift kT div(mobility matrix), without which a variable b
would not keep the distribution exp(−E/kT).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

from ....grid import TINY, Array
from ....physics.diffusion import MOBILITY
from ....physics.equation import Equation
from ....physics.parameters import CurveParameter, Parameter
from ....physics.registry import PLAIN, THERMAL_NOISE
from ....physics.term import Fields, Scalar, Space, Vector
from ..averages import Curve, StepMean
from ..scheme import Scheme
from .time_step import TimeStep

type Values = dict[Parameter, Scalar]


class Residual(NamedTuple):
    """The scaled equations `balance` + `duration` div(`flux`) = 0 and `potential` = 0."""

    balance: Scalar
    duration: Scalar
    flux: Vector
    potential: Scalar


class _Sample(NamedTuple):
    """Some `terms`, evaluated at a `fraction` of the step, with a `weight` in its quadrature."""

    terms: Equation
    fraction: float
    weight: float
    values: Values


class StepEquations(ABC):
    """The scheme's equations in the unknowns x = (δ, μ/σ), of shape (2, size).

    A subclass supplies symbols in some `Space`. It calls `_symbolic_residual` once, and evaluates
    the result and its generated derivative for each step. Every public method is collective.

    Attributes:
        has_matrix: Whether the Jacobian can also be assembled, as a direct solver needs.
    """

    has_matrix = False

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme

    @abstractmethod
    def begin(self, step: TimeStep) -> None:
        """Turn to another step."""

    @abstractmethod
    def residual(self, x: Array) -> Array: ...

    @abstractmethod
    def linearize(self) -> None:
        """Prepare `jacobian` at the point of the last `residual`."""

    @abstractmethod
    def jacobian(self, direction: Array) -> Array:
        """Apply the Jacobian without forming it."""

    @abstractmethod
    def _number(self, value: Callable[[TimeStep], float]) -> Scalar:
        """Return the symbol of a number that each step sets."""

    @abstractmethod
    def _field(self, values: Callable[[TimeStep], Array]) -> Scalar:
        """Return the symbol of values at the quadrature points that each step sets."""

    @abstractmethod
    def _law(self, mean: StepMean) -> Scalar:
        """Return the symbol of a law, which varies with δ."""

    def _projected(self, field: Scalar) -> Scalar:
        """Return a field that has the same integral with every test function, and may cost less."""
        return field

    def _symbolic_residual(
        self,
        equation: Equation,
        space: Callable[[Values], Space],
        start: Scalar,
        change: Scalar,
        scaled_mu: Scalar,
    ) -> Residual:
        """Evaluate the terms on the symbols of φ⁰, δ and μ/σ, in the `space` with given values."""
        mu = self._number(lambda step: step.sigma) * scaled_mu
        potentials, fluxes, rates = [], [], []
        for terms, fraction, weight, values in self._samples(equation):
            here, phi = space(values), start + fraction * change
            potentials.append((weight, terms.potential(phi, here)))
            fluxes.append((weight, terms.flux(Fields(phi, mu), here)))
            rates.append((weight, terms.rate(Fields(phi, mu), here)))
        duration = self._number(lambda step: step.weight * step.size)
        balance = self._number(lambda step: step.weight) * change
        if not equation.conserves_mass:
            balance -= duration * self._projected(_weighted_sum(rates))
        potential = self._projected(_weighted_sum(potentials))
        potential = scaled_mu - self._number(lambda step: 1 / step.sigma) * potential
        return Residual(balance, duration, _weighted_sum(fluxes), potential)

    def _samples(self, equation: Equation) -> list[_Sample]:
        curves = self.scheme.curves
        numbers = {
            parameter: self._number(partial(_always, value))
            for parameter, value in self.scheme.model.values.items()
            if parameter not in curves
        }
        if THERMAL_NOISE not in equation.terms:
            middle = {one: self._law(_over_step(one, curve)) for one, curve in curves.items()}
            return [_Sample(equation, 0.5, 1, numbers | middle)]
        first, last = ({one: self._law(x.at(end)) for one, x in curves.items()} for end in (0, 1))
        if curves[MOBILITY].constant is None:
            trust = self._field(partial(_trust, curves[MOBILITY]))
            last[MOBILITY] = first[MOBILITY] + trust * (last[MOBILITY] - first[MOBILITY])
        mean = {one: 0.5 * (first[one] + last[one]) for one in curves}
        return [
            _Sample(Equation(PLAIN), 0.5, 1, numbers | mean),  # They are linear in φ and the laws.
            _Sample(equation.further, 0, 0.5, numbers | first),
            _Sample(equation.further, 1, 0.5, numbers | last),
            _Sample(Equation((THERMAL_NOISE,)), 1, 1, numbers | last),
        ]


def white_noise(step: TimeStep, axis: int) -> Array:
    """Return a component of ξ, as its mean over the step."""
    assert step.kick is not None
    return step.kick.increment[axis] / step.size


def _over_step(parameter: Parameter, curve: Curve) -> StepMean:
    is_energy = isinstance(parameter, CurveParameter) and parameter.is_energy
    return curve.averaged() if is_energy else curve.at(0.5)


def _trust(mobility: Curve, step: TimeStep) -> Array:
    """Return the share of the change of b over a noisy step that the step takes into account.

    Near a zero of b, a step changes b by more than its size, and Newton's method would fail. There
    the last b is drawn back towards the first: by half where the zero is as far away as a step
    moves φ. That fades as the steps get shorter.
    """
    assert step.kick is not None
    first, swing = mobility(step.start.values), step.kick.reach * mobility.slope(step.start.values)
    return first**2 / (first**2 + swing**2 + TINY)


def _always(value: float, step: TimeStep) -> float:
    return value


def _weighted_sum(parts: list[tuple[float, Any]]) -> Any:
    return reduce(add, [weight * part for weight, part in parts if part is not None])
