"""The columns of the weak form for any discretization that has φ and μ at the same nodes.

With C′ = c, the flux is taken as −γ b ∇Δφ + ∇C(φ), which is linear in b and c. A solver's own flux
differs from that by a little, and so does the effect of its time steps. Each such difference is one
more column, evaluated with the curves of an earlier fit.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial import chebyshev
from scipy.integrate import cumulative_trapezoid

from ....grid import Array, Interval
from ...terms.chebyshev import to_unit
from ...terms.term import REACTION
from ...terms.unknowns import Unknowns
from ..columns import DEGREE, Columns, Group
from ..operator import TestFunctions, polynomials

FLUXES, STEPS, STABILIZERS = "fluxes", "steps", "stabilizers"
"""The groups of other forms of the flux; of first-order steps, which take each of Δφ, f and r early
or late; and of the multiples of φ and Δφ that such steps add on both sides."""

GRID, FINER = "grid", "finer"
"""Those of two orders of an unknown stencil. They smooth the whole equation as stabilizers do, and
beside those would only filter its residual."""

LAGGED = Group(STEPS, 3, lagged=True), Group(STABILIZERS, 2, lagged=True)
TABLE = 8001  # Entries of a law, whose slopes between them are then exact to a few digits more.
OVERHANG = 0.05  # The share of the range by which the tables go on, for samples beyond it.
ANTIDERIVATIVES = chebyshev.chebint(np.eye(DEGREE + 1)).T


@dataclass(frozen=True)
class Laws:
    """Functions of φ at the values `s`, in the units in which γ is 1."""

    s: Array
    tables: dict[str, Array]

    @classmethod
    def of(cls, unknowns: Unknowns, gamma: float) -> "Laws":
        low, high = unknowns.interval
        s = np.linspace(low - OVERHANG * (high - low), high + OVERHANG * (high - low), TABLE)
        curves = unknowns.curves(s.clip(low, high))
        b, slope = gamma * curves[0], curves[1] / gamma
        f, primitive = cumulative_trapezoid([slope, b * slope], s, initial=0)
        tables = {"b": b, "f": f, "f'": slope, "c": b * slope, "C": primitive}
        return cls(s, tables | {"r": curves[REACTION:].sum(axis=0)})

    def __call__(self, name: str, phi: Array) -> Array:
        return np.interp(phi, self.s, self.tables[name])


class Nodes(Protocol):
    """A discretization. Its results are loads, which `tested` turns into [load, test]."""

    groups: tuple[Group, ...]

    def frame(self, index: int) -> tuple[Array, Array]:
        """Return φ at the nodes, as it is and without its noise."""

    def laplacian(self, field: Array) -> Array: ...

    def source(self, field: Array) -> Array: ...

    def diffusion(self, factor: Array | None, potential: Array) -> Array:
        """Return div(factor ∇potential)."""

    def further(self, phi: Array, laws: Laws, plain: Array) -> list[Array]:
        """Return the loads of its `groups`, where `plain` is that of the linear flux."""

    def tested(self, loads: list[Array]) -> Array: ...


class DiscreteOperator:
    """The weak form on `nodes`."""

    def __init__(
        self, nodes: Nodes, tests: TestFunctions, interval: Interval, reaction: int, laws: Laws
    ) -> None:
        self.tests, self._nodes, self._interval, self._laws = tests, nodes, interval, laws
        self.columns = Columns(reaction, (*LAGGED, *nodes.groups))

    def rows(self, index: int) -> tuple[Array, Array]:
        nodes, laws = self._nodes, self._laws
        raw, phi = nodes.frame(index)
        unit, bending = to_unit(self._interval, phi), -nodes.laplacian(phi)
        beyond, half = phi - phi.clip(*self._interval), np.ptp(self._interval) / 2
        powers = list(polynomials(unit, DEGREE + 1))
        loads = [nodes.source(raw), *(nodes.diffusion(x, bending) for x in powers[:-1])]
        for row, power in zip(ANTIDERIVATIVES, powers, strict=False):
            primitive = sum(half * row[n] * powers[n] for n in np.flatnonzero(row))
            loads.append(nodes.diffusion(None, primitive + power * beyond))
        loads += map(nodes.source, powers[: self.columns.reaction])
        b = laws("b", phi)
        fourth = nodes.diffusion(b, bending)
        loads += [fourth, nodes.diffusion(b, laws("f", phi)), nodes.source(laws("r", phi))]
        loads += [nodes.diffusion(None, phi), nodes.diffusion(None, bending)]
        loads += nodes.further(phi, laws, fourth + nodes.diffusion(None, laws("C", phi)))
        tested = nodes.tested(loads)
        return tested[0], tested[1:]
