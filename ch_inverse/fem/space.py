"""What time stepping needs of a space of quadratic elements."""

from collections.abc import Callable, Sequence
from typing import Protocol, SupportsFloat, runtime_checkable

import numpy as np

from ..grid import Array
from ..parallel import Comm

QUADRATURE_DEGREE = 4
"""Exact for the mass and stiffness matrices, which keeps the elements' order of convergence."""


type JetLaw = Callable[[Callable[[Array], Array], Array, Array], Sequence[Array]]
"""Makes two jets of two, which it may overwrite. A jet is a function and its gradient on some
cells, as [1 + axis, point, cell]. The first argument cuts an array over all points to them."""


def total(comm: Comm, part: SupportsFloat) -> float:
    """Sum a number over the ranks in one message, where mpi4py's `allreduce` takes several."""
    result = np.empty(1)
    comm.Allreduce(np.array([float(part)]), result)
    return float(result[0])


class Space(Protocol):
    """Continuous piecewise quadratics, divided among ranks. Every method is collective.

    A function u is this rank's `size` coefficients, in a basis v of the space's own choice.
    A `source` or a component of a `flux` is a flat array over this rank's quadrature points.

    Attributes:
        top_eigenvalue: About the largest eigenvalue of the discrete −Δ.
    """

    comm: Comm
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

    def gradient(self, u: Array) -> list[Array]:
        """Return the components of ∇u at the quadrature points."""

    def source_load(self, source: Array) -> Array:
        """Return (source, v)."""

    def flux_load(self, flux: Sequence[Array]) -> Array:
        """Return (flux, ∇v)."""

    def integral(self, source: Array) -> float:
        """Return ∫ source dx."""

    def quadrature(self) -> tuple[list[Array], Array]:
        """Return the x, y and z of this rank's quadrature points, and their weights."""


@runtime_checkable
class NodalSpace(Protocol):
    """A space in which `mass` and `stiffness` cost as much as any other load."""

    def loads(self, law: JetLaw, pair: Array) -> Array:
        """Return (jet[0], v) + (jet[1:], ∇v) for the jets that `law` makes of the `pair`'s."""
