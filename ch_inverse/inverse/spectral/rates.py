"""The right-hand side R(u) of the equation, with its tangent and its adjoint, on any stencil."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...grid import Array, Indices
from ...spaces.stencils import Collocation
from .compiled.folding import folded
from .compiled.fused import FusedRates
from .material import TABLE_DENSITY, locate, look_up


class Rates(Protocol):
    """States are contiguous arrays of modes, and the derivatives take a batch of them."""

    def at(self, state: Array, record: bool) -> tuple[Array, Any]:
        """Return R and, if asked to `record`, the stage that the derivatives need."""

    def prepared(self, entries: Array) -> Any:
        """Return changes of the material, one for each state, as `linear` takes them."""

    def linear(
        self, stage: Any, states: Array, changes: Any, forced: tuple[int, Array] | None
    ) -> Array:
        """Return the change of R. From the place in `forced` on, its array adds to μ/γ."""

    def adjoint(self, stage: Any, states: Array) -> Array:
        """Apply the transpose of `linear`, with the material held."""

    def curvature(self, stage: Any) -> Array:
        """Return f′/γ on the grid."""


def rates_on(space: Collocation, entries: Array) -> Rates:
    """Return the fastest way to evaluate R, for a material with these table `entries`."""
    if folding := type(space) is Collocation and folded(space.basis, entries.dtype):
        return FusedRates(folding, space.squares, entries)
    return ArrayRates(space, entries)


@dataclass(frozen=True)
class _Stage:
    """What the derivatives need of one evaluation of R. `slopes` are those of b, f and any r."""

    cell: Indices
    fraction: Array
    mobility: list[Array]
    slopes: Array
    force: list[Array]


class ArrayRates:
    """`Rates` in NumPy."""

    def __init__(self, space: Collocation, entries: Array) -> None:
        self._space, self._basis, self._entries = space, space.basis, entries
        self._squares = space.squares.astype(entries.dtype)

    def at(self, state: Array, record: bool) -> tuple[Array, _Stage | None]:
        basis, space, stage = self._basis, self._space, None
        where = locate(basis.synthesise(state))
        (mobility, potential, *reaction), rises = look_up(self._entries, *where)
        force = space.gradient(self._squares * state + basis.analyse(potential))
        if record:
            stage = _Stage(*where, space.faces(mobility.copy()), TABLE_DENSITY * rises, force)
        change = -space.analyse_flux([*map(np.multiply, space.faces(mobility), force)])
        return change + basis.analyse(reaction[0]) if reaction else change, stage

    def prepared(self, entries: Array) -> Array:
        return entries

    def linear(
        self, stage: _Stage, states: Array, changes: Array | None, forced: tuple[int, Array] | None
    ) -> Array:
        basis, space = self._basis, self._space
        field = basis.synthesise(states)
        parts = [slope * field for slope in stage.slopes]
        if changes is not None:
            found = look_up(changes, stage.cell, stage.fraction)[0]
            for part, change in zip(parts, found, strict=True):
                part += change
        mobility, potential, *reaction = parts
        chemical = self._squares * states + basis.analyse(potential)
        if forced:
            chemical[forced[0] :][: len(forced[1])] += forced[1]
        flux = space.gradient(chemical)
        for part, own, change, force in zip(
            flux, stage.mobility, space.faces(mobility), stage.force, strict=True
        ):
            part *= own
            part += change * force
        result = -space.analyse_flux(flux)
        return result + basis.analyse(reaction[0]) if reaction else result

    def adjoint(self, stage: _Stage, states: Array) -> Array:
        basis, space = self._basis, self._space
        mobility_slope, curvature, *reaction_slope = stage.slopes
        flux = space.gradient(states)
        chemical = space.analyse_flux([*map(np.multiply, stage.mobility, flux)])
        for part, force in zip(flux, stage.force, strict=True):
            part *= force
        field = curvature * basis.synthesise(chemical) + mobility_slope * space.from_faces(flux)
        if reaction_slope:
            field -= reaction_slope[0] * basis.synthesise(states)
        return -self._squares * chemical - basis.analyse(field)

    def curvature(self, stage: _Stage) -> Array:
        return stage.slopes[1]
