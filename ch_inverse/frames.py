"""Frames of φ that stay where they are stored until they are needed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from .grid import Array, Indices


@dataclass(frozen=True)
class Frames:
    """Frames that are read one at a time, when asked for. `shape` is (time, x, y, z)."""

    shape: tuple[int, ...]
    read: Callable[[int], ArrayLike]

    def take(self, indices: Sequence[int]) -> "Frames":
        return Frames((len(indices), *self.shape[1:]), lambda index: self.read(indices[index]))


@dataclass(frozen=True)
class MeshFrames:
    """The nodal values on one mesh of triangles or tetrahedra, from which a series was sampled.

    `points` is (nodes, dimension), in the grid's coordinates; `cells` is (cells, dimension + 1).
    """

    points: Array
    cells: Indices
    values: Frames
