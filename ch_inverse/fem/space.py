"""What time stepping needs of a space of quadratic elements."""

from typing import Protocol, SupportsFloat

import numpy as np

from ..grid import Array
from ..parallel import Comm

QUADRATURE_DEGREE = 4
"""Exact for the mass and stiffness matrices, which keeps the elements' order of convergence."""

TOP_EIGENVALUE = 60
"""Of −Δ on quadratic elements of unit width, for each axis."""


def total(comm: Comm, part: SupportsFloat) -> float:
    """Sum a number over the ranks in one message, where mpi4py's `allreduce` takes several."""
    if comm.size == 1:
        return float(part)
    result = np.empty(1)
    comm.Allreduce(np.array([float(part)]), result)
    return float(result[0])


def finite_part(slopes: Array) -> Array:
    """Return a Jacobian's coefficients, with 0 where there is none, as for |∇φ| where ∇φ = 0."""
    return slopes if np.isfinite(slopes.sum()) else np.nan_to_num(slopes, posinf=0, neginf=0)


class Space(Protocol):
    """Continuous piecewise quadratics, divided among ranks. Every method is collective.

    A function u is this rank's `size` coefficients, in a basis v of the space's own choice.
    A `source` is a flat array over this rank's quadrature points.

    Attributes:
        top_eigenvalue: About the largest eigenvalue of the discrete −Δ.
    """

    comm: Comm
    dimension: int
    size: int
    top_eigenvalue: float

    def from_nodes(self, values: Array) -> Array:
        """Return the function with the values at all nodes that rank 0 gives."""

    def to_nodes(self, u: Array) -> Array:
        """Return the values at all nodes on rank 0, and none on the others."""

    def mass(self, u: Array) -> Array:
        """Return (u, v)."""

    def stiffness(self, u: Array) -> Array:
        """Return (∇u, ∇v)."""

    def values(self, u: Array) -> Array:
        """Return u at the quadrature points."""

    def integral(self, source: Array) -> float:
        """Return ∫ source dx."""

    def quadrature(self) -> tuple[list[Array], Array]:
        """Return the x, y and z of this rank's quadrature points, and their weights."""
