"""The trees of formulas: building, evaluating and printing them.

SymPy collects their sums, products and plain powers. Its functions are not used, since they reason
about their arguments for a time that nothing bounds: abs((s + log(s))^100) takes minutes.
"""

import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

MAX_POWER = 100  # A higher one of a whole number or a fraction would have too many digits.

NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh", "sign")},
    "atan": np.arctan,
    "atanh": np.arctanh,
    "Abs": np.abs,
    "Min": np.minimum,
    "Max": np.maximum,
    "Heaviside": lambda value: np.heaviside(value, 0.5),
    "DiracDelta": lambda value: 0 * value,
    "Pow": np.power,
    "Power": np.power,
}
_INERT = {name: sympy.Function(name, real=True) for name in NUMPY}
OPERATORS = {name: sympy.Function(name, real=True) for name in ("dx", "dy", "dz", "lap")}
"""The derivatives that a term of the equation may use. See `differential`."""


def symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


def name_of(node: sympy.Expr) -> str:
    return str(node.func.__name__)


def call(name: str, *arguments: sympy.Expr) -> sympy.Expr:
    """Return one of the functions in `NUMPY`, as a number if it is a finite one."""
    if all(argument.is_Number for argument in arguments):
        with np.errstate(all="ignore"):
            value = float(NUMPY[name](*map(float, arguments)))
        if math.isfinite(value):
            return sympy.Float(value)
    return _INERT[name](*arguments)


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """Return a power. It is SymPy's own only where that needs no reasoning about signs."""
    whole = exponent.is_Number and float(exponent).is_integer() and abs(exponent) <= MAX_POWER
    if whole and not base.is_Number:
        if name_of(base) == "Power":
            return power(base.args[0], base.args[1] * int(exponent))
        return base ** int(exponent)
    if exponent.is_Number and not (base.is_Number or base.is_Mul or base.is_Pow):
        return base**exponent
    return call("Power", base, exponent)


def symbols_in(expression: sympy.Expr) -> set[str]:
    """Return the names in a tree. A part that stands in several places is looked at once."""
    seen, waiting = {expression}, [expression]
    while waiting:
        waiting += (new := set(waiting.pop().args) - seen)
        seen |= new
    return {node.name for node in seen if node.is_Symbol}


def substituted(expression: sympy.Expr, values: Mapping[str, float]) -> sympy.Expr:
    """Return the tree with numbers in the place of some names."""

    @functools.cache
    def of(node: sympy.Expr) -> sympy.Expr:
        if node.is_Atom:
            return (
                sympy.Float(values[node.name]) if node.is_Symbol and node.name in values else node
            )
        return rebuilt(node, list(map(of, node.args)))

    return of(expression)


def rebuilt(node: sympy.Expr, parts: list[sympy.Expr]) -> sympy.Expr:
    """Return the operation at the top of `node`, on other operands."""
    if node.is_Add or node.is_Mul or name_of(node) in OPERATORS:
        return node.func(*parts)
    return power(*parts) if name_of(node) in ("Pow", "Power") else call(name_of(node), *parts)


def evaluate(expression: sympy.Expr, values: Mapping[str, Any]) -> Any:
    """Evaluate a tree on arrays."""
    with np.errstate(all="ignore"):
        return _walk(expression, values, {})


def _walk(node: sympy.Expr, values: Mapping[str, Any], done: dict[sympy.Expr, Any]) -> Any:
    if node.is_Atom:
        return values[node.name] if node.is_Symbol else float(node)
    if node not in done:
        parts = [_walk(argument, values, done) for argument in node.args]
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            done[node] = _whole_power(parts[0], int(node.exp))
        elif node.is_Add or node.is_Mul:
            done[node] = functools.reduce(operator.add if node.is_Add else operator.mul, parts)
        else:
            done[node] = NUMPY[name_of(node)](*parts)
    return done[node]


def _whole_power(base: Any, exponent: int) -> Any:
    """Raise by squaring, which is many times faster than `pow` on arrays."""
    if exponent == 1:
        return base
    half = _whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def spelt(expression: sympy.Expr) -> str:
    """Return text that parses to the same function."""
    return str(_Printer({"full_prec": False}).doprint(expression))


class _Printer(StrPrinter):
    def _print_Function(self, node: sympy.Expr) -> str:
        if name_of(node) != "Power":
            return str(super()._print_Function(node))
        if node.args[1] is sympy.S.Half:
            return f"sqrt({self._print(node.args[0])})"
        return "**".join(self.parenthesize(part, PRECEDENCE["Pow"]) for part in node.args)

    def parenthesize(self, item: sympy.Expr, level: int, strict: bool = False) -> str:
        if level >= PRECEDENCE["Pow"] and name_of(item) == "Power":
            return f"({self._print(item)})"
        return str(super().parenthesize(item, level, strict))
