"""The small, dense, symmetric positive definite systems that least squares ends in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...errors import SolverError
from ...fem.petsc import PetscOptions
from ...grid import TINY, Array, Mask
from .krylov import Krylov, sequential_matrix

RIDGE = 1e-13  # This share of its diagonal keeps a matrix of products definite despite rounding.
DEPENDENT = 1e-11  # Combinations of columns that are this much weaker are rounding alone.


def inverse_root(products: Array, dependent: float = DEPENDENT) -> Array:
    """Return the combinations of some columns that are orthonormal, given their `products`."""
    scales = 1 / np.sqrt(products.diagonal() + TINY)
    values, vectors = np.linalg.eigh(products * np.outer(scales, scales))
    kept = values > dependent * values.max(initial=0)
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scales


@dataclass(frozen=True)
class Quadratic:
    """A negative log likelihood about some unknowns: ½ δᵀ matrix δ + slope · δ + ½ misfit."""

    matrix: Array
    slope: Array
    misfit: float = 0.0

    @classmethod
    def of_products(cls, products: Array) -> "Quadratic":
        """Take the products among the columns of the unknowns and, last, the residual."""
        return cls(products[:-1, :-1], products[:-1, -1], float(products[-1, -1]))

    def among(self, places: Sequence[int], count: int) -> "Quadratic":
        """Return the same function of `count` unknowns, of which its own are at `places`."""
        matrix, slope = np.zeros((count, count)), np.zeros(count)
        matrix[np.ix_(places, places)], slope[list(places)] = self.matrix, self.slope
        return Quadratic(matrix, slope, self.misfit)

    def only(self, kept: Mask) -> "Quadratic":
        """Return the same function with the other unknowns held."""
        return Quadratic(self.matrix[np.ix_(kept, kept)], self.slope[kept], self.misfit)

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(
            self.matrix + other.matrix, self.slope + other.slope, self.misfit + other.misfit
        )

    def __mul__(self, weight: float) -> "Quadratic":
        return Quadratic(weight * self.matrix, weight * self.slope, weight * self.misfit)

    def after(self, step: Array) -> "Quadratic":
        """Return the same function, expanded about the unknowns plus `step`."""
        slope = self.slope + self.matrix @ step
        return Quadratic(self.matrix, slope, self.misfit + float(step @ (slope + self.slope)))

    def with_prior(self, values: Array, deviations: Array) -> "Quadratic":
        """Add the penalty of a Gaussian prior about zero, given the unknowns' `values` here."""
        ridge = np.diag(deviations**-2 + RIDGE * self.matrix.diagonal())
        penalty = float(np.sum((values / deviations) ** 2))
        return self + Quadratic(ridge, values / deviations**2, penalty)

    def step(self, petsc_options: PetscOptions) -> Array:
        """Return the step to its minimum."""
        return solve_normal_equations(self.matrix, -self.slope, petsc_options)


def total(parts: Sequence[Quadratic]) -> Quadratic:
    return sum(parts[1:], parts[0])


def solve_normal_equations(matrix: Array, rhs: Array, options: PetscOptions | None = None) -> Array:
    """Solve `matrix @ x = rhs`, for one right-hand side or a column of `rhs` each.

    Every rank holds the whole system and solves it alone. The system is scaled to a unit diagonal,
    and CG is preconditioned by the Cholesky factor of a copy that is shifted by the size of its
    rounding errors, so that the factor exists however small the regularization is.
    """
    if not (np.isfinite(matrix).all() and np.isfinite(rhs).all() and (matrix.diagonal() > 0).all()):
        raise SolverError(
            "The normal equations are singular or not finite. Check that the frames vary in "
            "space, and that --alpha is positive."
        )
    scale = matrix.diagonal()[:, None] ** -0.5
    scaled = scale * (matrix + matrix.T) / 2 * scale.T
    shifted = scaled + 4 * len(matrix) * np.finfo(float).eps * np.eye(len(matrix))
    operators = [sequential_matrix(csr_array(one)) for one in (scaled, shifted)]
    name, defaults = "the normal equations", {"pc_type": "cholesky"}
    with Krylov(operators, name, "normal_", defaults, options) as solver:
        return (scale * solver.solve(scale * rhs.reshape(len(rhs), -1))).reshape(rhs.shape)
