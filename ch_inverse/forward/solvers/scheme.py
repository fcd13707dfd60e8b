"""The Petrov–Galerkin scheme of Brunk, Egger and Habrich.

Over a step τ, φ is linear, from φ⁰ to φ⁰ + δ, and μ is constant. With φ½ = φ⁰ + δ/2,

    (δ, v) + τ (b(φ½) ∇μ, ∇v) = 0,
    (μ, w) − γ (∇φ½, ∇w) − (f̄, w) = 0.

v = 1 shows that mass is kept; v = μ and w = δ, that the energy falls by τ (b ∇μ, ∇μ).
"""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...fem.space import Space, total
from ...grid import Array
from ...model import Model
from .averages import StepLaws

_ROUNDING = 1e-13  # Of a sum over all quadrature points, relative to the size of its terms.


@dataclass(frozen=True)
class Field:
    """φ at one time, with what both the step before it and the step after it need.

    Attributes:
        values: φ at the quadrature points.
        spread: The root mean square of φ about its mean.
        mobility: The mean of b(φ), and `curvature` that of f′(φ).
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


class Scheme:
    """A model on a space, for the run that starts from the values `initial` at the nodes."""

    def __init__(self, model: Model, space: Space, initial: Array) -> None:
        self.model = model
        self.space = space
        self.one = space.from_nodes(np.ones_like(initial))
        self._shares = space.mass(self.one)
        self.volume = self.dot(self._shares, self.one)
        with np.errstate(all="ignore"):
            self.initial = space.from_nodes(initial)
            centre = self.mean(self.initial)
        if not math.isfinite(centre):
            raise InputError(
                "The initial field is not finite everywhere. Check its logs, roots and divisions."
            )
        self.laws = StepLaws(model, centre)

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
        )


class StepEquations:
    """The equations of one step in the unknowns x = (δ, μ/σ), of shape (2, size).

    The unit σ balances them: with constant coefficients, their Jacobian is

        [  M           αK ]
        [ −αK − κM     M  ],   α = √(τ b γ / 2),  σ = γ / (2α),  κ = f′ / (2σ).

    Attributes:
        mobility, drift, reaction: After `linearize`, the Jacobian's coefficients τσb, τ ∂b/∂δ ∇μ
            and (∂f̄/∂δ) / σ at the quadrature points. The first two are None if b is constant.
    """

    def __init__(self, scheme: Scheme, start: Field, size: float) -> None:
        self.space = scheme.space
        self._laws = scheme.laws
        self._start = start
        gamma = scheme.model.gamma
        self.alpha = math.sqrt(size * start.mobility * gamma / 2)
        self.sigma = gamma / (2 * self.alpha)
        self.kappa = max(start.curvature, 0) / (2 * self.sigma)
        self._flux_unit = size * self.sigma
        self._bending = 2 * self.alpha * self.space.stiffness(start.phi - start.mean * scheme.one)
        self.mobility: Array | None = None
        self.drift: list[Array] | None = None

    def residual(self, x: Array) -> Array:
        space, phi = self.space, self._start.values
        self._change = space.values(x[0])
        if self._laws.constant_mobility is None:
            self.mobility = self._laws.mobility(phi, self._change)
            self.mobility *= self._flux_unit
            self._gradient = space.gradient(x[1])
            transport = space.flux_load([self.mobility * part for part in self._gradient])
        else:
            transport = self.alpha * space.stiffness(x[1])
        force = space.source_load(self._laws.force(phi, self._change)) / self.sigma
        return self._combine(x, transport, force + self._bending)

    def linearize(self) -> None:
        """Prepare `jacobian` at the point of the last `residual`."""
        phi = self._start.values
        self.reaction = self._laws.force_slope(phi, self._change)
        self.reaction /= self.sigma
        if self.mobility is not None:
            slope = self._laws.mobility_slope(phi, self._change)
            slope *= self._flux_unit
            slope[self.mobility == 0] = 0
            self.drift = [slope * part for part in self._gradient]

    def jacobian(self, x: Array) -> Array:
        """Apply the Jacobian without forming it."""
        space = self.space
        change = space.values(x[0])
        if self.mobility is None or self.drift is None:
            transport = self.alpha * space.stiffness(x[1])
        else:
            flux = space.gradient(x[1])
            for part, drift in zip(flux, self.drift, strict=True):
                part *= self.mobility
                part += drift * change
            transport = space.flux_load(flux)
        change *= self.reaction
        return self._combine(x, transport, space.source_load(change))

    def _combine(self, x: Array, transport: Array, force: Array) -> Array:
        space = self.space
        result = np.empty_like(x)
        np.add(space.mass(x[0]), transport, out=result[0])
        np.subtract(space.mass(x[1]), self.alpha * space.stiffness(x[0]) + force, out=result[1])
        return result
