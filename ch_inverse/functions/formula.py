"""Formulas as data: text is parsed into a SymPy tree node by node, and is never executed."""

import ast
import functools
import math
import operator
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from ..errors import InputError, unknown_choice

MAX_LENGTH = 4000  # Characters. These limits keep SymPy's time and recursion small on any text:
MAX_DEPTH = 40  # levels of nesting,
MAX_POWER = 100  # and exponents.
LARGEST = 1e300  # A larger number would overflow in the first product.

FUNCTIONS: dict[str, Callable[..., sympy.Expr]] = {
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan")},
    **{name: getattr(sympy, name) for name in ("sinh", "cosh", "tanh", "atan", "atanh", "sign")},
    "abs": sympy.Abs,
    "ln": sympy.log,
    "log10": lambda value: sympy.log(value) / math.log(10),
    "min": sympy.Min,
    "max": sympy.Max,
}

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}

NUMPY: dict[Any, Callable[..., Any]] = {
    **{getattr(sympy, name): getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan")},
    **{getattr(sympy, name): getattr(np, name) for name in ("sinh", "cosh", "tanh", "sign")},
    sympy.atan: np.arctan,
    sympy.atanh: np.arctanh,
    sympy.Abs: np.abs,
    sympy.Min: lambda *values: functools.reduce(np.minimum, values),
    sympy.Max: lambda *values: functools.reduce(np.maximum, values),
    sympy.Heaviside: np.heaviside,
    sympy.DiracDelta: lambda value, *order: 0 * value,
    sympy.Pow: np.power,
}


def symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


def parse(text: str, variables: Sequence[str], *, constants: bool = False) -> sympy.Expr:
    """Return the expression that `text` spells. With `constants`, other names are free symbols."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"A formula has {len(text)} characters. Keep it within {MAX_LENGTH}.")
    source = " ".join(text.replace("²", "^2").replace("³", "^3").split())
    source = source.translate(str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*"}))
    shown = repr(text if len(text) <= 80 else text[:77] + "...")
    try:
        tree = ast.parse(unicodedata.normalize("NFKC", source), mode="eval")
        expression = _Builder(variables, constants).build(tree.body, 0)
    except InputError as error:
        raise InputError(f"In the formula {shown}: {error}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"The formula {shown} is nested too deeply. Simplify it.") from None
    except (SyntaxError, ValueError):
        raise InputError(
            f"The formula {shown} cannot be read. Close every bracket and write every product "
            "with *, as in 2*s*(1 - s)^2."
        ) from None
    return expression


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
            done[node] = NUMPY[node.func](*parts)
    return done[node]


def _whole_power(base: Any, exponent: int) -> Any:
    """Raise by squaring, which is many times faster than `pow` on arrays."""
    if exponent == 1:
        return base
    half = _whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


class _Builder:
    def __init__(self, variables: Sequence[str], constants: bool) -> None:
        self.variables = variables
        self.constants = constants

    def build(self, node: ast.expr, depth: int) -> sympy.Expr:
        if depth > MAX_DEPTH:
            raise InputError(f"it is nested more than {MAX_DEPTH} deep. Simplify it.")
        return _bounded(self._convert(node, depth + 1))

    def _convert(self, node: ast.expr, depth: int) -> sympy.Expr:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                whole = isinstance(value, int) and abs(value) < 2**53
                return sympy.Integer(value) if whole else sympy.Float(value)
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self.build(operand, depth) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(op=ast.Pow(), left=left, right=right):
                return _power(self.build(left, depth), self.build(right, depth))
            case ast.BinOp(op=kind) if type(kind) in _OPERATORS:
                return self._chain(node, depth)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, [self.build(argument, depth) for argument in arguments])
            case ast.Tuple():
                raise InputError("it holds a comma. Write decimals with a point, as in 0.5.")
            case ast.Call(func=ast.BinOp() | ast.Constant() | ast.Call()):
                raise InputError("a * is missing before a bracket.")
        raise InputError(
            "only numbers, names, + - * / ^, brackets and these functions are allowed: "
            f"{', '.join(FUNCTIONS)}."
        )

    def _chain(self, node: ast.expr, depth: int) -> sympy.Expr:
        """Fold a + b + c + … in a loop, since a long sum is no deep nesting."""
        links = []
        while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            links.append((_OPERATORS[type(node.op)], node.right))
            node = node.left
        result = self.build(node, depth)
        for apply, right in reversed(links):
            operand = self.build(right, depth)
            if apply is operator.truediv and operand.is_zero:
                raise InputError("it divides by zero.")
            result = apply(result, operand)
        return result

    def _name(self, name: str) -> sympy.Expr:
        if name.lower() in self.variables:
            return symbol(name.lower())
        if name.lower() in ("pi", "π"):
            return sympy.Float(math.pi)
        if name.lower() in FUNCTIONS:
            raise InputError(f"{name} is a function. Write {name}(...).")
        if self.constants:
            return symbol(name)
        if name == "e":
            return sympy.Float(math.e)
        raise unknown_choice("name", name, [*self.variables, "pi"])

    def _call(self, name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
        name = name.lower()
        if name in self.variables:
            raise InputError(f"a * is missing after {name}.")
        if name not in FUNCTIONS:
            raise unknown_choice("function", name, FUNCTIONS)
        count = 2 if name in ("min", "max") else 1
        if len(arguments) != count:
            raise InputError(f"{name} takes {count} argument(s), not {len(arguments)}.")
        return FUNCTIONS[name](*arguments)


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if exponent.is_number and float(exponent).is_integer():
        exponent = sympy.Integer(int(exponent))
    if base.is_number and exponent.is_number:
        return sympy.Float(base) ** exponent
    if not (exponent.is_number and abs(exponent) > MAX_POWER):
        result = base**exponent
        powers = [power.exp for power in result.atoms(sympy.Pow) if power.exp.is_number]
        if all(abs(power) <= MAX_POWER for power in powers):
            return result
    raise InputError(f"a power exceeds {MAX_POWER}. Use a smaller one.")


def _bounded(expression: sympy.Expr) -> sympy.Expr:
    """Fold a constant to a number, and refuse those that are not finite and real."""
    if expression.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.I):
        raise InputError("a part of it is not a finite real number. Check its logs and roots.")
    if expression.is_number and not expression.is_Rational:
        expression = expression.evalf(17)
    if any(abs(number) > LARGEST for number in expression.atoms(sympy.Number)):
        raise InputError("a number in it is too large. Change the units.")
    return expression
