"""Candidates for missing physics, each as a few more columns of the weak form's regression.

The terms only have to be detected, not fitted accurately, so b is taken as constant in them.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, combinations, islice, permutations

import numpy as np

from ....grid import Array, Interval
from ....spaces.modes import Basis
from ...data.prepared import PreparedSeries
from ...objectives.weak.assembly import sharpness_of
from ...objectives.weak.columns import DEGREE, Columns, Group
from ...objectives.weak.operator import TestedFrame, VoxelOperator
from ...spectral.flow import driven_flux

AGEING = "ageing"
"""The group of columns for a γb and a c = b f′ that change steadily during a run."""
AGEING_DEGREES = (2, 6)  # The Chebyshev degrees of those two changes.

CREEPING, POROUS, SHEAR, ANISOTROPY, ELASTICITY = SUSPECTS = (
    "creeping",
    "porous",
    "shear",
    "anisotropy",
    "elasticity",
)
"""In order: Stokes flow and Darcy flow that the interfaces drive, an imposed steady flow, a γ or a
b that depends on the direction, and the elastic strain of a cubic crystal. None exists in 1D."""


class SuspectOperator:
    """The weak form's operator, with further groups of columns for the first `count` suspects.

    With all suspects, it has the group `AGEING` too.
    """

    def __init__(
        self, data: PreparedSeries, interval: Interval, columns: Columns, gamma: float, count: int
    ) -> None:
        self._plain = VoxelOperator(data, interval, sharpness_of(data), columns, gamma)
        self.tests, dimension = self._plain.tests, len(data.basis.axes)
        pairs = dimension * (dimension - 1) // 2
        sizes = 1, 1, 4 * pairs, 3 * (pairs + dimension - 1), 1
        groups = tuple(map(Group, SUSPECTS[:count], sizes)) if dimension > 1 else ()
        self._flux_count = sum(group.size for group in groups)
        self._ageing = np.r_[: AGEING_DEGREES[0] + 1, DEGREE + 1 : DEGREE + 2 + AGEING_DEGREES[1]]
        self._ageing = self._ageing[: None if count == len(SUSPECTS) else 0]
        self.columns = replace(columns, groups=(*groups, Group(AGEING, len(self._ageing))))

    def rows(self, index: int) -> TestedFrame:
        plain, basis = self._plain, self.tests.basis
        tested = plain.rows(index)
        times = plain.data.times
        ageing = (2 * (times[index] - times[0]) / np.ptp(times) - 1) * tested.columns[self._ageing]
        modes = plain.data.smooth(index, basis, plain.sharpness)
        every = chain(_flows(basis, modes), _anisotropies(basis, modes), _strain(basis, modes))
        fluxes = map(plain.convergence, islice(every, self._flux_count))
        return tested._replace(columns=np.vstack([tested.columns, *fluxes, ageing]))


def _flows(basis: Basis, modes: Array) -> Iterator[list[Array]]:
    """Yield φ v for the two flows that the interfaces drive, and for the smoothest steady ones."""
    yield driven_flux(basis, modes)
    yield driven_flux(basis, modes, viscous=False)
    phi, axes = basis.synthesise(modes), basis.axes
    phi = phi - phi.mean()
    places = np.meshgrid(*(x.coordinates / x.length for x in axes), indexing="ij", sparse=True)
    for along, across in permutations(range(len(axes)), 2):
        x = 2 * places[across] - 1
        for profile in (
            (np.sin(np.pi * x), np.cos(np.pi * x)) if axes[across].periodic else (x, x**2)
        ):
            yield [phi * profile * (n == along) for n in range(len(axes))]


def _anisotropies(basis: Basis, modes: Array) -> Iterator[list[Array]]:
    """Yield, for each traceless tensor, its fluxes as an anisotropy of γ and of b.

    The anisotropy of b gives two fluxes: one for the gradient part of μ, and one for its bulk part.
    """
    size, unit = len(basis.axes), np.eye(len(basis.axes))
    tensors = [np.diag(unit[0] - unit[n]) for n in range(1, size)]
    tensors += [
        np.outer(unit[i], unit[j]) + np.outer(unit[j], unit[i])
        for i, j in combinations(range(size), 2)
    ]
    first, third = (np.array(basis.gradient(x)) for x in (modes, basis.squared_wavenumbers * modes))
    phi = basis.synthesise(modes)
    for tensor in tensors:
        turned = np.tensordot(tensor, first, 1)
        yield basis.gradient(basis.analyse_flux(list(turned)))
        yield list(np.tensordot(tensor, third, 1))
        yield list(turned * (phi - phi.mean()) ** 2)


def _strain(basis: Basis, modes: Array) -> Iterator[list[Array]]:
    """Yield the flux from the elastic energy of a cubic crystal."""
    squares = np.meshgrid(*(k**2 for k in basis.wavenumbers), indexing="ij")
    cubic = np.sum([a * b for a, b in combinations(squares, 2)], axis=0)
    whole = basis.squared_wavenumbers
    yield basis.gradient(modes * cubic / np.where(whole > 0, whole, 1) ** 2)
