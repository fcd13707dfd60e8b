"""Matrices that act along one axis of an array, as a few dense products in BLAS."""

import math

import numpy as np
import scipy.sparse

from ..grid import Array

_BLOCK_ROWS = 15  # Enough for BLAS to be fast, and few enough to multiply few zeros.
_FEWEST_FOLDED = 80  # On fewer nodes, folding costs more than it saves.


class BandedMap:
    """A sparse matrix, cut into dense blocks of a few rows."""

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        self._matrix = matrix
        self._rows = matrix.shape[0]
        self._blocks: list[tuple[slice, slice, Array]] = []
        for indices in np.array_split(np.arange(self._rows), max(self._rows // _BLOCK_ROWS, 1)):
            rows = slice(indices[0], indices[-1] + 1)
            band = matrix[rows]
            columns = slice(band.indices.min(), band.indices.max() + 1)
            self._blocks.append((rows, columns, np.asfortranarray(band[:, columns].toarray())))

    def __call__(self, array: Array, axis: int) -> Array:
        if array.ndim == 1:
            return self._matrix @ array
        source = _around(array, axis)
        result = np.empty((len(source), self._rows, source.shape[2]))
        if source.shape[2] == 1:
            lines, mapped = source[:, :, 0], result[:, :, 0]
            for rows, columns, block in self._blocks:
                np.matmul(lines[:, columns], block.T, out=mapped[:, rows])
        else:
            for rows, columns, block in self._blocks:
                np.matmul(block, source[:, columns], out=result[:, rows])
        return _like(result, array, axis)


class ModeMap:
    """The matrix V of `unit_modes`. On a long axis, the symmetry of the modes halves the work."""

    def __init__(self, vectors: Array) -> None:
        self._vectors = vectors
        self._nodes, self._modes = vectors.shape
        self._half = half = self._nodes // 2 + 1
        self._even, self._odd = vectors[:half, :half].copy(), vectors[:half, half:].copy()
        self._folded_even = self._even.T.copy()
        self._folded_even[:, -1] /= 2  # Folding counts the middle node twice.

    def synthesize(self, array: Array, axis: int) -> Array:
        """Apply V."""
        half = self._half
        if axis == 0 and array.size == self._modes:  # One line needs no batched products.
            even, odd = self._even @ array.ravel()[:half], self._odd @ array.ravel()[half:]
            return np.concatenate([even + odd, (even - odd)[-2::-1]]).reshape(-1, *array.shape[1:])
        source = _around(array, axis)
        if self._nodes < _FEWEST_FOLDED:
            return _like(_multiply(self._vectors, source), array, axis)
        even, odd = _multiply(self._even, source[:, :half]), _multiply(self._odd, source[:, half:])
        result = np.empty((len(source), self._nodes, source.shape[2]))
        np.add(even, odd, out=result[:, :half])
        np.subtract(even, odd, out=result[:, : half - 2 : -1])
        return _like(result, array, axis)

    def analyse(self, array: Array, axis: int) -> Array:
        """Apply the transpose of V."""
        half = self._half
        if axis == 0 and array.size == self._nodes:
            low, high = array.ravel()[:half], array.ravel()[: half - 2 : -1]
            modes = np.concatenate([self._folded_even @ (low + high), (low - high) @ self._odd])
            return modes.reshape(-1, *array.shape[1:])
        source = _around(array, axis)
        if self._nodes < _FEWEST_FOLDED:
            return _like(_multiply(self._vectors.T, source), array, axis)
        low, high = source[:, :half], source[:, : half - 2 : -1]
        result = np.empty((len(source), self._modes, source.shape[2]))
        _multiply(self._folded_even, low + high, result[:, :half])
        _multiply(self._odd.T, low - high, result[:, half:])
        return _like(result, array, axis)


def _around(array: Array, axis: int) -> Array:
    """View an array as [the axes before, `axis`, the axes after]."""
    shape = array.shape
    return array.reshape(math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :]))


def _like(result: Array, array: Array, axis: int) -> Array:
    return result.reshape(*array.shape[:axis], result.shape[1], *array.shape[axis + 1 :])


def _multiply(matrix: Array, source: Array, out: Array | None = None) -> Array:
    """Apply a matrix along the middle one of three axes."""
    if source.shape[2] != 1:
        return np.matmul(matrix, source, out=out)
    flat = None if out is None else out[:, :, 0]
    return np.matmul(source[:, :, 0], matrix.T, out=flat)[:, :, None]
