"""The samples of a frame as the grid points of a solver: differences, or spectral derivatives."""

from itertools import combinations

import numpy as np

from ....grid import TINY, Array
from ...data.prepared import PreparedSeries
from ...spectral.stencils import Differences, Stencil
from ..columns import Group
from ..operator import TestFunctions
from .discrete import FINER, FLUXES, GRID, Laws

FACE_RULES = 5  # The fluxes that `_fluxes` knows for differences,
POINT_RULES = 2  # and for spectral derivatives.
LEADING_ERRORS = (6, 4)  # Of an unknown stencil: always, and for each pair of axes.
FINER_ERRORS = 6  # Of its next order.


class SampledNodes:
    """A load is a field's modes, once it is multiplied by the weight of the test functions."""

    def __init__(
        self, data: PreparedSeries, tests: TestFunctions, stencil: Stencil, sharpness: float | None
    ) -> None:
        self._data, self._tests, self._sharpness = data, tests, sharpness
        self._space, self._steps = stencil.on(data.basis.axes), Differences.on(data.basis.axes)
        self._modes, self._weight = data.basis.truncated(tests.reach), data.interior(data.basis)
        self._pairs = list(combinations(range(len(data.basis.axes)), 2))
        self.groups = (
            Group(FLUXES, FACE_RULES if stencil is Differences else POINT_RULES),
            Group(GRID, int(np.dot(LEADING_ERRORS, [1, len(self._pairs)]))),
            Group(FINER, FINER_ERRORS),
        )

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

    def diffusion(self, factor: Array | None, potential: Array) -> Array:
        if factor is None and self._weight is None:
            return -self._modes.adopt(self._space.squares) * self._modes.analyse(potential)
        flux = self._space.slopes(potential)
        if factor is not None:
            flux = [*map(np.multiply, self._space.faces(factor), flux)]
        return self._divergence(flux)

    def _divergence(self, flux: list[Array]) -> Array:
        if isinstance(self._space, Differences):
            return self.source(self._space.divergence(flux))
        return -self._modes.analyse_flux(flux)

    def further(self, phi: Array, laws: Laws, plain: Array) -> list[Array]:
        bending = -self.laplacian(phi)
        fluxes = [self._divergence(flux) - plain for flux in self._fluxes(phi, bending, laws)]
        return [*fluxes, *self._errors(phi, bending, laws)]

    def tested(self, loads: list[Array]) -> Array:
        return self._tests.pick(self._tests.modes.adopt(np.array(loads)))

    def _fluxes(self, phi: Array, bending: Array, laws: Laws) -> list[list[Array]]:
        """Return b ∇μ and −b ∇Δφ + c ∇φ, with each usual way to put b and c on a face."""
        space, b = self._space, laws("b", phi)
        force, third, first = map(space.slopes, (bending + laws("f", phi), bending, phi))
        means = [(space.faces(b), space.faces(laws("c", phi)))]
        mobilities = [means[0][0]]
        if isinstance(space, Differences):
            middles = space.faces(phi)
            means.append(([laws("b", x) for x in middles], [laws("c", x) for x in middles]))
            harmonic = [2 * left * right / (left + right + TINY) for left, right in space.sides(b)]
            mobilities += [means[1][0], harmonic]
        whole = [[*map(np.multiply, mobility, force)] for mobility in mobilities]
        split = [
            [p * x + q * y for p, q, x, y in zip(*pair, third, first, strict=True)]
            for pair in means
        ]
        return whole + split

    def _errors(self, phi: Array, bending: Array, laws: Laws) -> list[Array]:
        """Return the terms by which the modified equations of other schemes differ.

        The Laplacian in μ may err, f may be averaged over elements, and the flux or ∂ₜφ may be
        smoothed. A mesh whose diagonals all lean one way also mixes the axes.
        """
        steps, axes = self._steps, range(phi.ndim)
        b, f, curvature = (laws(name, phi) for name in ("b", "f", "f'"))
        mu, areas = bending + f, [axis.spacing**2 for axis in steps.basis.axes]
        rate = steps.divergence([*map(np.multiply, steps.faces(b), steps.slopes(mu))])

        def summed(field: Array) -> Array:
            return np.sum([steps.second(field, n) for n in axes], axis=0)

        def axial(field: Array, factor: Array | float = 1.0) -> Array:
            parts = [steps.second(factor * steps.second(field, n), n) / areas[n] for n in axes]
            return np.sum(parts, axis=0)

        inner = [axial(phi), summed(bending), summed(f), curvature * summed(phi)]
        outer = [axial(mu, b), summed(rate)]
        for one, other in self._pairs:
            mixed = [steps.central(steps.central(x, one), other) for x in (bending, f, phi, rate)]
            inner += [mixed[0], mixed[1], curvature * mixed[2]]
            outer += [mixed[3]]
        finer = [summed(inner[0]), summed(inner[1]), axial(f), summed(inner[2])]
        return [
            *(self.diffusion(b, change) for change in inner),
            *map(self.source, outer),
            *(self.diffusion(b, change) for change in finer),
            *(self.source(summed(change)) for change in outer[:2]),
        ]
