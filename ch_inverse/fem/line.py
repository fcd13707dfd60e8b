"""Quadratic elements on a line of equal cells: the factor of a tensor-product space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import basix
import numpy as np
import scipy.linalg
import scipy.sparse

from ..grid import Array
from .space import QUADRATURE_DEGREE

_ELEMENT = basix.create_element(
    basix.ElementFamily.P, basix.CellType.interval, 2, basix.LagrangeVariant.equispaced
)


def node_counts(cells: Sequence[int], periodic: Sequence[bool], degree: int) -> tuple[int, ...]:
    """Return the shape of the grid of Lagrange nodes. A periodic axis has no node at its end."""
    return tuple(degree * count + (not wraps) for count, wraps in zip(cells, periodic, strict=True))


def basis(points: Array) -> Array:
    """Return [value or slope, point, node] on the unit cell, with nodes from left to right."""
    return np.asarray(_ELEMENT.tabulate(1, points[:, None]))[:, :, [0, 2, 1], 0]


def cell_rows(entries: Array, cell: np.ndarray, cells: int) -> scipy.sparse.csr_array:
    """Return the matrix whose row i applies `entries[i]` to the three nodes of `cell[i]`."""
    columns = 2 * cell[:, None] + np.arange(3)
    return scipy.sparse.csr_array(
        (entries.ravel(), columns.ravel(), 3 * np.arange(len(cell) + 1)),
        shape=(len(cell), 2 * cells + 1),
    )


@dataclass(frozen=True)
class Line:
    """Maps from the 2n + 1 nodes of n cells to their quadrature points."""

    values: scipy.sparse.csr_array
    slopes: scipy.sparse.csr_array
    weights: Array
    points: Array

    @classmethod
    def of(cls, cells: int, width: float) -> "Line":
        points, weights = basix.make_quadrature(basix.CellType.interval, QUADRATURE_DEGREE)
        values, slopes = np.tile(basis(points[:, 0]), (1, cells, 1))
        cell = np.repeat(np.arange(cells), len(weights))
        return cls(
            cell_rows(values, cell, cells),
            cell_rows(slopes / width, cell, cells),
            np.tile(weights * width, cells),
            (cell + np.tile(points[:, 0], cells)) * width,
        )

    def tested(self, matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
        """Return the map that integrates against what `matrix` evaluates."""
        return (matrix.T * self.weights).tocsr()


@lru_cache(maxsize=3)
def unit_modes(cells: int, periodic: bool) -> tuple[Array, Array]:
    """Return Λ and V[node, mode] with VᵀMV = I and VᵀKV = Λ, on cells of unit width.

    V has a row for both ends, also where they are one periodic node. Its first `cells` + 1 modes
    are even about the middle of the line, and the others are odd.
    """
    line = Line.of(cells, 1.0)
    mass, stiffness = (line.tested(part) @ part for part in (line.values, line.slopes))
    same = np.eye(2 * cells + 1)
    spectra, modes = [], []
    for span in ((same + same[::-1])[:, : cells + 1], (same - same[::-1])[:, periodic:cells]):
        spectrum, weights = scipy.linalg.eigh(span.T @ (stiffness @ span), span.T @ (mass @ span))
        spectra.append(spectrum)
        modes.append(span @ weights)
    eigenvalues, vectors = np.concatenate(spectra), np.hstack(modes)
    # The constant carries the mass, so it is made exact and the rest orthogonal to it.
    eigenvalues[0], vectors[:, 0] = 0, 1 / math.sqrt(cells)
    vectors[:, 1:] -= np.outer(vectors[:, 0], (mass @ vectors[:, 0]) @ vectors[:, 1:])
    return eigenvalues, vectors
