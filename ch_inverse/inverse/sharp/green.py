"""Green's functions of Laplace's and Stokes's equations, for sources on interfaces.

As in the immersed boundary method, sources are spread onto a grid by quadratic B-splines, the
equation is solved in Fourier modes, and the same splines interpolate the result. An axis that is
not periodic is mirrored, which is exact for a wall without flux or friction.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import fft, sparse

from ...grid import Array, Axis, spacings

type Odd = Collection[int]
"""The axes along which a field changes its sign in a mirror, as a vector's component does."""


@dataclass(frozen=True)
class GreenGrid:
    """A grid of cells on which the equations are solved."""

    axes: tuple[Axis, ...]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @cached_property
    def variance(self) -> float:
        """The variance of the blur that spreading and interpolation cause together."""
        return float(np.mean(spacings(self.axes) ** 2) / 2)

    def splines(self, along: int, x: Array) -> tuple[Array, Array]:
        """Return the three cells near each of the points `x` on an axis, and their weights."""
        axis = self.axes[along]
        cells = np.floor(x / axis.spacing).astype(int)[:, None] + np.arange(-1, 2)
        gaps = np.abs(x[:, None] / axis.spacing - 0.5 - cells)
        weights = np.where(gaps < 0.5, 0.75 - gaps**2, (1.5 - gaps) ** 2 / 2)
        return cells % axis.size if axis.periodic else cells.clip(0, axis.size - 1), weights

    def interpolation(self, points: Array) -> sparse.csr_array:
        """Return the matrix from a flattened field to its values at the `points`."""
        cells, weights = np.zeros((len(points), 1), int), np.ones((len(points), 1))
        for along, size in enumerate(self.shape):
            near, shares = self.splines(along, points[:, along])
            flat = len(points), 3 * cells.shape[1]
            cells = (size * cells[:, :, None] + near[:, None]).reshape(flat)
            weights = (weights[:, :, None] * shares[:, None]).reshape(flat)
        starts = cells.shape[1] * np.arange(len(points) + 1)
        shape = len(points), np.prod(self.shape)
        return sparse.csr_array((weights.ravel(), cells.ravel(), starts), shape)

    def spread(self, interpolation: sparse.csr_array, amounts: Array) -> Array:
        """Return the density of `amounts` at the points of an `interpolation`."""
        return (amounts @ interpolation).reshape(self.shape) / spacings(self.axes).prod()

    def potential(self, density: Array) -> Array:
        """Return u with −Δu = density − its mean."""
        return self._field(self._inverse * self._modes(density))

    def dipole_potential(self, density: Sequence[Array]) -> Array:
        """Return u with −Δu = −div density."""
        parts = (1j * self._waves[n] * self._modes(part, [n]) for n, part in enumerate(density))
        return self._field(-self._inverse * sum(parts))

    def stokes_flow(self, stress: dict[tuple[int, int], Array]) -> list[Array]:
        """Return v with −Δv + ∇p = div stress and div v = 0, given the stress for `pairs`."""
        waves = self._waves
        force: list[Array] = [np.zeros(()) for _ in self.axes]
        for (a, b), part in stress.items():
            modes = self._modes(part, {a} ^ {b})
            for one, other in {(a, b), (b, a)}:
                force[one] = force[one] + 1j * waves[other] * modes
        pressure = self._inverse * sum(k * part for k, part in zip(waves, force, strict=True))
        return [
            self._field(self._inverse * (part - waves[n] * pressure), [n])
            for n, part in enumerate(force)
        ]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The indices of the distinct components of a symmetric tensor."""
        return list(combinations_with_replacement(range(len(self.axes)), 2))

    @cached_property
    def _periodic(self) -> list[int]:
        return [along for along, axis in enumerate(self.axes) if axis.periodic]

    @cached_property
    def _waves(self) -> tuple[Array, ...]:
        def line(along: int, axis: Axis) -> Array:
            if not axis.periodic:
                return np.pi * np.arange(axis.size) / axis.length
            frequencies = fft.rfftfreq if along == self._periodic[-1] else fft.fftfreq
            return 2 * np.pi * frequencies(axis.size, axis.spacing)

        return np.ix_(*(line(along, axis) for along, axis in enumerate(self.axes)))

    @cached_property
    def _inverse(self) -> Array:
        squares = sum(k**2 for k in self._waves)
        return 1 / np.where(squares > 0, squares, np.inf)

    def _modes(self, field: Array, odd: Odd = ()) -> Array:
        """Return modes in which every derivative is a product with ik, so a sine's carry −i."""
        factor = 1 + 0j
        for along in {*range(field.ndim)} - {*self._periodic}:
            if along in odd:
                field, factor = np.roll(fft.dst(field, axis=along), 1, along), -1j * factor
                np.moveaxis(field, along, 0)[0] = 0
            else:
                field = fft.dct(field, axis=along)
        return factor * (fft.rfftn(field, axes=self._periodic) if self._periodic else field)

    def _field(self, modes: Array, odd: Odd = ()) -> Array:
        mirrored = {*range(modes.ndim)} - {*self._periodic}
        modes = modes * 1j ** len(mirrored & {*odd})
        sizes = [self.shape[along] for along in self._periodic]
        field = fft.irfftn(modes, sizes, self._periodic) if sizes else modes.real
        for along in mirrored:
            if along in odd:
                field = fft.idst(np.roll(field, -1, along), axis=along)
            else:
                field = fft.idct(field, axis=along)
        return field
