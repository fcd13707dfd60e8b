"""The equations of a step with thermal noise.

With W = ∫ ξ dt at the quadrature points, and b⁰ and b¹ at the step's two ends, the first is

    (δ, v) + τ (½ (b⁰ + b¹) ∇μ, ∇v) + (√(2 kT b¹) W, ∇v) = τ (r̄, v).

Noise and friction share one quadrature, so the covariance of the one is 2 kT τ times the matrix of
the other, on any mesh. For a linear model the trapezoidal rule then keeps the variance of every
mode exactly, however long the step. Taking the noise at the end of the step supplies the drift
kT div(mobility matrix), without which a variable b would not keep the distribution exp(−E/kT).
"""

import math

import numpy as np

from ...grid import Array
from .scheme import Field, Scheme, StepEquations

_SOFTENING = 0.01
"""√b has no slope at 0, which Newton's method needs. So its change over a step, which gives the
drift, is taken as that of √(b + ε), where ε is this share of the mean of b."""


class NoisyEquations(StepEquations):
    """`StepEquations` under the increment `kick` of a `WienerProcess`."""

    def __init__(self, scheme: Scheme, start: Field, size: float, kick: Array) -> None:
        super().__init__(scheme, start, size)
        self._noise = self._weight * math.sqrt(2 * scheme.model.thermal_energy) * kick
        if (mobility := self._laws.constant_mobility) is not None:
            self._noise_load = math.sqrt(mobility) * self.space.flux_load(list(self._noise))
        else:
            self._first = self._laws.mobility_at(start.values)
            self._softening = _SOFTENING * start.mobility
            self._offset = np.sqrt(self._first) - np.sqrt(self._first + self._softening)

    def _transport(self, mu: Array) -> Array:
        if self._laws.constant_mobility is not None:
            return super()._transport(mu) + self._noise_load
        self._last = self._laws.mobility_at(self._start.values + self._change)
        self._root = np.sqrt(self._last + self._softening)
        self.mobility = (self._first + self._last) * (self._flux_unit / 2)
        self._gradient = self.space.gradient(mu)
        amplitude = self._root + self._offset
        pairs = zip(self._gradient, self._noise, strict=True)
        return self.space.flux_load([self.mobility * part + amplitude * w for part, w in pairs])

    def _flux_slope(self) -> list[Array]:
        slope = self._laws.mobility_slope_at(self._start.values + self._change) / 2
        pairs = zip(self._gradient, self._noise, strict=True)
        slopes = (slope * (self._flux_unit * part + w / self._root) for part, w in pairs)
        return [np.where(self._last > 0, part, 0) for part in slopes]
