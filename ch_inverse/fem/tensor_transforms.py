"""Quadratic elements on a whole box, in the form in which an `ArraySpace` evaluates terms."""

from collections.abc import Sequence

import numpy as np

from ..grid import Array
from .tensor import TensorSpace


class TensorTransforms:
    """The `Transforms` between the modes of a `TensorSpace` and this rank's quadrature points.

    They take no batches, and are transposes only under the points' weights, so they serve values
    and tangents but not adjoints.
    """

    def __init__(self, space: TensorSpace) -> None:
        self._space, self.dimension = space, space.dimension
        self.grid_shape = space.quadrature()[1].shape

    def synthesise(self, modes: Array) -> Array:
        return self._space.values(modes)

    def analyse(self, values: Array) -> Array:
        return self._space.source_load(values)

    def gradient(self, modes: Array) -> list[Array]:
        return self._space.gradient(modes)

    def analyse_flux(self, flux: Sequence[Array]) -> Array:
        return self._space.flux_load(flux)

    def faces(self, values: Array) -> list[Array]:
        return [values] * self.dimension

    def from_faces(self, parts: Sequence[Array]) -> Array:
        return np.sum(parts, axis=0)

    def stiffness(self, modes: Array) -> Array:
        return self._space.stiffness(modes)

    def derivative(self, values: Array, axis: int, odd: bool) -> Array:
        """Differentiate a field's L² projection or, if it vanishes at walls, integrate by parts."""
        if not odd:
            return self.gradient(self.analyse(values))[axis]
        flux = [values * (along == axis) for along in range(self.dimension)]
        return -self.synthesise(self.analyse_flux(flux))
