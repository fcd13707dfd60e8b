"""The right-hand side of `Rates`, by the kernels."""

import ctypes
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....grid import Array
from ..material import TABLE_DENSITY
from .folding import Count, Folding, Pointer, aligned

CURVATURE, FORCE = 4, 6  # The places of f′ and of the first force in a tape, as in kernels.c.


@dataclass(frozen=True)
class _Tables:
    """Changes of the material, and their addresses as [change, row], with 0 for an empty row."""

    entries: Array
    addresses: Array


class FusedRates:
    """R and its derivatives on a `folding`, given −Δ as `squares` and the material's `entries`."""

    def __init__(self, folding: Folding, squares: Array, entries: Array) -> None:
        self._folding, self._library = folding, folding.library
        self._box, memory = folding.workspace()
        table, squares = _paired(entries), folding.sorted(squares)
        between = aligned((2, folding.points), folding.dtype)
        self._kept = memory, table, squares, between

        class Equation(ctypes.Structure):
            _fields_ = (
                ("box", Pointer),
                *((name, Count) for name in ("reacts", "entries")),
                ("density", np.ctypeslib.as_ctypes_type(folding.dtype)),
                *((name, Pointer) for name in ("squares", "table", "first", "second")),
            )

        sizes = len(table) - 2, table.shape[1], TABLE_DENSITY
        arrays = (x.ctypes.data for x in (squares, table, *between))
        self._equation = ctypes.byref(Equation(ctypes.addressof(self._box), *sizes, *arrays))

    def at(self, state: Array, record: bool) -> tuple[Array, Array]:
        tape, result = self._new_tape() if record else self._spare_tape, np.empty_like(state)
        self._library.rate(self._equation, *(x.ctypes.data for x in (tape, state, result)), record)
        return result, tape

    def prepared(self, entries: Array) -> _Tables:
        tables = _paired(entries.swapaxes(0, 1))
        addresses = np.zeros((len(tables), 3), np.uintp)
        for change, row in np.argwhere(tables.any(axis=(2, 3))):
            addresses[change, row] = tables[change, row].ctypes.data
        return _Tables(tables, addresses)

    def linear(
        self, tape: Array, states: Array, changes: _Tables | None, forced: tuple[int, Array] | None
    ) -> Array:
        first, forcing = forced or (0, states[:0])
        forcing, results = np.ascontiguousarray(forcing, states.dtype), np.empty_like(states)
        self._library.linear_rates(
            *(self._equation, tape.ctypes.data, len(states)),
            *(states.ctypes.data, results.ctypes.data, changes and changes.addresses.ctypes.data),
            *(forcing.ctypes.data, first, first + len(forcing)),
        )
        return results

    def adjoint(self, tape: Array, states: Array) -> Array:
        results = np.empty_like(states)
        self._library.adjoint_rates(
            self._equation, tape.ctypes.data, len(states), states.ctypes.data, results.ctypes.data
        )
        return results

    def curvature(self, tape: Array) -> Array:
        return self._folding.unfold(tape[CURVATURE])

    def _new_tape(self) -> Array:
        folding = self._folding
        return aligned((FORCE + len(folding.basis.lines), folding.points), folding.dtype)

    @cached_property
    def _spare_tape(self) -> Array:
        return self._new_tape()


def _paired(entries: Array) -> Array:
    """Turn [..., value or rise of each row, entry] into [..., row, entry, value or rise]."""
    rows = entries.reshape(*entries.shape[:-2], -1, 2, entries.shape[-1])
    return np.ascontiguousarray(rows.swapaxes(-1, -2))
