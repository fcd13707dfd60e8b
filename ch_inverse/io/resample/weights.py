"""Weights that interpolate scattered values: the spline r⁵ plus a polynomial, point by point.

Piecewise linear interpolation would leave a kink at every edge, which derivatives amplify.
"""

from itertools import product

import numpy as np

from ...grid import Array

NEIGHBOURS = {1: 8, 2: 30, 3: 36}  # By dimension: enough more than the polynomial has terms,
_DEGREE = {1: 5, 2: 4, 3: 2}  # whose degree is as high as keeps the systems small.
_LEVELS = 2**16  # Offsets that agree to one such part of a step are alike.
_BATCH = 128  # The systems that are solved at once, which stay in cache.
_SHIFT = 1e-13  # Neighbours in too few rows cannot fix every monomial; this keeps them solvable.
_REPRODUCED = 1e-7  # Weights that miss a monomial of size 1 by more have not fixed it.


def spline_weights(offsets: Array) -> Array:
    """Return the weights of the neighbours at `offsets[point, neighbour, axis]`.

    Points whose neighbours lie alike, as most do in a structured mesh, share one solution.
    """
    _, count, dimension = offsets.shape
    codes = np.rint(offsets * _LEVELS) @ np.array([1.0, np.pi, np.e])[:dimension]
    order = np.argsort(codes, axis=1)
    mixing = np.random.default_rng(0).random(count)
    signature = (np.take_along_axis(codes, order, 1) * mixing).sum(axis=1)
    _, first, kind = np.unique(signature, return_index=True, return_inverse=True)
    distinct = np.take_along_axis(offsets[first], order[first, :, None], 1)
    degree = _DEGREE[dimension] if count == NEIGHBOURS[dimension] else 1
    batches = np.array_split(distinct, len(first) // _BATCH + 1)
    solved = np.vstack([_solve(batch, degree) for batch in batches])
    weights = np.empty(order.shape)
    np.put_along_axis(weights, order, solved[kind], 1)
    return weights


def _solve(offsets: Array, degree: int) -> Array:
    """Neighbours in few rows cannot reproduce the whole polynomial, and get a lower degree."""
    points, count, dimension = offsets.shape
    squares = (offsets**2).sum(axis=2)
    scale = squares.max(axis=1, keepdims=True)
    offsets, squares = offsets / np.sqrt(scale)[..., None], squares / scale
    powers = [
        power for power in product(range(degree + 1), repeat=dimension) if sum(power) <= degree
    ]
    ladder = np.cumprod(np.stack([np.ones_like(offsets)] + degree * [offsets]), axis=0)
    size = count + len(powers)
    matrix, right = np.zeros((points, size, size)), np.zeros((points, size, 1))
    between = squares[:, :, None] + squares[:, None] - 2 * offsets @ offsets.swapaxes(1, 2)
    matrix[:, :count, :count] = _fifth_power(np.abs(between))
    for column, power in enumerate(powers, count):
        monomial = np.prod([ladder[n, ..., axis] for axis, n in enumerate(power)], axis=0)
        matrix[:, :count, column] = matrix[:, column, :count] = monomial
    matrix[:, range(size), range(size)] += np.where(np.arange(size) < count, -_SHIFT, _SHIFT)
    right[:, :count, 0], right[:, count] = _fifth_power(squares), 1
    weights = np.linalg.solve(matrix, right)[:, :count]
    misses = np.abs(matrix[:, count:, :count] @ weights - right[:, count:]).max(axis=(1, 2))
    if degree and (missed := ~(misses < _REPRODUCED)).any():
        weights[missed, :, 0] = _solve(offsets[missed], degree - 1)
    return weights[..., 0]


def _fifth_power(squares: Array) -> Array:
    return squares * squares * np.sqrt(squares)
