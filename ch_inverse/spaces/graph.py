"""Algorithmic differentiation of array computations, by transforming their graph.

A computation is built once from `Node`s. Each node knows the linear map by which a change of each
operand changes it. Chaining those maps forwards gives the graph of the tangent, and chaining their
transposes backwards gives that of the adjoint. A `Program` then evaluates any such graph.
"""

import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np


class LinearMap(NamedTuple):
    """A linear function of arrays, and its transpose. Both treat leading axes as a batch."""

    forward: Callable[[Any], Any]
    transpose: Callable[[Any], Any]


@dataclass(frozen=True, eq=False)
class Node:
    """The result of `function` on the values of `operands`. Without a function it is an input.

    Attributes:
        partials: For each node that it varies with, the map or the factor that is the derivative.
        factor: Set if the node is just this number times its operand. Such numbers are moved
            outwards and merged, so that signs and units cost no pass over an array.
    """

    function: Callable[..., Any] | None = None
    operands: tuple["Node", ...] = ()
    partials: tuple[tuple["Node", "LinearMap | Node"], ...] = ()
    factor: float | None = None

    def __add__(self, other: "Node") -> "Node":
        (size, left), (other_size, right) = self._split(), other._split()
        if not (size and other_size):
            return self if size else other
        if other_size != size:
            size, left, right = 1.0, self, other
        return size * Node(operator.add, (left, right), ((left, ONE), (right, ONE)))

    def __mul__(self, other: "Node") -> "Node":
        (size, left), (other_size, right) = self._split(), other._split()
        if ONE in (left, right):
            return size * other_size * (right if left is ONE else left)
        product = Node(operator.mul, (left, right), ((left, right), (right, left)))
        return size * other_size * product

    def __rmul__(self, number: float) -> "Node":
        size, inner = self._split()
        size = float(size * number)
        if size == 1:
            return inner
        partials = () if inner is ONE else ((inner, size * ONE),)
        return Node(partial(operator.mul, size), (inner,), partials, size)

    def mapped(self, linear: LinearMap) -> "Node":
        size, inner = self._split()
        return size * Node(linear.forward, (inner,), ((inner, linear),))

    def _split(self) -> tuple[float, "Node"]:
        return (1.0, self) if self.factor is None else (self.factor, self.operands[0])


def constant(value: Any) -> Node:
    return Node(lambda: value)


ONE = constant(1.0)


class Components(tuple[Any, ...]):
    """The arrays of a vector field, which may differ in shape. Arithmetic acts on each."""

    __array_ufunc__ = None  # An array times a vector is then left to `__rmul__`.

    def __add__(self, other: Any) -> "Components":  # type: ignore[override]
        return Components(map(operator.add, self, other))

    def __mul__(self, other: Any) -> "Components":  # type: ignore[override]
        if isinstance(other, Components):
            return Components(map(operator.mul, self, other))
        return Components([part * other for part in self])

    __rmul__ = __mul__  # type: ignore[assignment]


class Change(NamedTuple):
    """Changes of a value for some `rows` of a batch. For the other rows the value is held."""

    rows: range
    node: Node


def tangents(outputs: Sequence[Node], seeds: Mapping[Node, Change]) -> list[Change | None]:
    """Return how the `outputs` change, or None for one that does not.

    A seed is a change of its node, in addition to that which the node's operands cause.
    """
    changes: dict[Node, Change] = {}
    for node in _ordered(outputs, _varies_with):
        parts = [
            Change(changes[source].rows, _applied(derivative, changes[source].node))
            for source, derivative in node.partials
            if source in changes
        ]
        if parts := parts + ([seeds[node]] if node in seeds else []):
            changes[node] = reduce(_joined, parts)
    return [changes.get(output) for output in outputs]


def adjoint(source: Node, loads: Sequence[tuple[Node, Node]]) -> Node | None:
    """Return the transposed tangent of some outputs by `source`, applied to a load on each."""
    nodes, reached = _ordered([output for output, _ in loads], _varies_with), {source}
    for node in nodes:
        if not reached.isdisjoint(_varies_with(node)):
            reached.add(node)
    totals: dict[Node, Node] = {}

    def add(node: Node, load: Node) -> None:
        totals[node] = totals[node] + load if node in totals else load

    for output, load in loads:
        add(output, load)
    for node in reversed(nodes):
        for operand, derivative in node.partials if node in totals else ():
            if operand in reached:
                add(operand, _applied(_transposed(derivative), totals[node]))
    return totals.get(source)


