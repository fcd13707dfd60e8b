"""A model on a space of elements, and what time stepping needs to know of a field there."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...fem.space import Space, total
from ...grid import Array
from ...model import Model
from ...physics.bulk import POTENTIAL
from ...physics.diffusion import MOBILITY
from ...physics.parameters import CurveParameter, Parameter
from .averages import Curve
from .dispersion import Dispersion, Response

_ROUNDING = 1e-13  # Of a sum over all quadrature points, relative to the size of its terms.


@dataclass(frozen=True)
class Field:
    """φ at one time, with what both the step before it and the step after it need.

    Attributes:
        values: φ at the quadrature points.
        energy: ∫ γ|∇φ|²/2 + F(φ) dx.
        rounding: How well `energy` is known.
        spread: The root mean square of φ about its mean.
        mobility: The mean of b(φ).
        curvature: The mean of f′(φ).
        mu: The mean of f(φ), about which `further` is taken, or 0 if there are no further terms.
        further: The mean response of the terms beyond the plain equation to small waves.
        is_defined: Whether all the model's laws are defined on the field.
    """

    phi: Array
    values: Array
    energy: float
    rounding: float
    mean: float
    spread: float
    mobility: float
    curvature: float
    mu: float
    further: Response
    is_defined: bool


class Scheme:
    """A model on a space, for the run from the values `initial` that rank 0 has for the nodes.

    Attributes:
        values: The model's parameters as terms see them.
        curves: Those of the `values` that are functions of φ.
        density: F.
        mobility: b, which unlike its entry in `curves` may be negative.
        curvature: f′.
    """

    def __init__(self, model: Model, space: Space, initial: Array) -> None:
        self.model = model
        self.space = space
        self.one = space.from_nodes(np.ones_like(initial))
        self._shares = space.mass(self.one)
        self.volume = self.dot(self._shares, self.one)
        with np.errstate(all="ignore"):
            self.initial = space.from_nodes(initial)
            self.initial_mean = centre = self.mean(self.initial)
        if not math.isfinite(self.initial_mean):
            raise InputError(
                "The initial field is not finite everywhere. Check its logs, roots and divisions."
            )
        self.curves: dict[Parameter, Curve] = {
            parameter: Curve(parameter.as_seen(law), centre)
            for parameter, law in model.values.items()
            if isinstance(parameter, CurveParameter)
        }
        self.density = Curve(model.potential, centre)
        self.mobility, self.curvature = self.curves[MOBILITY], self.curves[POTENTIAL].slope
        # Elements overshoot the zero of a degenerate mobility.
        self.curves[MOBILITY] = self.mobility.positive_part()
        self.values: dict[Parameter, float | Curve] = model.values | self.curves
        self.further = model.equation.further
        self.dispersion = Dispersion(self.further, self.values, space)

    def dot(self, left: Array, right: Array) -> float:
        return total(self.space.comm, np.vdot(left, right))

    def mean(self, u: Array) -> float:
        return self.dot(self._shares, u) / self.volume

    def rms(self, u: Array) -> float:
        return math.sqrt(abs(self.dot(u, self.space.mass(u))) / self.volume)

    def field(self, phi: Array) -> Field:
        space = self.space
        values, mean = space.values(phi), self.mean(phi)
        variation = phi - mean * self.one
        interface = self.model.gamma / 2 * self.dot(variation, space.stiffness(variation))
        density, spread = self.density(values), self.rms(variation)
        energy = interface + space.integral(density)
        mobility = self.mobility.constant
        if mobility is None:
            mobility = self._average(np.abs(self.mobility(values)))
        curvature = self._average(self.curvature(values))
        magnitude = math.sqrt(self.dot(density, density) / total(space.comm, len(density)))
        # F may be a small difference of large terms, of about the size of f′φ².
        magnitude += abs(curvature) * (mean**2 + spread**2)
        mu = self._average(self.curves[POTENTIAL](values)) if self.further.terms else 0.0
        others = [self._average(self.curves[curve](values)) for curve in self.further.curves]
        return Field(
            phi,
            values,
            energy=energy,
            rounding=_ROUNDING * (interface + self.volume * magnitude),
            mean=mean,
            spread=spread,
            mobility=mobility,
            curvature=curvature,
            mu=mu,
            further=self.dispersion.mean_response(values, mu),
            is_defined=math.isfinite(energy + mobility + curvature + sum(others)),
        )

    def _average(self, values: Array) -> float:
        return self.space.integral(values) / self.volume
