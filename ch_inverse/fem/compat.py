"""Every call into DOLFINx that is private or bound to version 0.11."""

from collections.abc import Callable

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from ..grid import Array, Indices
from ..parallel import Comm, share


def glued_mesh(
    comm: Comm,
    shape: str,
    cells: Indices,
    vertex_count: int,
    corners: Callable[[Indices], Array],
    partition: bool = True,
) -> dolfinx.mesh.Mesh:
    """Return a mesh whose cells may share a vertex and yet place it differently.

    That makes a periodic mesh without constraints: the topology wraps around, and each cell has
    geometry nodes of its own.

    Args:
        shape: The name of the cells' shape in Basix.
        cells: This rank's part of the list of cells, as vertex numbers.
        vertex_count: One more than the highest vertex number on any rank.
        corners: Maps positions in the whole list of cells to coordinates [cell, corner, axis].
        partition: Whether a graph partitioner divides the cells. Otherwise each rank keeps its own.
    """
    dimension = len(basix.topology(basix.CellType[shape])) - 1
    element = basix.ufl.element("Lagrange", shape, 1, shape=(dimension,))
    nowhere = np.zeros((len(share(vertex_count, comm)), dimension))
    stay = dolfinx.cpp.graph.AdjacencyList_int32(np.full((len(cells), 1), comm.rank, np.int32))
    partitioner = None if partition or comm.size == 1 else lambda *_: stay
    topology = dolfinx.mesh.create_mesh(
        comm, cells, ufl.Mesh(element), nowhere, partitioner
    ).topology

    original = np.asarray(topology.original_cell_index, dtype=np.int64)
    per_cell = element.basix_element.dim
    count = len(original) * per_cell
    geometry = dolfinx.mesh.create_geometry(
        dolfinx.common.IndexMap(comm, count),
        np.arange(count, dtype=np.int32).reshape(-1, per_cell),
        dolfinx.fem.coordinate_element(element.basix_element),
        np.ascontiguousarray(corners(original).reshape(count, dimension), dtype=np.float64),
        (original[:, None] * per_cell + np.arange(per_cell)).ravel(),
    )
    glued = dolfinx.cpp.mesh.Mesh_float64(comm, topology._cpp_object, geometry._cpp_object)
    return dolfinx.mesh.Mesh(glued, ufl.Mesh(element))


def renumbered(
    space: dolfinx.fem.FunctionSpace, dofs: Indices, count: int
) -> dolfinx.fem.FunctionSpace:
    """Return `space` with the cells' `dofs` taken from a vector that every rank holds whole."""
    dofmap = dolfinx.cpp.fem.DofMap(
        space.dofmap.dof_layout,
        dolfinx.common.IndexMap(MPI.COMM_SELF, count),
        1,
        dolfinx.cpp.graph.AdjacencyList_int32(np.ascontiguousarray(dofs)),
        1,
    )
    joined = dolfinx.cpp.fem.FunctionSpace_float64(
        space.mesh._cpp_object, space.element._cpp_object, dofmap
    )
    return dolfinx.fem.FunctionSpace(space.mesh, space.ufl_element(), joined)
