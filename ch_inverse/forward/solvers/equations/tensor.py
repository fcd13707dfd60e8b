"""A step's equations on a whole box without DOLFINx, as a graph of array operations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ....fem.space import finite_part
from ....fem.tensor import TensorSpace
from ....fem.tensor_transforms import TensorTransforms
from ....grid import Array
from ....spaces.arrays import ArrayField, ArraySpace
from ....spaces.graph import Change, Components, Node, Program, coefficients, depends, tangents
from ..averages import StepMean
from ..scheme import Scheme
from .petrov_galerkin import StepEquations, Values, white_noise
from .time_step import TimeStep


class TensorEquations(StepEquations):
    """`StepEquations` in the modes of a `TensorSpace`. The Jacobian is the graph's tangent."""

    def __init__(self, scheme: Scheme, space: TensorSpace) -> None:
        super().__init__(scheme)
        self._inputs: dict[Node, Callable[[TimeStep], Any]] = {}
        noise = self._input(partial(_noise, space.dimension))
        self._symbols = symbols = ArraySpace(
            TensorTransforms(space), {}, lambda: space.quadrature()[0], noise
        )
        unknowns = [Node(), Node()]
        change, mu = map(symbols.of_modes, unknowns)
        self._law_operands = self._input(lambda step: step.start.values), change.grid
        start = symbols.of_modes(self._input(lambda step: step.start.phi))

        def with_values(values: Values) -> ArraySpace:
            symbols.values = values
            return symbols

        residual = self._symbolic_residual(scheme.model.equation, with_values, start, change, mu)
        balance = residual.balance + residual.duration * symbols.divergence(residual.flux)
        outputs = [balance.whole_modes, residual.potential.whole_modes]

        inputs, frozen = [*unknowns, *self._inputs], coefficients(outputs, unknowns)
        # What the residual computes anyway is kept for the Jacobian's coefficients.
        kept = [change.grid]
        kept += [x for x in frozen if x not in inputs and any(depends(y, x) for y in outputs)]
        self._residual = Program(inputs, [*outputs, *kept])
        self._linearization = Program([*inputs, *kept], frozen)
        seeds = {unknown: Change(range(1), Node()) for unknown in unknowns}
        self._tangent = Program(
            [*(seed.node for seed in seeds.values()), *frozen],
            [change.node for change in tangents(outputs, seeds) if change],
        )

    def begin(self, step: TimeStep) -> None:
        self._given = [value(step) for value in self._inputs.values()]

    def residual(self, x: Array) -> Array:
        balance, potential, *kept = self._residual(*x, *self._given)
        self._known = [*x, *self._given, *kept]
        return np.array([balance, potential])

    def linearize(self) -> None:
        self._frozen = [
            finite_part(value) if isinstance(value, np.ndarray) else value
            for value in self._linearization(*self._known)
        ]

    def jacobian(self, direction: Array) -> Array:
        return np.array(self._tangent(*direction, *self._frozen))

    def _input(self, value: Callable[[TimeStep], Any]) -> Node:
        self._inputs[node := Node()] = value
        return node

    def _number(self, value: Callable[[TimeStep], float]) -> ArrayField:
        return self._symbols.uniform(self._input(value))

    def _field(self, values: Callable[[TimeStep], Array]) -> ArrayField:
        return self._symbols.of_values(self._input(values))

    def _projected(self, field: ArrayField) -> ArrayField:
        return self._symbols.of_modes(field.whole_modes)

    def _law(self, mean: StepMean) -> ArrayField:
        if mean.curve.constant is not None:
            return self._symbols.uniform(mean.curve.constant)
        if mean.by_change is None:
            return self._field(lambda step: mean(step.start.values, step.start.values))
        operands = _, change = self._law_operands
        slope = Node(mean.by_change, operands)
        return self._symbols.of_values(Node(mean, operands, ((change, slope),)))


def _noise(dimension: int, step: TimeStep) -> Components | None:
    return step.kick and Components(white_noise(step, axis) for axis in range(dimension))
