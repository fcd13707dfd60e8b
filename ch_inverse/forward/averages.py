"""The model's laws over one time step, on which φ runs linearly from φ⁰ to φ⁰ + δ."""

from collections.abc import Callable

import numpy as np
import sympy

from ..grid import Array
from ..laws import FormulaLaw, Law
from ..model import Model

_CHUNK = 12_000
"""Laws are evaluated on this many points at a time, so that their temporaries stay in cache."""


class StepLaws:
    """b at the middle of the step, and f̄ = ∫₀¹ f(φ⁰ + θδ) dθ by Gauss quadrature.

    Attributes:
        constant_mobility: b, if it does not depend on φ.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._mobility_slope = model.mobility.derivative()
        self.constant_mobility = (
            float(model.mobility(0.0)) if _degree(model.mobility) == 0 else None
        )
        degree = _degree(model.potential)
        count = 3 if degree is None else int(np.clip((degree + 1) // 2, 1, 8))
        points, weights = np.polynomial.legendre.leggauss(count)
        self._points, self._weights = (points + 1) / 2, weights / 2

    def mobility(self, phi: Array, change: Array) -> Array:
        """Return b, taken as 0 where φ has overshot the zero of a degenerate mobility."""
        law = self._model.mobility
        return in_chunks(lambda s, delta: np.maximum(law(s + delta / 2), 0), phi, change)

    def mobility_slope(self, phi: Array, change: Array) -> Array:
        """Return ∂b/∂δ."""
        return in_chunks(lambda s, delta: self._mobility_slope(s + delta / 2) / 2, phi, change)

    def force(self, phi: Array, change: Array) -> Array:
        """Return f̄."""
        return self._average(self._model.potential_slope, self._weights, phi, change)

    def force_slope(self, phi: Array, change: Array) -> Array:
        """Return ∂f̄/∂δ."""
        weights = self._weights * self._points
        return self._average(self._model.potential_curvature, weights, phi, change)

    def _average(self, law: Law, weights: Array, phi: Array, change: Array) -> Array:
        def average(s: Array, delta: Array) -> Array:
            path = s + np.multiply.outer(self._points, delta)
            return weights @ law(path.ravel()).reshape(path.shape)

        return in_chunks(average, phi, change, size=_CHUNK // len(weights))


def in_chunks(function: Callable[..., Array], *arrays: Array, size: int = _CHUNK) -> Array:
    """Apply a pointwise function to flat arrays, a part at a time."""
    result = np.empty(len(arrays[0]))
    for start in range(0, len(result), size):
        result[start : start + size] = function(*(array[start : start + size] for array in arrays))
    return result


def _degree(law: Law) -> int | None:
    """Return a bound on the degree of a polynomial, without expanding it; None for other laws."""

    def of(node: sympy.Expr) -> float:
        if not node.free_symbols:
            return 0
        if node.is_Add or node.is_Mul:
            degrees = [of(part) for part in node.args]
            return max(degrees) if node.is_Add else sum(degrees)
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            return of(node.base) * int(node.exp)
        return 1 if node.is_Symbol else np.inf

    degree = of(law.expression) if isinstance(law, FormulaLaw) else np.inf
    return int(degree) if np.isfinite(degree) else None
