"""What the unseen surroundings of a window do to the equations within it.

Interfaces beyond an open edge, or under a hole in the frames, add a harmonic function to the
potential and a solution of Stokes's equations to the flow. The friction of a wall adds such a flow
too. As in the method of fundamental solutions, point sources and point forces in the unseen region
stand for these.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial

from ...grid import Array, Axis
from ..interfaces.outlines import Outline

# The next four lengths are in patch radii.
NODE_SIZE = 0.6  # Elements are merged into nodes of this size, for the quadrature.
LATTICE_SPACING = 1.5  # The sources lie on the window's edges and one spacing beyond.
SOURCE_CORE = 0.3  # The Green's functions of the sources are smoothed within this distance.
NODE_CORE = {2: 0.1, 3: 0.17}  # A node's own potential is that at this distance, by dimension.


class Influences(NamedTuple):
    """The potentials of unit sources, and of the flows of unit forces, as [patch, source]."""

    sources: Array | None
    forces: Array | None


def laplace_kernel(squares: Array, dimension: int) -> Array:
    """Return the Green's function of −Δ at these squared distances."""
    return (-np.log(squares) if dimension == 2 else squares**-0.5) / (4 * np.pi)


def influences(
    outline: Outline,
    averaging: sparse.csr_array,
    axes: Sequence[Axis],
    radius: float,
    rims: Array,
) -> Influences:
    """Return the influences of the unseen region. Those that a window does not have are None.

    Args:
        averaging: The matrix from the outline's elements to its patches, which have a `radius`.
        rims: [point, axis]: points around the holes in the window.
    """
    dimension, lengths = len(axes), np.array([axis.length for axis in axes])
    counts = np.ceil(lengths / (LATTICE_SPACING * radius)).astype(int)
    indices = np.indices(counts + 3).reshape(dimension, -1).T - 1
    lattice, beyond = indices * lengths / counts, (indices <= 0) | (indices >= counts)
    unseen = (beyond & [axis.boundary == "open" for axis in axes]).any(axis=1)
    pushing = (beyond & [not axis.periodic for axis in axes]).any(axis=1)
    lattice, in_holes = np.r_[lattice, rims], np.ones(len(rims), bool)
    unseen, pushing = np.r_[unseen, in_holes], np.r_[pushing, in_holes]
    if not pushing.any():
        return Influences(None, None)

    members = outline.clusters(NODE_SIZE * radius)
    merged, means = outline.merged(members), averaging @ members
    nodes, forces = merged.points / radius, lattice[pushing] / radius
    vector_areas = merged.areas[:, None] * merged.normals
    squares = spatial.distance.cdist(nodes, forces, "sqeuclidean") + SOURCE_CORE**2
    kernel = laplace_kernel(squares, dimension)
    # A Stokeslet's flow is the kernel times the force f, plus a radial part with the factor f·r.
    radial = np.sum(vector_areas * nodes, axis=1)[:, None] - vector_areas @ forces.T
    radial /= 2 ** (dimension - 1) * np.pi * squares ** (dimension / 2)
    between = spatial.distance.cdist(nodes, nodes, "sqeuclidean") + NODE_CORE[dimension] ** 2
    potential = means @ laplace_kernel(between, dimension)
    flows = [
        potential @ (kernel * vector_areas[:, [n]] + radial * (nodes[:, [n]] - forces[:, n]))
        for n in range(dimension)
    ]
    sources = means @ kernel[:, unseen[pushing]] if unseen.any() else None
    return Influences(sources, np.hstack(flows))
