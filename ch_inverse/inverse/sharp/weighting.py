"""Generalized least squares for the equations of thin interfaces.

The errors of the patches' equations are modelled with the covariance

    I + G + what the unseen surroundings add.

The potential G spreads the error of one patch's motion over all others. Only the efficiency of the
fit depends on this model, so G is approximated by the Green's function between patch centres.
"""

from collections.abc import Sequence

import numpy as np

from ...grid import TINY, Array, Axis
from .surroundings import Influences, laplace_kernel

CORE = 2.0  # The squared distance, in patch radii, at which a patch feels its own sources.
# The variances of the unseen sources and forces, over that of all other errors. They are so large
# that the patches near an edge count for little. A force's potential is smoother, and needs more.
SOURCE_VARIANCE, FORCE_VARIANCE = 1e4, 1e6
RANK_TOLERANCE = 1e-8


def whitening(
    points: Array, axes: Sequence[Axis], radius: float, free: Array, unseen: Influences
) -> Array:
    """Return the matrix that makes the errors independent, and removes the `free` columns.

    It is built from a symmetric square root, so each equation stays near its patch.
    """
    squares = np.full((len(points),) * 2, CORE)
    for x, axis in zip(points.T, axes, strict=True):
        gaps = np.subtract.outer(x, x)
        if axis.periodic:  # The chord of a circle keeps the kernel positive definite.
            gaps = axis.length / np.pi * np.sin(np.pi * gaps / axis.length)
        squares += (gaps / radius) ** 2
    kernel = 2 ** len(axes) * np.pi / 2 * laplace_kernel(squares, len(axes))
    kernel -= kernel.mean(axis=0)
    covariance = np.eye(len(points)) + kernel - kernel.mean(axis=1, keepdims=True)
    total = np.trace(covariance)
    for columns, variance in zip(unseen, (SOURCE_VARIANCE, FORCE_VARIANCE), strict=True):
        if columns is not None:
            columns = columns - columns.mean(axis=0)
            covariance += variance * total / (np.sum(columns**2) + TINY) * columns @ columns.T
    values, vectors = np.linalg.eigh(covariance)
    root = vectors / np.sqrt(values.clip(0.5)) @ vectors.T
    free = root @ free
    free /= np.linalg.norm(free, axis=0) + TINY
    return root - free @ np.linalg.lstsq(free, root, rcond=RANK_TOLERANCE)[0]
