"""Formulas with the differential operators dx(), dy(), dz() and lap()."""

from collections.abc import Callable
from functools import cache, lru_cache

import sympy

from .trees import OPERATORS, name_of, rebuilt, symbol, symbols_in

AXES = ("x", "y", "z")
LAPLACIAN = "lap"
VARIABLES = {"s", "mu", *AXES}
"""The names whose values vary in space. Any other name is a constant."""

_KEPT = 256  # Results. A fit asks for the same few in every simulation.


def operators_in(expression: sympy.Expr) -> set[str]:
    """Return the names of the operators in a formula."""
    operations = outermost(expression)[1].values()
    return {name for one in operations for name in (name_of(one), *operators_in(one.args[0]))}


def order(expression: sympy.Expr) -> int:
    """Return that of the highest derivative in a formula."""
    operations = outermost(expression)[1].values()
    return max((1 + (name_of(x) == LAPLACIAN) + order(x.args[0]) for x in operations), default=0)


@lru_cache(_KEPT)
def outermost(expression: sympy.Expr) -> tuple[sympy.Expr, dict[str, sympy.Expr]]:
    """Return a formula without operators, and the operations that its new names stand for."""
    names: dict[sympy.Expr, str] = {}

    @cache
    def of(node: sympy.Expr) -> sympy.Expr:
        if name_of(node) in OPERATORS:  # No user can write a name that starts with #.
            return symbol(names.setdefault(node, f"#{len(names)}"))
        return rebuilt(node, list(map(of, node.args))) if node.args else node

    return of(expression), {name: node for node, name in names.items()}


@lru_cache(_KEPT)
def expanded(expression: sympy.Expr) -> sympy.Expr:
    """Return the formula with sums and constant factors moved out of the operators."""
    return _mapped(expression, lambda name: name, _linear)


@lru_cache(_KEPT)
def rescaled(
    expression: sympy.Expr, units: tuple[tuple[str, float], ...], length: float
) -> sympy.Expr:
    """Return the same quantity, written in variables that have new `units`, given by name.

    The new operators differentiate by a coordinate whose unit is `length`.
    """
    sizes = dict(units)
    return _mapped(
        expression,
        lambda name: sizes[name.name] * name if name.name in sizes else name,
        lambda name, argument: _linear(name, argument) / length ** (1 + (name == LAPLACIAN)),
    )


def is_odd(expression: sympy.Expr, axis: str) -> bool:
    """Return whether a formula changes its sign when φ is mirrored along an axis, as dx(s) does.

    Coordinates count as even, since a wall lies wherever the mirror is.
    """

    @cache
    def sign(node: sympy.Expr) -> int:
        """Return 1 for an even part, −1 for an odd one, and 0 for one that is neither."""
        signs, name = list(map(sign, node.args)), name_of(node)
        if name in OPERATORS:
            return -signs[0] if name == f"d{axis}" else signs[0]
        if all(one == 1 for one in signs):
            return 1
        if node.is_Mul:
            return 0 if 0 in signs else (-1) ** signs.count(-1)
        if node.is_Pow and node.exp.is_Integer:
            return signs[0] ** abs(int(node.exp))
        if node.is_Add or name in ("sin", "tan", "sinh", "tanh", "atan", "atanh", "sign"):
            return -1 if set(signs) == {-1} else 0
        return abs(signs[0]) if name in ("Abs", "cos", "cosh") else 0

    return sign(expression) == -1


def _linear(name: str, argument: sympy.Expr) -> sympy.Expr:
    parts = []
    for summand in sympy.Add.make_args(argument):
        factors = sympy.Mul.make_args(summand)
        varying = [factor for factor in factors if symbols_in(factor) & VARIABLES]
        constant = sympy.Mul(*(factor for factor in factors if factor not in varying))
        if len(varying) == 1 and varying[0].is_Add:
            parts.append(constant * _linear(name, varying[0]))
        elif varying:
            parts.append(constant * OPERATORS[name](sympy.Mul(*varying)))
    return sympy.Add(*parts)


def _mapped(
    expression: sympy.Expr,
    of_name: Callable[[sympy.Symbol], sympy.Expr],
    of_operator: Callable[[str, sympy.Expr], sympy.Expr],
) -> sympy.Expr:
    @cache
    def of(node: sympy.Expr) -> sympy.Expr:
        if node.is_Atom:
            return of_name(node) if node.is_Symbol else node
        parts = list(map(of, node.args))
        name = name_of(node)
        return of_operator(name, *parts) if name in OPERATORS else rebuilt(node, parts)

    return of(expression)
