"""The unknowns of a fit, and the functions b and f′ that they stand for.

An unknown function is a Chebyshev series on the data's range. A given one is a law, whose free
constants are unknowns too. All unknowns are scaled to be of order one.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from ..functions.laws import FormulaLaw, Law
from ..grid import Array

SOFTNESS = 0.02  # Where, relative to its typical size, b starts to bend away from zero.


@dataclass(frozen=True)
class Parameters:
    """The layout of a vector of unknowns: the series of b, the series of f′, then constants.

    Attributes:
        sizes: Typical magnitudes of b and f′.
        laws: b and f′, or None for one that is a series.
        constants: For each free constant, its value at unknown 0 and its change per unit.
        positive: Whether the series z of b passes through b = (z + √(z² + 4ε²)) / 2.
    """

    interval: tuple[float, float]
    sizes: tuple[float, float]
    degree: int
    laws: tuple[Law | None, Law | None] = (None, None)
    constants: dict[str, tuple[float, float]] = field(default_factory=dict)
    positive: bool = True

    @cached_property
    def owners(self) -> NDArray[np.integer]:
        """For each unknown: 0 if it belongs to the series of b, 1 to that of f′, else −1."""
        series = [which for which, law in enumerate(self.laws) if law is None]
        return np.array([*np.repeat(series, self.degree + 1), *[-1] * len(self.constants)], int)

    @cached_property
    def orders(self) -> NDArray[np.integer]:
        """For each unknown, the degree of its polynomial; 0 for a constant."""
        return np.where(self.owners < 0, 0, np.arange(len(self.owners)) % (self.degree + 1))

    def unit(self, s: Array) -> Array:
        low, high = self.interval
        return np.clip((2 * s - low - high) / (high - low), -1, 1)

    def nodes(self, count: int) -> Array:
        """Return Chebyshev points of the interval, rising."""
        low, high = self.interval
        return (low + high) / 2 + (high - low) / 2 * chebyshev.chebpts1(count)

    def values_of_constants(self, unknowns: Array) -> dict[str, Array]:
        """Return each constant as [..., 1], for unknowns given as [..., unknown]."""
        places = zip(self.constants.items(), np.flatnonzero(self.owners < 0), strict=True)
        return {name: start + step * unknowns[..., [i]] for (name, (start, step)), i in places}

    def curves(self, unknowns: Array, s: Array) -> Array:
        """Return b and f′ as [..., 2, s], for unknowns given as [..., unknown]."""
        constants = self.values_of_constants(unknowns)
        polynomials = chebyshev.chebvander(self.unit(s), self.degree).T
        result = np.empty((*unknowns.shape[:-1], 2, len(s)))
        for which, law in enumerate(self.laws):
            if law is None:
                series = unknowns[..., self.owners == which] @ polynomials
                values = self.sizes[which] * self._link(which, series)[0]
            else:
                values = law.evaluate(s, constants) if isinstance(law, FormulaLaw) else law(s)
            result[..., which, :] = values
        return result

    def jacobian(self, unknowns: Array, s: Array) -> Array:
        """Return the derivatives of `curves` as [unknown, 2, s]."""
        result = np.zeros((len(unknowns), 2, len(s)))
        polynomials = chebyshev.chebvander(self.unit(s), self.degree).T
        constants = self.values_of_constants(unknowns)
        for which, law in enumerate(self.laws):
            if law is None:
                own = self.owners == which
                slope = self._link(which, unknowns[own] @ polynomials)[1]
                result[own, which] = self.sizes[which] * slope * polynomials
            elif isinstance(law, FormulaLaw):
                for row, name in zip(np.flatnonzero(self.owners < 0), constants, strict=True):
                    slope = law.derivative(name).evaluate(s, constants)
                    result[row, which] = self.constants[name][1] * slope
        return result

    def nearest(self, curves: Array, s: Array) -> Array:
        """Return the unknowns whose series best match `curves`, with the constants at 0."""
        unknowns = np.zeros(len(self.owners))
        for which, law in enumerate(self.laws):
            if law is None:
                target = curves[which] / self.sizes[which]
                if which == 0 and self.positive:
                    target = np.maximum(target, 3 * SOFTNESS)
                    target = target - SOFTNESS**2 / target
                unknowns[self.owners == which] = chebyshev.chebfit(
                    self.unit(s), target, self.degree
                )
        return unknowns

    def with_degree(self, degree: int, unknowns: Array) -> tuple["Parameters", Array]:
        """Return series of another degree, and `unknowns` cut or padded to fit them."""
        other = replace(self, degree=degree)
        moved = np.zeros(len(other.owners))
        moved[other.orders <= self.degree] = unknowns[self.orders <= degree]
        return other, moved

    def _link(self, which: int, series: Array) -> tuple[Array, Array]:
        """Return a function's value and its derivative by the series."""
        if which == 1 or not self.positive:
            return series, np.ones_like(series)
        root = np.sqrt(series**2 + 4 * SOFTNESS**2)
        value = (series + root) / 2
        return value, value / root
