"""The weak form for a finite difference or spectral solver whose grid points are the samples.

Beside the columns of γb and c = b f′, this module gives the terms of the modified equation, which
let the fit allow for a solver whose stencil differs from the assumed one.
"""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from .....grid import Array
from .....spaces.stencils import Differences, Stencil
from ....data.prepared import PreparedSeries
from ..columns import Group
from ..operator import TestFunctions
from .clamping import unclamped_cells
from .discrete import FACES, FINER, GRID, linearized
from .guess import Guess
from .nodal import NodalTerms

RULES = WHOLE, SPLIT, SPLIT_AT_FACES = range(3)
"""How a solver may evaluate the flux.

WHOLE is b ∇μ. SPLIT is −γ b ∇Δφ + c ∇φ, with b and c averaged onto the faces. SPLIT_AT_FACES is the
same sum, with b and c evaluated at the φ that is averaged onto the faces.
"""

# The numbers of truncation errors that `SampledNodes._truncation_errors` returns.
AXIAL_ERROR_COUNT = 6  # Leading order, in any dimension.
MIXED_ERROR_COUNT = 4  # Leading order, for each pair of axes.
FINER_ERROR_COUNT = 6  # Next order.


class SampledNodes:
    """The sample grid as a discretization (`Nodes`).

    A load is the modes of a field after it is multiplied by the weight of the test functions.
    """

    def __init__(
        self,
        data: PreparedSeries,
        tests: TestFunctions,
        stencil: Stencil,
        rule: int,
        sharpness: float | None,
    ) -> None:
        self._data, self._tests, self._sharpness = data, tests, sharpness
        self._space = stencil.on(data.basis.axes)
        self._differences = Differences.on(data.basis.axes)
        self._modes, self._weight = data.basis.truncated(tests.reach), data.interior(data.basis)
        if (free := data.once(unclamped_cells)) is not None:
            self._weight = free * (1.0 if self._weight is None else self._weight)
        self._pairs = list(combinations(range(len(data.basis.axes)), 2))
        self._rule = rule
        self.groups: tuple[Group, ...] = (
            Group(FACES, 2 * (stencil is Differences)),
            Group(GRID, AXIAL_ERROR_COUNT + MIXED_ERROR_COUNT * len(self._pairs)),
            Group(FINER, FINER_ERROR_COUNT),
        ) * (rule == WHOLE)

    def frame(self, index: int) -> tuple[Array, Array]:
        data, basis = self._data, self._data.basis
        raw = data.samples(index)
        if self._sharpness is None:
            return raw, raw
        return raw, basis.synthesise(data.smooth(index, basis, self._sharpness))

    def laplacian(self, field: Array) -> Array:
        return self._space.laplacian(field)

    def source(self, field: Array) -> Array:
        return self._modes.analyse(field if self._weight is None else self._weight * field)

    def convergence(self, factor: Array | float, potential: Array) -> Array:
        if not isinstance(factor, np.ndarray) and self._weight is None:
            return factor * self._modes.adopt(self._space.squares) * self._modes.analyse(potential)
        slopes = self._space.slopes(potential)
        faces = (
            self._space.faces(factor) if isinstance(factor, np.ndarray) else [factor] * len(slopes)
        )
        return -self._divergence([*map(np.multiply, faces, slopes)])

    def _divergence(self, flux: list[Array]) -> Array:
        if isinstance(self._space, Differences) or self._weight is not None:
            return self.source(self._space.divergence(flux))
        return -self._modes.analyse_flux(flux)

    def loads(self, phi: Array, guess: Guess) -> tuple[list[Array], list[Array]]:
        terms = NodalTerms(self)
        minus_laplacian, b = terms.potential(phi), guess("b", phi)
        if self._rule != WHOLE:
            return self._split(phi, minus_laplacian, guess), []
        mu = terms.potential(phi, guess("f", phi))
        of_mu, of_rate, finer = self._truncation_errors(phi, minus_laplacian, mu, guess)
        if guess.grid is not None:
            mu = mu + np.tensordot(guess.grid[: len(of_mu)], of_mu, 1)
        return list(linearized(self, phi, mu, guess)), [
            *self._other_means(phi, mu, guess),
            *(terms.diffusion(b, change) for change in of_mu),
            *map(self.source, of_rate),
            *(terms.diffusion(b, change) for change in finer[:-2]),
            *map(self.source, finer[-2:]),
        ]

    def tested(self, loads: list[Array]) -> Array:
        return self._tests.pick(self._tests.modes.adopt(np.array(loads)))

    def _split(self, phi: Array, minus_laplacian: Array, guess: Guess) -> list[Array]:
        """Return the loads of γb and c for the flux −γb ∇Δφ + c ∇φ, which is linear in both."""
        space, slopes, loads = self._space, [*map(self._space.slopes, (minus_laplacian, phi))], []
        if self._rule == SPLIT_AT_FACES:
            powers: Iterable = zip(*map(guess.polynomials, space.faces(phi)), strict=True)
        else:
            powers = map(space.faces, guess.polynomials(phi))
        for faces in powers:
            loads.append([self._divergence([*map(np.multiply, faces, x)]) for x in slopes])
        return [load for part in zip(*loads, strict=True) for load in part]

    def _other_means(self, phi: Array, mu: Array, guess: Guess) -> list[Array]:
        """Return how the load changes if b on a face is b(mean φ), or the harmonic mean of b."""
        if not isinstance(space := self._space, Differences):
            return []
        b, force = guess("b", phi), space.slopes(mu)
        middle = [guess("b", x) for x in space.faces(phi)]
        harmonic = [2 * left * right / (left + right) for left, right in space.sides(b)]
        changes = (map(np.subtract, other, space.faces(b)) for other in (middle, harmonic))
        return [self._divergence([*map(np.multiply, change, force)]) for change in changes]

    def _truncation_errors(
        self, phi: Array, minus_laplacian: Array, mu: Array, guess: Guess
    ) -> tuple[list[Array], ...]:
        """Return other stencils' leading errors in μ, those in ∂ₜφ, and the next order of both.

        The Laplacian in μ may differ, f may be averaged over elements, and the flux or ∂ₜφ may be
        smoothed. A mesh whose diagonals all lean one way also adds mixed derivatives. Of the next
        order's errors, the last two are in ∂ₜφ and the others in μ.
        """
        grid, axes = self._differences, range(phi.ndim)
        b, f, curvature = (guess(name, phi) for name in ("b", "f", "f'"))
        areas = [axis.spacing**2 for axis in grid.basis.axes]
        rate = grid.divergence([*map(np.multiply, grid.faces(b), grid.slopes(mu))])

        def summed(field: Array) -> Array:
            return np.sum([grid.second(field, n) for n in axes], axis=0)

        def axial(field: Array, factor: Array | float = 1.0) -> Array:
            parts = [grid.second(factor * grid.second(field, n), n) / areas[n] for n in axes]
            return np.sum(parts, axis=0)

        of_mu = [axial(phi), summed(minus_laplacian), summed(f), curvature * summed(phi)]
        of_rate = [axial(mu, b), summed(rate)]
        for one, other in self._pairs:
            mixed = [
                grid.central(grid.central(x, one), other) for x in (minus_laplacian, f, phi, rate)
            ]
            of_mu += [mixed[0], mixed[1], curvature * mixed[2]]
            of_rate += [mixed[3]]
        finer = [summed(of_mu[0]), summed(of_mu[1]), axial(f), summed(of_mu[2])]
        return of_mu, of_rate, [*finer, *map(summed, of_rate[:2])]
