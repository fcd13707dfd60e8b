"""Meshes of a box that are topologically periodic along any of its axes."""

import math
from collections.abc import Sequence

import basix.ufl
import dolfinx
import numpy as np

from ...errors import InputError
from ...grid import Array, Indices, Mask
from ...parallel import Comm, share
from ..compat import glued_mesh
from ..line import node_counts

_SHAPES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


def box_mesh(
    comm: Comm,
    length: Sequence[float],
    cells: Sequence[int],
    periodic: Sequence[bool],
    keep: Mask | None = None,
    slabs: bool = False,
) -> dolfinx.mesh.Mesh:
    """Return a mesh of [0, length] with equal cells, of which each rank builds its share.

    `keep`, of shape `cells`, selects the cells to mesh. `topology.original_cell_index` counts the
    meshed cells in C order. With `slabs`, the ranks hold them in that order too.
    """
    if any(wraps and count < 3 for count, wraps in zip(cells, periodic, strict=True)):
        raise InputError(f"A periodic axis needs at least 3 cells, and there are {list(cells)}.")
    dimension = len(cells)
    vertices = node_counts(cells, periodic, 1)
    offsets = (np.arange(2**dimension)[:, None] >> np.arange(dimension)) & 1
    kept = None if keep is None else np.flatnonzero(keep)

    def corner_indices(numbers: Indices) -> Indices:
        lowest = np.unravel_index(numbers if kept is None else kept[numbers], cells)
        return np.stack(lowest, axis=-1)[:, None, :] + offsets

    def corners(numbers: Indices) -> Array:
        return corner_indices(numbers) * (np.array(length, dtype=float) / cells)

    mine = share(math.prod(cells) if kept is None else len(kept), comm)
    indices = np.moveaxis(corner_indices(np.arange(mine.start, mine.stop)), -1, 0)
    numbers = np.ravel_multi_index(tuple(indices), vertices, mode="wrap")
    shape, count = _SHAPES[dimension], math.prod(vertices)
    return glued_mesh(comm, shape, np.asarray(numbers), count, corners, partition=not slabs)


def lagrange_space(mesh: dolfinx.mesh.Mesh, degree: int) -> dolfinx.fem.FunctionSpace:
    """Return the continuous Lagrange space with equispaced nodes."""
    variant = basix.LagrangeVariant.equispaced
    element = basix.ufl.element("Lagrange", mesh.basix_cell(), degree, lagrange_variant=variant)
    return dolfinx.fem.functionspace(mesh, element)


def grid_indices(
    space: dolfinx.fem.FunctionSpace,
    length: Sequence[float],
    cells: Sequence[int],
    periodic: Sequence[bool],
) -> tuple[Indices, ...]:
    """Return, for each axis, where each local dof of a `lagrange_space` on a `box_mesh` lies.

    Ghosts are included, so `function.x.array[:] = values[grid_indices(...)]` fills a function from
    an array of shape `node_counts(cells, periodic, degree)`.
    """
    degree = space.ufl_element().degree
    points = space.tabulate_dof_coordinates()
    return tuple(
        np.rint(points[:, axis] * degree * cells[axis] / length[axis]).astype(np.int64) % count
        for axis, count in enumerate(node_counts(cells, periodic, degree))
    )
