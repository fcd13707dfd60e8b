"""The model's laws at the quadrature points, and over a step on which φ runs from φ⁰ to φ⁰ + δ."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import sympy
from numpy.polynomial import Polynomial

from ...functions import trees
from ...functions.laws import FormulaLaw, Law
from ...grid import Array

type Pointwise = Callable[[Array], Array]

_CHUNK = 15_000
"""Laws are evaluated on this many points at a time, so that their temporaries stay in cache."""

_HIGHEST_EXPANDED = 12  # The coefficients of a higher degree would cancel too many digits.
_MOST_POINTS = 8  # Of the Gauss rule, which is exact up to degree 16, and beyond that close enough.


@dataclass(frozen=True, eq=False)
class Curve:
    """A law, prepared for evaluation at many points.

    Attributes:
        centre: A typical value of φ.
        support: If given, the curve is 0 wherever this other one is negative.
    """

    law: Law
    centre: float
    support: "Curve | None" = None

    def __call__(self, phi: Array) -> Array:
        return _in_chunks(self.on_chunk, phi)

    def on_chunk(self, phi: Array) -> Array:
        values = self._function(phi)
        if self.support is None:
            return values
        signs = values if self.support.law is self.law else self.support.on_chunk(phi)
        return np.where(signs < 0, 0, values)

    @cached_property
    def constant(self) -> float | None:
        """The value, if it does not depend on φ."""
        return float(self(np.zeros(1))[0]) if _degree(self.law) == 0 else None

    @cached_property
    def slope(self) -> "Curve":
        return Curve(self.law.derivative(), self.centre, self.support)

    def positive_part(self) -> "Curve":
        return Curve(self.law, self.centre, self)

    def at(self, fraction: float) -> "StepMean":
        """Return the curve at a `fraction` of a step."""
        return StepMean(self, np.array([fraction]), np.ones(1))

    def averaged(self) -> "StepMean":
        """Return the curve's mean over a step, by a Gauss rule that is exact for polynomials."""
        degree = _degree(self.law)
        count = 3 if math.isinf(degree) else min(int(degree) // 2 + 1, _MOST_POINTS)
        points, weights = np.polynomial.legendre.leggauss(count)
        return StepMean(self, (points + 1) / 2, weights / 2)

    @cached_property
    def _function(self) -> Pointwise:
        return _quick(self.law, self.centre)


@dataclass(frozen=True, eq=False)
class StepMean:
    """The sum of `weights` times the `curve` at φ⁰ + θδ, over the `fractions` θ of a step."""

    curve: Curve
    fractions: Array
    weights: Array

    def __call__(self, start: Array, change: Array) -> Array:
        def mean(phi: Array, by: Array) -> Array:
            path = np.multiply.outer(self.fractions, by)
            path += phi
            return np.dot(self.weights, self.curve.on_chunk(path.ravel()).reshape(path.shape))

        def single(phi: Array, by: Array) -> Array:
            (fraction,), (weight,) = self.fractions, self.weights
            values = self.curve.on_chunk(phi + fraction * by if fraction else phi)
            return values if weight == 1 else weight * values

        count = len(self.weights)
        return _in_chunks(mean if count > 1 else single, start, change, size=_CHUNK // count)

    @cached_property
    def by_start(self) -> "StepMean | None":
        """The derivative by φ⁰, or None if it is 0."""
        varies = self.curve.constant is None
        return StepMean(self.curve.slope, self.fractions, self.weights) if varies else None

    @cached_property
    def by_change(self) -> "StepMean | None":
        """The derivative by δ, or None if it is 0."""
        if self.curve.constant is not None or not self.fractions.any():
            return None
        return StepMean(self.curve.slope, self.fractions, self.weights * self.fractions)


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
    highest, second, *others = [0.0] * (len(expanded) == 1) + expanded.coef[::-1].tolist()

    def horner(s: Array) -> Array:
        offset = s - centre
        result = highest * offset
        result += second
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
