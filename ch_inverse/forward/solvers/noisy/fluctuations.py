"""The equations of a step with thermal noise.

With W = ∫ ξ dt at the quadrature points, and b⁰ and b¹ at the step's two ends, the first is

    (δ, v) + τ (½ (b⁰ + b¹) ∇μ, ∇v) + (√(2 kT b¹) W, ∇v) = τ (r̄, v).

Noise and friction share one quadrature, so the covariance of the one is 2 kT τ times the matrix of
the other, on any mesh. For a linear model the trapezoidal rule then keeps the variance of every
mode exactly, however long the step. Taking the noise at the end of the step supplies the drift
kT div(mobility matrix), without which a variable b would not keep the distribution exp(−E/kT).

Near a zero of b, a step changes b by more than its size, and Newton's method would fail. There b¹
is drawn back towards b⁰, in both terms: by half where the zero is as far away as a step moves φ.
That fades as the steps get shorter.
"""

import math
from typing import NamedTuple

import numpy as np

from ....grid import TINY, Array
from ..scheme import Field, Scheme, StepEquations


class Kick(NamedTuple):
    """The noise of a step.

    Attributes:
        increment: W, of shape (axis, point).
        reach: About how far the step will move φ, judged without looking at W.
    """

    increment: Array
    reach: float


class NoisyEquations(StepEquations):
    """`StepEquations` with noise, and with b as the mean of the step's ends."""

    def __init__(self, scheme: Scheme, start: Field, size: float, kick: Kick) -> None:
        super().__init__(scheme, start, size)
        self._noise = self._weight * math.sqrt(2 * scheme.model.thermal_energy) * kick.increment
        if (mobility := self._laws.constant_mobility) is not None:
            self._noise_load = math.sqrt(mobility) * self.space.flux_load(list(self._noise))
        else:
            self._first = self._laws.mobility_at(start.values)
            swing = kick.reach * self._laws.mobility_slope_at(start.values)
            self._trust = self._first**2 / (self._first**2 + swing**2 + TINY)

    def _transport(self, mu: Array) -> Array:
        if self._laws.constant_mobility is not None:
            return super()._transport(mu) + self._noise_load
        self._last = self._laws.mobility_at(self._start.values + self._change)
        last = self._first + self._trust * (self._last - self._first)
        self._root = np.sqrt(last)
        self.mobility = (self._first + last) * (self._flux_unit / 2)
        self._gradient = self.space.gradient(mu)
        pairs = zip(self._gradient, self._noise, strict=True)
        return self.space.flux_load([self.mobility * part + self._root * w for part, w in pairs])

    def _flux_slope(self) -> list[Array]:
        slope = self._laws.mobility_slope_at(self._start.values + self._change)
        slope *= self._trust / 2
        moves = (self._last > 0) & (self._root > 0)
        pairs = zip(self._gradient, self._noise, strict=True)
        slopes = (slope * (self._flux_unit * part + w / self._root) for part, w in pairs)
        return [np.where(moves, part, 0) for part in slopes]
