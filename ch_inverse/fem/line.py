"""Quadratic elements on a line of equal cells: the factor of a tensor-product space."""

import math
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
_BLOCK_ROWS = 15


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

    @classmethod
    def of(cls, cells: int, width: float) -> "Line":
        points, weights = basix.make_quadrature(basix.CellType.interval, QUADRATURE_DEGREE)
        values, slopes = np.tile(basis(points[:, 0]), (1, cells, 1))
        cell = np.repeat(np.arange(cells), len(weights))
        return cls(
            cell_rows(values, cell, cells),
            cell_rows(slopes / width, cell, cells),
            np.tile(weights * width, cells),
        )

    def tested(self, matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
        """Return the map that integrates against what `matrix` evaluates."""
        return (matrix.T * self.weights).tocsr()


@lru_cache(maxsize=3)
def unit_modes(cells: int, periodic: bool) -> tuple[Array, Array]:
    """Return Λ and V[node, mode] with VᵀMV = I and VᵀKV = Λ, on cells of unit width.

    V has a row for both ends, also where they are one periodic node.
    """
    line = Line.of(cells, 1.0)
    nodes = 2 * cells + 1
    glue = scipy.sparse.eye_array(nodes - periodic, format="csr")[
        np.arange(nodes) % (nodes - periodic)
    ]
    mass, stiffness = (
        glue.T @ line.tested(part) @ part @ glue for part in (line.values, line.slopes)
    )
    eigenvalues, vectors = scipy.linalg.eigh(stiffness.toarray(), mass.toarray())
    # The constant carries the mass, so it is made exact and the rest orthogonal to it.
    eigenvalues[0], vectors[:, 0] = 0, 1 / math.sqrt(cells)
    vectors[:, 1:] -= np.outer(vectors[:, 0], (mass @ vectors[:, 0]) @ vectors[:, 1:])
    return eigenvalues, glue @ vectors


class AxisMap:
    """A matrix that acts along one axis of an array, as a few dense products in BLAS."""

    def __init__(self, matrix: Array | scipy.sparse.csr_array) -> None:
        self._rows = matrix.shape[0]
        self._matrix = matrix
        self._blocks: list[tuple[slice, slice, Array]] = []
        if isinstance(matrix, np.ndarray):
            self._blocks.append((slice(None), slice(None), matrix))
            return
        for indices in np.array_split(np.arange(self._rows), max(self._rows // _BLOCK_ROWS, 1)):
            rows = slice(indices[0], indices[-1] + 1)
            band = matrix[rows]
            columns = slice(band.indices.min(), band.indices.max() + 1)
            self._blocks.append((rows, columns, np.asfortranarray(band[:, columns].toarray())))

    def __call__(self, array: Array, axis: int) -> Array:
        if array.ndim == 1:
            return self._matrix @ array
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        source = array.reshape(math.prod(before), array.shape[axis], math.prod(after))
        result = np.empty((source.shape[0], self._rows, source.shape[2]))
        for rows, columns, block in self._blocks:
            if after:
                np.matmul(block, source[:, columns], out=result[:, rows])
            else:
                np.matmul(source[:, columns, 0], block.T, out=result[:, rows, 0])
        return result.reshape(*before, self._rows, *after)
