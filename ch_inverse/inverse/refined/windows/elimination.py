"""Block conjugate gradients that cancel columns of a least squares problem by other unknowns."""

from collections.abc import Callable

import numpy as np

from ....errors import SolverError
from ....grid import TINY, Array

SETTLED = 0.03  # An iteration that takes less than this share off the columns' span is the last.
CANCELLED = 1e-6  # Single precision leaves no direction whose squared norm fell to this share.
DEPENDENT = 1e-10  # The same for rows that no subtraction has rounded.
CHUNK = 2**15  # The entries of a row that are converted to double precision at once.


def eliminate(
    columns: Array,
    moves: Array,
    apply: Callable[[Array], Array],
    descend: Callable[[Array], Array],
    sweeps: int,
) -> bool:
    """Shorten `columns` in place by adding A δ, add each δ to `moves`, and say if that settled.

    All arrays are [column, entry], and the last column is the residual.

    Args:
        apply: Returns A δ.
        descend: Returns Aᵀ times columns, preconditioned.
        sweeps: The most iterations.
    """
    earlier: list[tuple[Array, Array]] = []
    for _ in range(sweeps):
        search = descend(columns)
        search = _orthonormalizer(search, DEPENDENT) @ search
        images = apply(search)
        sizes = np.linalg.norm(images, axis=1)
        for old_search, old_images in earlier:
            overlap = products(images, old_images)
            search = search - overlap @ old_search
            images -= overlap.astype(columns.dtype) @ old_images
        mixing = _orthonormalizer(images, CANCELLED, sizes)
        if not len(mixing):  # The earlier directions span all δ.
            return True
        search, images = mixing @ search, mixing.astype(columns.dtype) @ images
        earlier.append((search, images))
        parts = products(columns, images)
        columns -= parts.astype(columns.dtype) @ images
        moves -= parts @ search
        gains = _orthonormalizer(columns[:-1], CANCELLED) @ parts[:-1]
        if np.sum(gains**2) < SETTLED * len(gains):
            return True
    return False


def without(columns: Array, count: int) -> tuple[Array, Array]:
    """Eliminate the `count` columns before the last from the others.

    Also return how much of each of them was added to each that is left.
    """
    if not count:
        return columns, np.zeros((len(columns), 0))
    own, others = columns[-1 - count : -1], np.delete(columns, slice(-1 - count, -1), axis=0)
    mixing = _orthonormalizer(own, CANCELLED)
    added = -products(others, own) @ mixing.T @ mixing
    return others + added.astype(columns.dtype) @ own, added


def products(left: Array, right: Array) -> Array:
    """Return left rightᵀ, summed in double precision."""
    pieces = [slice(start, start + CHUNK) for start in range(0, left.shape[1], CHUNK)]
    return np.sum([left[:, cut].astype(float) @ right[:, cut].astype(float).T for cut in pieces], 0)


def _orthonormalizer(rows: Array, least: float, sizes: Array | None = None) -> Array:
    """Return the combinations of `rows` that are orthonormal, less those that nearly vanish.

    That is judged against `sizes`, which are by default the rows' norms.
    """
    gram = products(rows, rows)
    if not np.isfinite(gram).all():
        raise SolverError("the derivatives of a simulation overflowed")
    scales = 1 / np.sqrt((gram.diagonal() if sizes is None else sizes.astype(float) ** 2) + TINY)
    values, vectors = np.linalg.eigh(gram * np.outer(scales, scales))
    return (vectors[:, values > least] / np.sqrt(values[values > least])).T * scales
