"""A formula, rewritten so that it is linear in as many of its unknowns as possible.

The formula (m − s)/tau is not linear in m and tau, but it is in the amplitudes m/tau and 1/tau. A
fit finds those without a guess, and does not have to follow a curved valley of its misfit.
"""

import math
from itertools import product
from typing import NamedTuple

from sympy import Add, Expr, Matrix, Mul

from .differential import VARIABLES, expanded
from .trees import spelt, symbol, symbols_in

MOST_SUMMANDS = 64  # A product of many sums is not multiplied out beyond this.


class Amplitudes(NamedTuple):
    """An `expression` in new names, and the `formulas` of these in the old constants."""

    expression: Expr
    formulas: dict[str, Expr]

    @classmethod
    def of(cls, expression: Expr, multiplied_out: bool = False) -> "Amplitudes":
        """Give one name to the constant factors of each summand."""
        parts, summands, formulas = list(Add.make_args(expanded(expression))), [], {}
        for summand in [x for y in parts for x in _summands(y)] if multiplied_out else parts:
            factors = Mul.make_args(summand)
            named = [x for x in factors if symbols_in(x) and not symbols_in(x) & VARIABLES]
            others = [x for x in factors if x not in named]
            if named:
                formulas[name := spelt(Mul(*named))] = Mul(*named)
                others.append(symbol(name))
            summands.append(Mul(*others))
        names = sorted(symbols_in(whole := Add(*summands)) - VARIABLES)
        return cls(whole, {name: formulas.get(name, symbol(name)) for name in names})

    def inverse(self) -> dict[str, Expr] | None:
        """Return the old constants as products of powers of the new names, if they are such."""
        constants = sorted({name for one in self.formulas.values() for name in symbols_in(one)})
        bases, powers = list(map(symbol, constants)), []
        for formula in self.formulas.values():
            own = formula.as_powers_dict()
            if not own.keys() <= {*bases} or not all(x.is_Integer for x in own.values()):
                return None
            powers.append([own.get(base, 0) for base in bases])
        if not powers or len(powers) != len(bases) or abs(Matrix(powers).det()) != 1:
            return None
        names = list(map(symbol, self.formulas))
        rows = zip(constants, Matrix(powers).inv().tolist(), strict=True)
        return {constant: Mul(*map(pow, names, row)) for constant, row in rows}


def _summands(summand: Expr) -> list[Expr]:
    """Multiply a product out over those of its sums that hold both constants and variables."""
    factors = Mul.make_args(summand)
    mixed = [x for x in factors if symbols_in(x) & VARIABLES and symbols_in(x) - VARIABLES]
    choices = [Add.make_args(x) if x in mixed else (x,) for x in factors]
    if math.prod(map(len, choices)) > MOST_SUMMANDS:
        return [summand]
    return [Mul(*choice) for choice in product(*choices)]