def coefficients(outputs: Sequence[Node], varied: Collection[Node]) -> list[Node]:
    """Return the values that the derivatives of `outputs` by the `varied` nodes multiply with."""
    reached, found = set(varied), []
    for node in _ordered(outputs, _varies_with):
        for source, derivative in node.partials:
            if source in reached:
                reached.add(node)
                found += [derivative._split()[1]] if isinstance(derivative, Node) else []
    return [node for node in dict.fromkeys(found) if node is not ONE]


def depends(output: Node, source: Node) -> bool:
    """Return whether the value of `output` is computed from that of `source`."""
    return source in _ordered([output], operator.attrgetter("operands"))


class Program:
    """Computes the values of `outputs` from those of `inputs`, which may be any nodes.

    A value is dropped once its last use is over, since a batch of volumes is large.
    """

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        slots = {node: place for place, node in enumerate(inputs)}
        nodes = _ordered(outputs, lambda node: () if node in slots else node.operands)
        nodes = [node for node in nodes if node not in slots]
        last_use: dict[Node, Node | None] = {x: node for node in nodes for x in node.operands}
        last_use |= dict.fromkeys(outputs)
        self._steps: list[tuple[Callable[..., Any], list[int], int]] = []
        free, count = list[int](), len(inputs)
        for node in nodes:
            assert node.function is not None, "An input of the graph is missing."
            sources = [slots[operand] for operand in node.operands]
            free += {slots[operand] for operand in node.operands if last_use[operand] is node}
            slots[node] = free.pop() if free else count
            count = max(count, slots[node] + 1)
            self._steps.append((node.function, sources, slots[node]))
        self._spare = [None] * (count - len(inputs))
        self._outputs = [slots[node] for node in outputs]

    def __call__(self, *inputs: Any) -> list[Any]:
        values = [*inputs, *self._spare]
        read = values.__getitem__
        for function, sources, target in self._steps:
            values[target] = function(*map(read, sources))
        return [*map(read, self._outputs)]


def _varies_with(node: Node) -> list[Node]:
    return [source for source, _ in node.partials]


def _ordered(outputs: Sequence[Node], sources: Callable[[Node], Iterable[Node]]) -> list[Node]:
    """Return the nodes behind the `outputs`, each after its `sources`."""
    order: dict[Node, None] = {}

    def visit(node: Node) -> None:
        if node not in order:
            for source in sources(node):
                visit(source)
            order[node] = None

    for output in outputs:
        visit(output)
    return list(order)


def _applied(derivative: LinearMap | Node, change: Node) -> Node:
    return derivative * change if isinstance(derivative, Node) else change.mapped(derivative)


def _transposed(derivative: LinearMap | Node) -> LinearMap | Node:
    return derivative if isinstance(derivative, Node) else LinearMap(*derivative[::-1])


def _joined(left: Change, right: Change) -> Change:
    if left.rows == right.rows:
        return Change(left.rows, left.node + right.node)
    left, right = sorted((left, right), key=lambda change: -len(change.rows))
    rows = range(min(left.rows.start, right.rows.start), max(left.rows.stop, right.rows.stop))
    places = [slice(x.rows.start - rows.start, x.rows.stop - rows.start) for x in (left, right)]

    def joined(wide: Any, narrow: Any) -> Any:
        if isinstance(wide, Components):
            return Components(map(joined, wide, narrow))
        if wide.shape[1:] != narrow.shape[1:]:
            shape = np.broadcast_shapes(wide.shape[1:], narrow.shape[1:])
            wide = np.broadcast_to(wide, (len(wide), *shape))
        total = np.zeros((len(rows), *wide.shape[1:]), wide.dtype)
        total[places[0]] = wide
        total[places[1]] += narrow
        return total

    return Change(rows, Node(joined, (left.node, right.node)))
