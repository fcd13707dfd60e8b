"""Derivatives of formulas, at a cost that is counted and bounded."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import sympy

from ..errors import InputError
from .trees import OPERATORS, call, name_of, power

MAX_OPERANDS = 20_000  # Of the sums and products that build a derivative: under a second's work.
_FEW_FACTORS = 6  # Longer products are differentiated by halves, or F″ would grow as their cube.
_KEPT = 256  # Derivatives. A fit asks for those by its constants in every iteration.

_SLOPES: dict[str, Callable[[sympy.Expr], sympy.Expr]] = {
    "exp": lambda u: call("exp", u),
    "log": lambda u: 1 / u,
    "sin": lambda u: call("cos", u),
    "cos": lambda u: -call("sin", u),
    "tan": lambda u: 1 + call("tan", u) ** 2,
    "sinh": lambda u: call("cosh", u),
    "cosh": lambda u: call("sinh", u),
    "tanh": lambda u: 1 - call("tanh", u) ** 2,
    "atan": lambda u: 1 / (1 + u**2),
    "atanh": lambda u: 1 / (1 - u**2),
    "Abs": lambda u: call("sign", u),
    "sign": lambda u: 2 * call("DiracDelta", u),
    "Heaviside": lambda u: call("DiracDelta", u),
    "DiracDelta": lambda u: call("DiracDelta", u),  # Like it, its derivatives are taken as 0.
}


@lru_cache(_KEPT)
def derivative(expression: sympy.Expr, name: str) -> sympy.Expr:
    """Return the derivative by the symbol of that name, or refuse one that is too large."""
    return _Differentiation(name).of(expression)


class _Differentiation:
    def __init__(self, name: str) -> None:
        self.name, self.operands = name, 0
        self.done: dict[sympy.Expr, sympy.Expr] = {}

    def of(self, node: sympy.Expr) -> sympy.Expr:
        if node.is_Atom:
            return sympy.Integer(int(node.is_Symbol and node.name == self.name))
        if node not in self.done:
            slopes = list(map(self.of, node.args))
            varies = any(slope != 0 for slope in slopes)
            self.done[node] = self._rule(node, slopes) if varies else sympy.S.Zero
        return self.done[node]

    def _rule(self, node: sympy.Expr, slopes: list[sympy.Expr]) -> sympy.Expr:
        if node.is_Add:
            return self._join(sympy.Add, slopes)
        if node.is_Mul:
            return self._product(node.args, slopes)
        if name_of(node) in OPERATORS:  # They are linear, and commute with a constant's derivative.
            return node.func(*slopes)
        partials = _partials(node, [slope != 0 for slope in slopes])
        terms = [self._join(sympy.Mul, pair) for pair in zip(partials, slopes, strict=True)]
        return self._join(sympy.Add, terms)

    def _product(self, factors: Sequence[sympy.Expr], slopes: list[sympy.Expr]) -> sympy.Expr:
        varying = [place for place, slope in enumerate(slopes) if slope != 0]
        if len(varying) > _FEW_FACTORS:
            cut = varying[len(varying) // 2]
            terms = [
                [self._product(factors[:cut], slopes[:cut]), *factors[cut:]],
                [self._product(factors[cut:], slopes[cut:]), *factors[:cut]],
            ]
        else:
            terms = [[*factors[:place], slopes[place], *factors[place + 1 :]] for place in varying]
        return self._join(sympy.Add, [self._join(sympy.Mul, term) for term in terms])

    def _join(self, kind: type[sympy.Expr], parts: Sequence[sympy.Expr]) -> sympy.Expr:
        self.operands += sum(max(len(part.args), 1) for part in parts)
        if self.operands > MAX_OPERANDS:
            raise InputError(
                f"A formula is too intricate: one of its derivatives takes over {MAX_OPERANDS:,} "
                "operations. Use fewer factors and less nesting, or give a Python function."
            )
        return kind(*parts)


def _partials(node: sympy.Expr, wanted: list[bool]) -> list[sympy.Expr]:
    """Return the derivatives of a function or a power by its arguments, if they are wanted."""
    name, first, last = name_of(node), node.args[0], node.args[-1]
    if name in ("Min", "Max"):
        lead = first - last if name == "Max" else last - first
        return [call("Heaviside", lead), call("Heaviside", -lead)]
    if name in ("Pow", "Power"):
        return [
            last * power(first, last - 1) if wanted[0] else sympy.S.Zero,
            node * call("log", first) if wanted[1] else sympy.S.Zero,
        ]
    return [_SLOPES[name](first)]
