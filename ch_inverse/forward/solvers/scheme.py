"""The Petrov–Galerkin scheme of Brunk, Egger and Habrich.

Over a step τ, φ is linear, from φ⁰ to φ⁰ + δ, and μ is constant. With φ½ = φ⁰ + δ/2,

    (δ, v) + τ (b(φ½) ∇μ, ∇v) = τ (r(φ½), v),
    (μ, w) − γ (∇φ½, ∇w) − (f̄, w) = 0.

v = 1 shows that only the reaction changes the mass; v = μ and w = δ, that the energy changes by
τ (r, μ) − τ (b ∇μ, ∇μ), and so falls if there is no reaction.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...fem.space import NodalSpace, Space, total
from ...grid import Array
from ...model import Model
from .averages import Pointwise, StepLaws

_ROUNDING = 1e-13  # Of a sum over all quadrature points, relative to the size of its terms.
_LEAST_MOBILITY = 1e-100  # Keeps σ finite once a reaction has led all of φ to a zero of b.


@dataclass(frozen=True)
class Field:
    """φ at one time, with what both the step before it and the step after it need.

    Attributes:
        values: φ at the quadrature points.
        spread: The root mean square of φ about its mean.
        mobility: The mean of b(φ), `curvature` that of f′(φ), and `decay` that of −r′(φ).
        rounding: How well `energy` is known.
    """

    phi: Array
    values: Array
    energy: float
    rounding: float
    mean: float
    spread: float
    mobility: float
    curvature: float
    decay: float


class Scheme:
    """A model on a space, for the run from the values `initial` that rank 0 has for the nodes."""

    def __init__(self, model: Model, space: Space, initial: Array) -> None:
        self.model = model
        self.space = space
        self.one = space.from_nodes(np.ones_like(initial))
        self._shares = space.mass(self.one)
        self.volume = self.dot(self._shares, self.one)
        with np.errstate(all="ignore"):
            self.initial = space.from_nodes(initial)
            self.initial_mean = self.mean(self.initial)
        if not math.isfinite(self.initial_mean):
            raise InputError(
                "The initial field is not finite everywhere. Check its logs, roots and divisions."
            )
        self.laws = StepLaws(model, self.initial_mean)

    def dot(self, left: Array, right: Array) -> float:
        return total(self.space.comm, np.vdot(left, right))

    def mean(self, u: Array) -> float:
        return self.dot(self._shares, u) / self.volume

    def rms(self, u: Array) -> float:
        return math.sqrt(abs(self.dot(u, self.space.mass(u))) / self.volume)

    def field(self, phi: Array) -> Field:
        space, model = self.space, self.model
        values = space.values(phi)
        mean = self.mean(phi)
        variation = phi - mean * self.one
        mobilities, density, curvatures = self.laws.at(values)
        interface = model.gamma / 2 * self.dot(variation, space.stiffness(variation))
        mobility = self.laws.constant_mobility
        if mobility is None:
            mobility = space.integral(np.abs(mobilities)) / self.volume
        curvature = space.integral(curvatures) / self.volume
        decay = 0.0
        if model.reaction is not None:
            decay = -space.integral(self.laws.reaction_at(values)[1]) / self.volume
        magnitude = math.sqrt(self.dot(density, density) / total(space.comm, len(density)))
        spread = self.rms(variation)
        # F may be a small difference of large terms, of about the size of f′φ².
        magnitude += abs(curvature) * (mean**2 + spread**2)
        return Field(
            phi,
            values,
            energy=interface + space.integral(density),
            rounding=_ROUNDING * (interface + self.volume * magnitude),
            mean=mean,
            spread=spread,
            mobility=mobility,
            curvature=curvature,
            decay=decay,
        )


class StepEquations:
    """The equations of one step in the unknowns x = (δ, μ/σ), of shape (2, size).

    The unit σ balances them: with constant coefficients, their Jacobian is

        [  M           αK ]
        [ −αK − κM     M  ],   α = √(τ b γ / 2),  σ = γ / (2α),  κ = f′ / (2σ).

    A reaction that damps φ would make the first block (1 + τ `decay` / 2) M. So the first equation
    is divided by that factor, which shortens τ here and below, and the rest of its block joins
    τ r̄ in a source. The preconditioners then need not know of the reaction.

    Attributes:
        mobility, drift, curvature: After `linearize`, the Jacobian's coefficients τσb, τ ∂b/∂δ ∇μ
            and (∂f̄/∂δ) / σ at the quadrature points. The first two are None if b is constant.
        gain: Likewise the derivative of the source by δ, or None without a reaction.
    """

    def __init__(self, scheme: Scheme, start: Field, size: float) -> None:
        self.space = scheme.space
        self._nodal = self.space if isinstance(self.space, NodalSpace) else None
        self._laws = scheme.laws
        self._start = start
        gamma = scheme.model.gamma
        self._reacts = scheme.model.reaction is not None
        self._weight = 1 / (1 + size * max(start.decay, 0) / 2)
        self._size = size * self._weight
        self.alpha = math.sqrt(self._size * max(start.mobility, _LEAST_MOBILITY) * gamma / 2)
        self.sigma = gamma / (2 * self.alpha)
        self.kappa = max(start.curvature, 0) / (2 * self.sigma)
        self._flux_unit = self._size * self.sigma
        self._bending = 2 * self.alpha * self.space.stiffness(start.phi - start.mean * scheme.one)
        self.mobility: Array | None = None
        self.drift: list[Array] | None = None
        self.gain: Array | None = None

    def residual(self, x: Array) -> Array:
        space, phi = self.space, self._start.values
        self._change = space.values(x[0])
        transport = self._transport(x[1])
        if self._reacts:
            transport -= space.source_load(self._source(self._change))
        force = space.source_load(self._laws.force(phi, self._change)) / self.sigma
        return self._combine(x, transport, force + self._bending)

    def mass_change(self, x: Array) -> float:
        """Return the ∫ δ dx that the first equation asks for."""
        return self.space.integral(self._source(self.space.values(x[0]))) if self._reacts else 0.0

    def linearize(self) -> None:
        """Prepare `jacobian` at the point of the last `residual`."""
        phi = self._start.values
        self.curvature = self._laws.force_slope(phi, self._change)
        self.curvature /= self.sigma
        if self.mobility is not None:
            self.drift = self._flux_slope()
        if self._reacts:
            self.gain = self._size * self._laws.reaction_slope(phi, self._change)
            self.gain += 1 - self._weight

    def jacobian(self, x: Array) -> Array:
        """Apply the Jacobian without forming it."""
        space = self.space
        if self._nodal is not None:
            return self._nodal.loads(self._at_points, x)
        change = space.values(x[0])
        if self.mobility is None or self.drift is None:
            transport = self.alpha * space.stiffness(x[1])
        else:
            flux = space.gradient(x[1])
            for part, drift in zip(flux, self.drift, strict=True):
                part *= self.mobility
                part += drift * change
            transport = space.flux_load(flux)
        if self.gain is not None:
            transport -= space.source_load(self.gain * change)
        change *= self.curvature
        return self._combine(x, transport, space.source_load(change))

    def _at_points(self, here: Pointwise, change: Array, mu: Array) -> tuple[Array, Array]:
        """The Jacobian as a `JetLaw`. Where M and K are not diagonal, that is the faster way."""
        delta, source = change[0], mu[0] - here(self.curvature) * change[0]
        mu[1:] *= self.alpha if self.mobility is None else here(self.mobility)
        for part, drift in zip(mu[1:], self.drift or (), strict=False):
            part += here(drift) * delta
        mu[0] = delta if self.gain is None else (1 - here(self.gain)) * delta
        change[0] = source
        change[1:] *= -self.alpha
        return mu, change

    def _transport(self, mu: Array) -> Array:
        """Return (flux, ∇v), and keep what `_flux_slope` needs."""
        if self._laws.constant_mobility is not None:
            return self.alpha * self.space.stiffness(mu)
        self.mobility = self._laws.mobility(self._start.values, self._change)
        self.mobility *= self._flux_unit
        self._gradient = self.space.gradient(mu)
        return self.space.flux_load([self.mobility * part for part in self._gradient])

    def _flux_slope(self) -> list[Array]:
        slope = self._laws.mobility_slope(self._start.values, self._change)
        slope *= self._flux_unit
        slope[self.mobility == 0] = 0
        return [slope * part for part in self._gradient]

    def _source(self, change: Array) -> Array:
        reaction = self._laws.reaction(self._start.values, change)
        return self._size * reaction + (1 - self._weight) * change

    def _combine(self, x: Array, transport: Array, force: Array) -> Array:
        space = self.space
        result = np.empty_like(x)
        np.add(space.mass(x[0]), transport, out=result[0])
        np.subtract(space.mass(x[1]), self.alpha * space.stiffness(x[0]) + force, out=result[1])
        return result
