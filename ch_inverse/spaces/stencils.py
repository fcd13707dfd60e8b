"""How a solver differentiates on its grid: by modes, or by differences between neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import ClassVar, Self

import numpy as np

from ..grid import Array, Axis
from .modes import AxisModes, Basis


@dataclass(frozen=True)
class Collocation:
    """Exact derivatives of the modes of `basis`, with products taken at its grid points.

    These are the `Transforms` of an `ArraySpace`, as are those of its subclass.
    """

    basis: Basis
    name: ClassVar[str] = "spectral"

    @classmethod
    def on(cls, axes: Sequence[Axis]) -> Self:
        """Return the scheme of a solver whose grid points are the samples of `axes`."""
        return cls(Basis.complete(axes))

    @property
    def line_squares(self) -> list[Array]:
        """For each axis, the factor by which minus its second derivative multiplies each mode."""
        return [k**2 for k in self.basis.wavenumbers]

    @cached_property
    def squares(self) -> Array:
        """The same for −Δ."""
        return reduce(np.add.outer, self.line_squares)

    @property
    def dimension(self) -> int:
        return len(self.basis.lines)

    @property
    def grid_shape(self) -> tuple[int, ...]:
        return self.basis.grid_shape

    def synthesise(self, modes: Array) -> Array:
        return self.basis.synthesise(modes)

    def analyse(self, values: Array) -> Array:
        return self.basis.analyse(values)

    def stiffness(self, modes: Array) -> Array:
        return (self._single_squares if modes.dtype == np.float32 else self.squares) * modes

    @cached_property
    def _single_squares(self) -> Array:
        return self.squares.astype(np.float32)

    def derivative(self, values: Array, axis: int, odd: bool) -> Array:
        return self.basis.lines[axis].derivative(values, axis - self.dimension, odd)

    def gradient(self, modes: Array) -> list[Array]:
        return self.basis.gradient(modes)

    def analyse_flux(self, flux: Sequence[Array]) -> Array:
        """Return the modes of −div flux: the adjoint of `gradient`."""
        return self.basis.analyse_flux(flux)

    def faces(self, field: Array) -> list[Array]:
        """Return a field where each part of a flux lies."""
        return [field] * len(self.basis.lines)

    def from_faces(self, parts: Sequence[Array]) -> Array:
        """Apply the adjoint of `faces`."""
        return reduce(np.add, parts)

    def slopes(self, field: Array) -> list[Array]:
        return self.gradient(self.basis.analyse(field))

    def laplacian(self, field: Array) -> Array:
        return self.basis.synthesise(-self.squares * self.basis.analyse(field))

    def divergence(self, flux: Sequence[Array]) -> Array:
        return -self.basis.synthesise(self.basis.analyse_flux(flux))

    def random_flux(self, generator: np.random.Generator) -> list[Array]:
        """Return one whose entries are independent, of unit variance, and obey the boundaries."""
        shape = (len(self.basis.lines), *self.basis.grid_shape)
        return list(generator.standard_normal(shape, np.float32))


@dataclass(frozen=True)
class Differences(Collocation):
    """Three-, five- or seven-point differences, which finite volumes on a box also give.

    A flux lies on the faces between samples, both outer ones included. Walls mirror a field.
    """

    name: ClassVar[str] = "differences"

    @classmethod
    def on(cls, axes: Sequence[Axis]) -> Self:
        return cls(Basis(tuple(AxisModes(axis, axis.size) for axis in axes)))

    @property
    def line_squares(self) -> list[Array]:
        lines = ((line.wavenumbers, line.axis.spacing) for line in self.basis.lines)
        return [(2 / h * np.sin(k * h / 2)) ** 2 for k, h in lines]

    def derivative(self, values: Array, axis: int, odd: bool) -> Array:
        return self.central(values, axis, odd) / self.basis.axes[axis].spacing

    def gradient(self, modes: Array) -> list[Array]:
        return self.slopes(self.basis.synthesise(modes))

    def analyse_flux(self, flux: Sequence[Array]) -> Array:
        return -self.basis.analyse(self.divergence(flux))

    def faces(self, field: Array) -> list[Array]:
        return [(left + right) / 2 for left, right in self.sides(field)]

    def from_faces(self, parts: Sequence[Array]) -> Array:
        return reduce(np.add, (np.add(*self._pairs(x, n)) for n, x in enumerate(parts))) / 2

    def slopes(self, field: Array) -> list[Array]:
        pairs = zip(self.sides(field), self.basis.axes, strict=True)
        return [(right - left) / axis.spacing for (left, right), axis in pairs]

    def laplacian(self, field: Array) -> Array:
        return self.divergence(self.slopes(field))

    def random_flux(self, generator: np.random.Generator) -> list[Array]:
        flux = []
        for along, (part, axis) in enumerate(
            zip(super().random_flux(generator), self.basis.axes, strict=True)
        ):
            faces = np.moveaxis(self.sides_along(part, along)[0], along, 0)
            if not axis.periodic:  # Across a wall it is zero, or mirrored about a node.
                faces[[0, -1]] = -faces[[1, -2]] * axis.on_walls
            flux.append(np.moveaxis(faces, 0, along))
        return flux

    def divergence(self, flux: Sequence[Array]) -> Array:
        pairs = zip((self._pairs(x, n) for n, x in enumerate(flux)), self.basis.axes, strict=True)
        return reduce(np.add, ((right - left) / axis.spacing for (left, right), axis in pairs))

    def sides(self, field: Array) -> list[tuple[Array, Array]]:
        """Return, for each axis, a field on the left and on the right of every face."""
        return [self.sides_along(field, along) for along in range(len(self.basis.lines))]

    def sides_along(self, field: Array, along: int, odd: bool = False) -> tuple[Array, Array]:
        axis = self.basis.axes[along]
        first, last = (-1, 0) if axis.periodic else (int(axis.on_walls), -1 - axis.on_walls)
        back = along - len(self.basis.lines)
        ghosts = field.take([first], back), field.take([last], back)
        if odd and not axis.periodic:
            ghosts = -ghosts[0], -ghosts[1]
        return self._pairs(np.concatenate([ghosts[0], field, ghosts[1]], back), along)

    def second(self, field: Array, along: int) -> Array:
        """Return the second difference along one axis, not divided by the spacing."""
        left, right = self.sides_along(field, along)
        before, after = self._pairs(right - left, along)
        return after - before

    def central(self, field: Array, along: int, odd: bool = False) -> Array:
        """Return the central first difference, likewise. An `odd` field changes sign at walls."""
        left, right = self.sides_along(field, along, odd)
        return np.add(*self._pairs(right - left, along)) / 2

    def _pairs(self, values: Array, along: int) -> tuple[Array, Array]:
        rest = (slice(None),) * (len(self.basis.lines) - 1 - along)
        cuts: list[tuple] = [(..., part, *rest) for part in (slice(-1), slice(1, None))]
        return values[cuts[0]], values[cuts[1]]


type Stencil = type[Collocation]

STENCILS: dict[str, Stencil] = {kind.name: kind for kind in (Differences, Collocation)}


def stencils_for(axes: Sequence[Axis], closed: bool) -> list[Stencil]:
    """Return the schemes that can have made samples. Modes need a whole box, and no wall nodes."""
    spectral = closed and not any(axis.on_walls for axis in axes)
    return [Differences, Collocation] if spectral else [Differences]
