"""Formulas as data: text is parsed into a SymPy tree node by node, and is never executed."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby

import numpy as np
import sympy

from ..errors import InputError, unknown_choice
from .trees import MAX_POWER, NUMPY, OPERATORS, call, name_of, power, symbol

MAX_LENGTH = 4000  # Characters. These limits keep SymPy's time and recursion small on any text:
MAX_DEPTH = 40  # levels of nesting,
MAX_HEIGHT = 90  # and levels of the tree, which ((a*s + b)*s + c)*s has without such nesting.
LARGEST = 1e300  # A larger number would overflow in the first product.

FUNCTIONS: dict[str, Callable[..., sympy.Expr]] = {
    **{name: partial(call, name) for name in ("exp", "log")},
    "sqrt": lambda value: power(value, sympy.S.Half),
    **{name: partial(call, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: partial(call, name) for name in ("atan", "atanh", "sign")},
    "abs": partial(call, "Abs"),
    "ln": partial(call, "log"),
    "log10": lambda value: call("log", value) / math.log(10),
    "min": partial(call, "Min"),
    "max": partial(call, "Max"),
}

_OPERATORS = {ast.Add: sympy.Add, ast.Sub: sympy.Add, ast.Mult: sympy.Mul, ast.Div: sympy.Mul}
_LAMBDA = "__lambda__"  # Python's parser reserves the word, and scientists use it as a name.
_TOO_LARGE = "a number in it is too large. Change the units."
_NOT_REAL = "a part of it is not a finite real number. Check its logs and roots."
_TOO_HIGH = f"a power exceeds {MAX_POWER}. Use a smaller one."


def parse(
    text: str, variables: Sequence[str], *, constants: bool = False, operators: bool = False
) -> sympy.Expr:
    """Return the expression that `text` spells.

    With `constants`, other names are free symbols. With `operators`, it may hold derivatives.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"A formula has {len(text)} characters. Keep it within {MAX_LENGTH}.")
    source = " ".join(text.replace("²", "^2").replace("³", "^3").split())
    source = source.translate(str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*"}))
    source = re.sub(r"\blambda\b(?![^:]*:)", _LAMBDA, source)
    shown = repr(text if len(text) <= 80 else text[:77] + "...")
    try:
        with warnings.catch_warnings(action="ignore"):  # Python's own, on text such as 1or 2.
            tree = ast.parse(unicodedata.normalize("NFKC", source), mode="eval")
        expression = _Builder(variables, constants, operators).build(tree.body, 0)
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


class _Builder:
    def __init__(self, variables: Sequence[str], constants: bool, operators: bool) -> None:
        self.functions = FUNCTIONS | (OPERATORS if operators else {})
        self.variables = variables
        self.constants = constants
        self.heights: dict[sympy.Expr, int] = {}

    def build(self, node: ast.expr, depth: int) -> sympy.Expr:
        if depth > MAX_DEPTH:
            raise InputError(f"it is nested more than {MAX_DEPTH} deep. Simplify it.")
        return self._checked(self._convert(node, depth + 1))

    def _checked(self, node: sympy.Expr) -> sympy.Expr:
        """Hold each new part of a tree to the limits."""
        if node not in self.heights:
            below = [self.heights[self._checked(part)] for part in node.args]
            _check_numbers(node)
            self.heights[node] = 1 + max(below, default=0)
            if self.heights[node] > MAX_HEIGHT:
                raise InputError(f"its operations are nested over {MAX_HEIGHT} deep. Simplify it.")
        return node

    def _convert(self, node: ast.expr, depth: int) -> sympy.Expr:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                whole = isinstance(value, int) and abs(value) < 2**53
                return sympy.Integer(value) if whole else sympy.Float(value)
            case ast.Name(id=name):
                return self._name(name.replace(_LAMBDA, "lambda"))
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
            f"{', '.join(self.functions)}."
        )

    def _chain(self, node: ast.expr, depth: int) -> sympy.Expr:
        """Join a + b + c + … at once, since a long sum is no deep nesting."""
        links = []
        while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            links.append((type(node.op), node.right))
            node = node.left
        result = self.build(node, depth)
        for join, run in groupby(reversed(links), lambda link: _OPERATORS[link[0]]):
            operands = [_operand(kind, self.build(right, depth)) for kind, right in run]
            result = self._checked(join(result, *operands))
        return result

    def _name(self, name: str) -> sympy.Expr:
        if name.lower() in self.variables:
            return symbol(name.lower())
        if name.lower() in ("pi", "π"):
            return sympy.Float(math.pi)
        if name.lower() in self.functions:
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
        if name not in self.functions:
            raise unknown_choice("function", name, self.functions)
        count = 2 if name in ("min", "max") else 1
        if len(arguments) != count:
            raise InputError(f"{name} takes {count} argument(s), not {len(arguments)}.")
        if name in OPERATORS and arguments[0].is_Number:
            return sympy.S.Zero
        return self.functions[name](*arguments)


def _operand(kind: type[ast.operator], value: sympy.Expr) -> sympy.Expr:
    if kind is not ast.Div:
        return -value if kind is ast.Sub else value
    if value.is_Number and value.is_zero:
        raise InputError("it divides by zero.")
    return 1 / value


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if exponent.is_Number and not base.is_Number and abs(exponent) > MAX_POWER:
        raise InputError(_TOO_HIGH)
    result = power(base, exponent)
    for factor in sympy.Mul.make_args(result):
        is_power = name_of(factor) in ("Pow", "Power") and not factor.args[0].is_Number
        if is_power and factor.args[1].is_Number and abs(factor.args[1]) > MAX_POWER:
            raise InputError(_TOO_HIGH)
    return result


def _check_numbers(node: sympy.Expr) -> None:
    """Refuse a number that is not finite and real. As a function of numbers it was not folded."""
    if node.is_Number and not (node.is_finite and abs(node) <= LARGEST):
        raise InputError(_TOO_LARGE if node.is_finite else _NOT_REAL)
    if node.is_Rational and node.q > LARGEST:
        raise InputError(_TOO_LARGE)
    if node.args and all(part.is_Number for part in node.args):
        try:
            with np.errstate(all="ignore", over="raise"):
                NUMPY[name_of(node)](*map(float, node.args))
        except FloatingPointError:
            raise InputError(_TOO_LARGE) from None
        raise InputError(_NOT_REAL)
