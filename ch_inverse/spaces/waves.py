"""Plane waves on a uniform state, for linear stability analysis of any term."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from ..grid import Array


@dataclass(frozen=True)
class Waves(ABC):
    """The `Transforms` of fields that vary as exp(i k·x), so that each is just its amplitude.

    The "grid" is a list of uniform states. A subclass says how i k multiplies an amplitude.
    """

    dimension: int
    grid_shape: tuple[int, ...]

    @abstractmethod
    def derivative(self, values: Array, axis: int, odd: bool = False) -> Array: ...

    def synthesise(self, modes: Array) -> Array:
        return modes

    def analyse(self, values: Array) -> Array:
        return values

    def gradient(self, modes: Array) -> list[Array]:
        return [self.derivative(modes, axis) for axis in range(self.dimension)]

    def analyse_flux(self, flux: Sequence[Array]) -> Array:
        return -self.from_faces([self.derivative(part, axis) for axis, part in enumerate(flux)])

    def stiffness(self, modes: Array) -> Array:
        return self.analyse_flux(self.gradient(modes))

    def faces(self, values: Array) -> list[Array]:
        return [values] * self.dimension

    def from_faces(self, parts: Sequence[Array]) -> Array:
        return sum(parts[1:], parts[0])
