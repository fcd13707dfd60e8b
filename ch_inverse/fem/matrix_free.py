"""The action of a block of bilinear UFL forms, by partial assembly.

A form in first derivatives is ∫ Σ Dᵢⱼ vᵢ uⱼ dx, where u₀ is the trial function, u₁, u₂ and u₃ are
its derivatives, and likewise for the test function v. The Dᵢⱼ are read off the form, evaluated at
the quadrature points once, and then serve every product until the form's coefficients change.
"""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.classes import Constant, ConstantValue, Grad, Indexed, SpatialCoordinate, Terminal, Zero

from ..grid import Array
from ..spaces.forms import Ufl
from ..spaces.graph import Node, Program, constant
from .assembled import UflSpace
from .space import finite_part

_NUMPY: dict[str, Callable[..., Any]] = {
    **{name.title(): getattr(np, name) for name in ("sqrt", "exp", "sin", "cos", "tan", "abs")},
    **{name.title(): getattr(np, name) for name in ("sinh", "cosh", "tanh")},
    **{name.upper(): getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    "Sum": operator.add,
    "Product": operator.mul,
    "Division": np.divide,
    "Power": np.power,
    "Ln": np.log,
    "Atan": np.arctan,
    "MinValue": np.minimum,
    "MaxValue": np.maximum,
    "Conditional": np.where,
    "Real": np.real,
}
"""The functions that compute UFL's scalar operators, by the names of their classes."""

type _Place = tuple[int, int]
"""A field, and a part of its jet."""


class MatrixFree:
    """The operator of the forms `blocks[row][column]`, which have only integrals over cells.

    Their arguments are the `test` and `trial` functions of `space`.
    """

    def __init__(
        self, space: UflSpace, blocks: Sequence[Sequence[ufl.Form]], test: Ufl, trial: Ufl
    ) -> None:
        self._space = space
        self._places: list[tuple[_Place, _Place]] = []
        entries = []
        for row, forms in enumerate(blocks):
            for column, form in enumerate(forms):
                for i, j, entry in _entries(form, test, trial):
                    self._places.append(((row, i), (column, j)))
                    entries.append(entry)
        self._leaves, self._program = _as_program(entries)
        self._positions = cache(space.cells.places)

    def update(self, at_points: Mapping[Ufl, Array]) -> None:
        """Take up the forms' coefficients. Those `at_points` are given by their values."""
        cells = self._space.cells
        gradient = cache(lambda function: cells.gradient(function.x.array))

        def value(leaf: Ufl) -> Any:
            if isinstance(leaf, Indexed):
                vector, (axis,) = leaf.ufl_operands
                if isinstance(vector, SpatialCoordinate):
                    return self._positions()[int(axis)]
                return gradient(vector.ufl_operands[0])[int(axis)]
            if isinstance(leaf, Constant):
                return float(leaf.value)
            return at_points[leaf] if leaf in at_points else cells.values(leaf.x.array)

        entries = self._program(*map(value, self._leaves))
        self._entries = [finite_part(x).reshape(cells.shape) if np.ndim(x) else x for x in entries]

    def __call__(self, fields: Array) -> Array:
        """Return the product with `fields`, of shape (column, size)."""
        return self._space.loads(self._at_points, list(fields))

    def _at_points(self, cells: slice, jets: Sequence[Array]) -> Array:
        result = np.zeros((len(jets), *jets[0].shape))
        for (place, (column, j)), entry in zip(self._places, self._entries, strict=True):
            result[place] += jets[column][j] * (entry[:, cells] if np.ndim(entry) else entry)
        return result


def _entries(form: ufl.Form, test: Ufl, trial: Ufl) -> Iterator[tuple[int, int, Ufl]]:
    """Yield i, j and Dᵢⱼ for the entries that are not zero."""
    for integral in expand_derivatives(form).integrals():
        for i, row in _factors(expand_indices(integral.integrand()), test):
            for j, entry in _factors(row, trial):
                yield i, j, entry


def _factors(linear: Ufl, argument: Ufl) -> Iterator[tuple[int, Ufl]]:
    """Yield what multiplies each part of the jet of an argument, unless that is zero."""
    gradient = Grad(argument)
    jet = [argument, *(gradient[axis] for axis in range(*gradient.ufl_shape))]
    for index in range(len(jet)):
        units = {part: ufl.as_ufl(int(other == index)) for other, part in enumerate(jet)}
        if not isinstance(factor := _substituted(linear, units), Zero):
            yield index, factor


def _substituted(expression: Ufl, replacements: Mapping[Ufl, Ufl]) -> Ufl:
    """Like `ufl.replace`, which would also replace a function inside its own gradient."""

    @cache
    def of(node: Ufl) -> Ufl:
        if node in replacements or isinstance(node, Terminal | Indexed):
            return replacements.get(node, node)
        return node._ufl_expr_reconstruct_(*map(of, node.ufl_operands))

    return of(expression)


def _as_program(expressions: Sequence[Ufl]) -> tuple[list[Ufl], Program]:
    """Return the fields and constants in scalar expressions, and a program that takes them."""
    leaves: dict[Ufl, Node] = {}

    @cache
    def node_of(expression: Ufl) -> Node:
        if isinstance(expression, ConstantValue):
            return constant(float(expression))
        if isinstance(expression, Terminal | Indexed):
            return leaves.setdefault(expression, Node())
        operands = tuple(map(node_of, expression.ufl_operands))
        return Node(_NUMPY[type(expression).__name__], operands)

    outputs = list(map(node_of, expressions))
    return list(leaves), Program(list(leaves.values()), outputs)
