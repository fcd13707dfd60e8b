"""The right-hand side R(u) of the equation, with its tangent and its adjoint, on any stencil."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from ...grid import Array
from ...physics.bulk import POTENTIAL
from ...physics.parameters import UnitSystem
from ...spaces.stencils import Collocation
from .compiled.folding import folded
from .compiled.fused import FusedRates
from .generated import Batch, Coordinates, Differentiated, MaterialGraph
from .material import Entries, MaterialTable


class Rates(Protocol):
    """States are contiguous arrays of modes, and the derivatives take a batch of them."""

    def at(self, state: Array, record: bool) -> tuple[Array, Any]:
        """Return R and, if asked to `record`, the stage that the derivatives need."""

    def prepared(self, changes: Entries) -> Any:
        """Return changes of the material, one for each state, as `linear` takes them."""

    def linear(self, stage: Any, states: Array, changes: Any, forcing: Batch | None) -> Array:
        """Return the change of R. The `forcing` is a further change of μ/γ."""

    def adjoint(self, stage: Any, states: Array) -> Array:
        """Apply the transpose of `linear`, with the material held."""

    def curvature(self, stage: Any) -> Array:
        """Return f′/γ on the grid."""


def rates_on(
    stencil: Collocation,
    material: MaterialTable,
    units: UnitSystem,
    dtype: DTypeLike,
    coordinates: Coordinates = list,
) -> Rates:
    """Return the fastest way to evaluate R, on a `stencil` that is in these `units`."""
    folding = type(stencil) is Collocation and folded(stencil.basis, np.dtype(dtype))
    if folding and material.rows.equation.is_plain:
        return FusedRates(folding, stencil.squares, material.entries(units, dtype))
    nodes = MaterialGraph(stencil, material, units, dtype, coordinates)
    if folding:
        return ExtendedKernels(FusedRates(folding, stencil.squares, nodes.entries), nodes)
    return GeneratedRates(nodes)


class GeneratedRates:
    """`Rates` from the terms of the equation alone, in NumPy."""

    def __init__(self, nodes: MaterialGraph) -> None:
        watched = [nodes.slope(POTENTIAL)]
        self._rate = Differentiated(nodes, [nodes.change(nodes.equation)], watched)
        self.prepared = self._rate.prepared

    def at(self, state: Array, record: bool) -> tuple[Array, Any]:
        (rate,), stage = self._rate.at(state, record)
        return rate, stage

    def linear(self, stage: Any, states: Array, changes: Any, forcing: Batch | None) -> Array:
        (change,) = self._rate.tangent(stage, states, changes, forcing)
        assert change is not None
        return change[1]

    def adjoint(self, stage: Any, states: Array) -> Array:
        result = self._rate.adjoint(stage, [states])
        assert result is not None
        return result

    def curvature(self, stage: Any) -> Array:
        return stage[-1]


class ExtendedKernels:
    """`Rates` of the plain equation by the C kernels, plus the generated ones of further terms."""

    def __init__(self, kernels: FusedRates, nodes: MaterialGraph) -> None:
        self._kernels, further = kernels, nodes.equation.further
        self._further = Differentiated(nodes, [nodes.potential(further), nodes.change(further)])

    def at(self, state: Array, record: bool) -> tuple[Array, Any]:
        (potential, change), own = self._further.at(state, record)
        rate, stage = self._kernels.at(state, record, potential)
        return rate if change is None else np.add(rate, change, out=rate), (stage, own)

    def prepared(self, changes: Entries) -> Any:
        return self._kernels.prepared(changes), self._further.prepared(changes)

    def linear(self, stage: Any, states: Array, changes: Any, forcing: Batch | None) -> Array:
        tables, seeds = changes or (None, None)
        potential, change = self._further.tangent(stage[1], states, seeds, forcing)
        if potential and forcing:
            whole = np.zeros_like(states)
            _add(whole, potential)
            _add(whole, forcing)
            potential = 0, whole
        result = self._kernels.linear(stage[0], states, tables, potential or forcing)
        if change:
            _add(result, change)
        return result

    def adjoint(self, stage: Any, states: Array) -> Array:
        on_potential = np.empty_like(states)
        result = self._kernels.adjoint(stage[0], states, on_potential)
        further = self._further.adjoint(stage[1], [on_potential, states])
        return result if further is None else np.add(result, further, out=result)

    def curvature(self, stage: Any) -> Array:
        return self._kernels.curvature(stage[0])


def _add(whole: Array, part: Batch) -> None:
    first, rows = part
    whole[first : first + len(rows)] += rows
