"""Functions of φ that can be differentiated: formulas, Python functions and tables.

SymPy is slow to import, so that waits until a formula needs it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..grid import Array

if TYPE_CHECKING:
    import sympy
    from scipy.interpolate import PPoly

STEP_ROOT = 3.5  # Added to the order, this root of ε balances rounding against truncation.
SHRINKING = (20, 6)  # Near the end of its domain, a stencil shrinks by this factor, so many times.


class Law(ABC):
    """A function of s, the value of φ, on arrays. It is NaN where it is undefined."""

    @abstractmethod
    def __call__(self, s: ArrayLike) -> Array: ...

    @abstractmethod
    def derivative(self) -> "Law": ...

    @property
    def constants(self) -> list[str]:
        """The names in it that stand for no value yet."""
        return []

    def evaluate(self, s: ArrayLike, constants: Mapping[str, float | Array]) -> Array:
        return self(s)


type LawLike = Law | str | float | Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class FormulaLaw(Law):
    """A formula in s. Its free `constants` must be `bound` before it is evaluated."""

    expression: "sympy.Expr"

    def __call__(self, s: ArrayLike) -> Array:
        return self.evaluate(s, {})

    def __str__(self) -> str:
        from .trees import spelt

        return spelt(self.expression)

    @property
    def constants(self) -> list[str]:
        return sorted(self._symbols - {"s"})

    @property
    def varies(self) -> bool:
        return "s" in self._symbols

    @property
    def _symbols(self) -> set[str]:
        from .trees import symbols_in

        return symbols_in(self.expression)

    def evaluate(self, s: ArrayLike, constants: Mapping[str, float | Array]) -> Array:
        from .trees import evaluate

        points = np.asarray(s, dtype=float)
        return evaluate(self.expression, {**constants, "s": points}) + 0 * points

    def derivative(self, name: str = "s") -> "FormulaLaw":
        from .calculus import derivative

        return FormulaLaw(derivative(self.expression, name))

    def bound(self, constants: Mapping[str, float]) -> "FormulaLaw":
        from .trees import substituted

        return FormulaLaw(substituted(self.expression, constants))


@dataclass(frozen=True)
class FunctionLaw(Law):
    """A Python function, or its derivative of some `order` by fourth-order differences."""

    function: Callable[[Array], ArrayLike]
    order: int = 0

    def __call__(self, s: ArrayLike) -> Array:
        points = np.asarray(s, dtype=float)
        if self.order == 0:
            return self._values(points)
        step = np.finfo(float).eps ** (1 / (self.order + STEP_ROOT)) * (np.abs(points).max() or 1.0)
        result = self._difference(points, step)
        factor, tries = SHRINKING
        for _ in range(tries):
            if np.isfinite(result).all():
                break
            step /= factor
            result = np.where(np.isfinite(result), result, self._difference(points, step / factor))
        return result

    def derivative(self) -> "FunctionLaw":
        return FunctionLaw(self.function, self.order + 1)

    def _values(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            try:
                values = self.function(points)
            except (TypeError, ValueError):
                values = np.vectorize(self._scalar, otypes=[float])(points)
        return np.asarray(values, dtype=float) + 0 * points

    def _scalar(self, point: Array) -> ArrayLike:
        """Call a function that was written for numbers, such as one that uses `math.log`."""
        try:
            return self.function(point)
        except (ValueError, ArithmeticError):
            return np.nan

    def _difference(self, points: Array, step: float) -> Array:
        from sympy import finite_diff_weights

        reach = (self.order + 3) // 2
        offsets = range(-reach, reach + 1)
        weights = finite_diff_weights(self.order, list(offsets), 0)[self.order][-1]
        total = np.zeros_like(points)
        for offset, weight in zip(offsets, weights, strict=True):
            if weight:
                total = total + float(weight) * self._values(points + offset * step)
        return total / step**self.order


@dataclass(frozen=True)
class TableLaw(Law):
    """A piecewise polynomial through tabulated values, or an integral or derivative of one."""

    pieces: "PPoly"

    @classmethod
    def through(cls, s: Array, values: Array) -> "TableLaw":
        """Return the cubic spline through a table, held constant beyond its ends."""
        from scipy.interpolate import CubicSpline, PPoly  # Formulas need not wait for it.

        ends = np.zeros((4, 2))
        ends[-1] = values[[0, -1]]
        coefficients = np.hstack([ends[:, :1], CubicSpline(s, values).c, ends[:, 1:]])
        span = s[-1] - s[0]
        return cls(PPoly(coefficients, np.r_[s[0] - span, s, s[-1] + span]))

    def __call__(self, s: ArrayLike) -> Array:
        return self.pieces(np.asarray(s, dtype=float))

    def derivative(self) -> "TableLaw":
        return TableLaw(self.pieces.derivative())

    def integral(self, start: float, value: float = 0.0) -> "TableLaw":
        """Return the antiderivative that has a `value` at s = `start`."""
        pieces = self.pieces.antiderivative()
        pieces.c[-1] += value - pieces(start)
        return TableLaw(pieces)


def named_constant(name: str) -> FormulaLaw:
    """Return the formula that is just one free constant."""
    from .trees import symbol

    return FormulaLaw(symbol(name))


def constants_of(*laws: Law | None) -> list[str]:
    return sorted({name for law in laws if law for name in law.constants})


def as_law(given: LawLike, what: str, *, constants: bool = False) -> Law:
    """Return the law that a user gave as `what`. With `constants`, a formula may hold free ones."""
    if isinstance(given, Law):
        return given
    if isinstance(given, str | int | float | np.number) and not isinstance(given, bool):
        from .formula import parse

        return FormulaLaw(parse(str(given), ["s"], constants=constants))
    if callable(given):
        return FunctionLaw(given)
    raise InputError(f"The {what} must be a formula in s, a number or a function, not {given!r}.")
