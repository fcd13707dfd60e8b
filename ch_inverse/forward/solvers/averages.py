"""The model's laws at the quadrature points, and over a step on which φ runs from φ⁰ to φ⁰ + δ."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy
from numpy.polynomial import Polynomial

from ...functions import trees
from ...functions.laws import FormulaLaw, Law
from ...grid import Array
from ...model import Model

type Pointwise = Callable[[Array], Array]

_CHUNK = 15_000
"""Laws are evaluated on this many points at a time, so that their temporaries stay in cache."""

_HIGHEST_EXPANDED = 12  # The coefficients of a higher degree would cancel too many digits.
_MOST_POINTS = 8  # Of the Gauss rule, which is exact up to degree 16, and beyond that close enough.
_NO_REACTION = FormulaLaw(sympy.S.Zero)


class _StepRule(NamedTuple):
    """A quadrature rule for ∫₀¹ g(φ⁰ + θδ) dθ."""

    points: Array
    weights: Array

    @classmethod
    def gauss(cls, count: int) -> "_StepRule":
        points, weights = np.polynomial.legendre.leggauss(count)
        return cls((points + 1) / 2, weights / 2)

    def average(self, law: Pointwise, phi: Array, change: Array) -> Array:
        def average(s: Array, by: Array) -> Array:
            path = np.multiply.outer(self.points, by)
            path += s
            return self.weights @ law(path.ravel()).reshape(path.shape)

        return _in_chunks(average, phi, change, size=_CHUNK // len(self.weights))

    def slope(self, derivative: Pointwise, phi: Array, change: Array) -> Array:
        """Return the derivative of an `average` by δ, from that of its law."""
        moving = self.points > 0
        rule = _StepRule(self.points[moving], (self.weights * self.points)[moving])
        return rule.average(derivative, phi, change)


_TRAPEZOID = _StepRule(np.array([0.0, 1.0]), np.array([0.5, 0.5]))


class StepLaws:
    """b and r at the middle of a step, and f̄ = ∫₀¹ f(φ⁰ + θδ) dθ by Gauss quadrature.

    With noise, f̄ and r̄ are the means of the step's two ends. Stiff modes change their sign over
    a step, so only there does a nonlinear law feel their whole variance.

    Args:
        centre: A typical value of φ.

    Attributes:
        constant_mobility: b, if it does not depend on φ.
    """

    def __init__(self, model: Model, centre: float) -> None:
        self._mobility = _quick(model.mobility, centre)
        self._mobility_slope = _quick(model.mobility_slope, centre)
        self._potential = _quick(model.potential, centre)
        self._slope = _quick(model.potential_slope, centre)
        self._curvature = _quick(model.potential_curvature, centre)
        constant = _degree(model.mobility) == 0
        self.constant_mobility = float(model.mobility(0.0)) if constant else None
        self._reaction = _quick(model.reaction or _NO_REACTION, centre)
        self._reaction_slope = _quick(model.reaction_slope or _NO_REACTION, centre)
        degree = _degree(model.potential)
        count = 3 if math.isinf(degree) else int(np.clip((degree + 1) // 2, 1, _MOST_POINTS))
        self._force_rule = _TRAPEZOID if model.thermal_energy else _StepRule.gauss(count)
        self._reaction_rule = _TRAPEZOID if model.thermal_energy else _StepRule.gauss(1)

    def at(self, phi: Array) -> list[Array]:
        """Return b, F and f′."""
        return [_in_chunks(law, phi) for law in (self._mobility, self._potential, self._curvature)]

    def reaction_at(self, phi: Array) -> list[Array]:
        """Return r and r′."""
        return [_in_chunks(law, phi) for law in (self._reaction, self._reaction_slope)]

    def mobility_at(self, phi: Array) -> Array:
        """Return b, taken as 0 where φ has overshot the zero of a degenerate mobility."""
        return _in_chunks(lambda s: np.maximum(self._mobility(s), 0), phi)

    def mobility_slope_at(self, phi: Array) -> Array:
        return _in_chunks(self._mobility_slope, phi)

    def mobility(self, phi: Array, change: Array) -> Array:
        """Return `mobility_at` the middle of a step."""
        return _in_chunks(lambda s, by: np.maximum(self._mobility(s + by / 2), 0), phi, change)

    def mobility_slope(self, phi: Array, change: Array) -> Array:
        """Return ∂b/∂δ."""
        return _in_chunks(lambda s, by: self._mobility_slope(s + by / 2) / 2, phi, change)

    def force(self, phi: Array, change: Array) -> Array:
        """Return f̄."""
        return self._force_rule.average(self._slope, phi, change)

    def force_slope(self, phi: Array, change: Array) -> Array:
        """Return ∂f̄/∂δ."""
        return self._force_rule.slope(self._curvature, phi, change)

    def reaction(self, phi: Array, change: Array) -> Array:
        """Return r̄."""
        return self._reaction_rule.average(self._reaction, phi, change)

    def reaction_slope(self, phi: Array, change: Array) -> Array:
        """Return ∂r̄/∂δ."""
        return self._reaction_rule.slope(self._reaction_slope, phi, change)


def _in_chunks(function: Callable[..., Array], *arrays: Array, size: int = _CHUNK) -> Array:
    result = np.empty(len(arrays[0]))
    for start in range(0, len(result), size):
        result[start : start + size] = function(*(array[start : start + size] for array in arrays))
    return result


def _quick(law: Law, centre: float) -> Pointwise:
    """Evaluate a polynomial by Horner's rule about `centre`, which is several times faster."""
    if not (isinstance(law, FormulaLaw) and 1 <= _degree(law) <= _HIGHEST_EXPANDED):
        return law
    expanded = trees.evaluate(law.expression, {"s": Polynomial([centre, 1.0])})
    highest, *others = expanded.coef[::-1].tolist()

    def horner(s: Array) -> Array:
        offset, result = s - centre, np.full_like(s, highest)
        for coefficient in others:
            result *= offset
            result += coefficient
        return result

    return horner


def _degree(law: Law) -> float:
    """Return a bound on the degree of a polynomial, without expanding it; else infinity."""

    @cache
    def of(node: sympy.Expr) -> float:
        degrees = list(map(of, node.args))
        if not any(degrees):
            return int(node.is_Symbol)
        if node.is_Add or node.is_Mul:
            return max(degrees) if node.is_Add else sum(degrees)
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            return degrees[0] * int(node.exp)
        return math.inf

    return of(law.expression) if isinstance(law, FormulaLaw) else math.inf
