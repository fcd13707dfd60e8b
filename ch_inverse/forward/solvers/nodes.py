"""How a domain becomes nodes and a space, and how values at the nodes become a series."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from ...domain import Domain
from ...errors import InputError
from ...fem.box_modes import BoxModes
from ...fem.line import basis, cell_rows, node_counts
from ...fem.runtime import require_dolfinx
from ...fem.space import QUADRATURE_DEGREE, TOP_EIGENVALUE, Space
from ...fem.tensor import TensorSpace
from ...frames import Frames, MeshFrames
from ...grid import Array, Indices
from ...parallel import Comm, share
from ...series import Series

if TYPE_CHECKING:
    from ...fem.assembled import UflSpace
    from ...fem.meshes.simplices import Simplices

_DIGITS = 10  # A sample that lies on a cell's edge to this many is taken to be on it.
_LONGEST_TENSOR_AXIS = 2048  # Cells. The dense modes of a longer axis take minutes to find.
_LONGEST_FAST_AXIS = {1: 400, 2: 1024, 3: 1024}
"""In cells. Beyond it, dense transforms along an axis cost more than sparse solves."""


class BoxLayout:
    """The nodes of a box form a grid, numbered in C order.

    Attributes:
        nodes: The x, y and z of the nodes, as arrays that broadcast together.
        geometry: Numbers that tell this domain from another.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._box = domain.length, domain.cells, domain.periodic
        self._shape = node_counts(domain.cells, domain.periodic, 2)
        spacings = np.divide(domain.length, domain.cells) / 2
        self.nodes = np.ix_(*map(np.multiply, map(np.arange, self._shape), spacings))
        self.node_count = math.prod(self._shape)
        self.cell_count = math.prod(domain.cells) if domain.mask is None else domain.mask.sum()
        kept = np.ones(1) if domain.mask is None else domain.mask.ravel()
        holes = np.flatnonzero(np.diff(kept, prepend=1))
        self.geometry = np.concatenate([*self._box, holes], dtype=float)

    def has_fast_modes(self, comm: Comm) -> bool:
        """Return whether fast diagonalisation is possible, and faster than sparse solves."""
        cells = self._domain.cells
        return not self.tensor_needs(comm) and max(cells) <= _LONGEST_FAST_AXIS[len(cells)]

    def tensor_needs(self, comm: Comm) -> str | None:
        """Return what a `tensor_space` needs and the domain lacks, if anything."""
        cells = self._domain.cells
        if self._domain.mask is not None:
            return "a whole box, and the domain has a mask"
        if comm.size > cells[0]:
            return f"a cell along x for each of the {comm.size} ranks"
        if max(cells) > _LONGEST_TENSOR_AXIS:
            return f"axes of at most {_LONGEST_TENSOR_AXIS} cells"
        return None

    def tensor_space(self, comm: Comm) -> TensorSpace:
        return TensorSpace(comm, *self._box)

    def dolfinx_space(self, comm: Comm) -> "UflSpace":
        require_dolfinx()
        from ...fem.assembled import UflSpace
        from ...fem.meshes.box import box_mesh, grid_indices, lagrange_space

        domain = self._domain
        mesh = box_mesh(comm, *self._box, domain.mask, slabs=self.has_fast_modes(comm))
        space = lagrange_space(mesh, 2)
        numbers = np.asarray(np.ravel_multi_index(grid_indices(space, *self._box), self._shape))
        has_walls = domain.mask is not None or not all(domain.periodic)
        top = TOP_EIGENVALUE * float(np.sum(np.divide(domain.cells, domain.length) ** 2))
        return UflSpace(space, numbers, self.node_count, has_walls, top)

    def modes(self, space: "UflSpace") -> BoxModes:
        """Return the modes of the Laplacian at the dofs of the `dolfinx_space`."""
        return BoxModes(self.tensor_space(space.comm), np.unravel_index(space.numbers, self._shape))

    def point_numbers(self, space: Space) -> Indices:
        """Number this rank's quadrature points, alike on any ranks and in either space."""
        # Each of a cell's Gauss points lies in another of as many equal parts.
        counts = np.multiply(self._domain.cells, QUADRATURE_DEGREE // 2 + 1)
        axes = zip(space.quadrature()[0], counts, self._domain.length, strict=True)
        indices = [(places * count / length).astype(int) for places, count, length in axes]
        return np.asarray(np.ravel_multi_index(indices, counts))

    def series(self, nodal: Frames, times: Array, notes: Sequence[str]) -> Series:
        domain = self._domain
        homes, samplers = [], []
        for axis, cells in zip(domain.axes, domain.cells, strict=True):
            places = np.round(axis.coordinates * cells / axis.length, _DIGITS)
            homes.append(np.minimum(places.astype(int), cells - 1))
            samplers.append(cell_rows(basis(places - homes[-1])[0], homes[-1], cells))

        def read(index: int) -> Array:
            ends = [(0, int(wraps)) for wraps in domain.periodic]
            frame = np.pad(np.reshape(nodal.read(index), self._shape), ends, mode="wrap")
            for sampler in samplers:  # Each pass moves the first axis to the end.
                frame = (sampler @ frame.reshape(len(frame), -1)).T.reshape(*frame.shape[1:], -1)
            return frame

        return Series(
            Frames((len(times), *(axis.size for axis in domain.axes)), read),
            times,
            domain.length,
            boundary=domain.boundary,
            centering=[axis.centering for axis in domain.axes],
            mask=None if domain.mask is None else domain.mask[np.ix_(*homes)],
            name="simulation",
            notes=notes,
        )


class MeshLayout:
    """The nodes of an unstructured mesh, with the attributes of a `BoxLayout`."""

    def __init__(self, domain: Domain, mesh: "Simplices") -> None:
        self._domain = domain
        self._mesh = mesh
        self.nodes = tuple(mesh.node_points.T)
        self.node_count = len(self.nodes[0])
        self.cell_count = len(mesh.cells)
        self.geometry = np.concatenate([*self.nodes, mesh.node[mesh.corners].ravel()])

    def tensor_needs(self, comm: Comm) -> str | None:
        return "a whole box, and the domain is an unstructured mesh"

    def dolfinx_space(self, comm: Comm) -> "UflSpace":
        require_dolfinx()
        from ...fem.assembled import UflSpace
        from ...fem.compat import glued_mesh
        from ...fem.meshes.box import lagrange_space

        mesh = self._mesh
        vertices = mesh.node[mesh.corners]
        mine = share(len(vertices), comm)
        glued = glued_mesh(
            comm,
            "triangle" if mesh.dimension == 2 else "tetrahedron",
            vertices[mine.start : mine.stop],
            int(vertices.max()) + 1,
            lambda cells: mesh.points[mesh.corners[cells]],
        )
        space = lagrange_space(glued, 2)
        dofs = space.dofmap.index_map
        numbers = np.empty(dofs.size_local + dofs.num_ghosts, dtype=np.int64)
        numbers[space.dofmap.list] = mesh.node[mesh.cells[glued.topology.original_cell_index]]
        return UflSpace(space, numbers, self.node_count, has_walls=True)

    def point_numbers(self, space: Space) -> Indices:
        return cast("UflSpace", space).point_numbers()

    def series(self, nodal: Frames, times: Array, notes: Sequence[str]) -> Series:
        from ...io.resample import sample_mesh

        mesh = self._mesh
        values = Frames(
            (len(times), len(mesh.points)), lambda index: np.asarray(nodal.read(index))[mesh.node]
        )
        return sample_mesh(
            MeshFrames(mesh.points, mesh.subcells, values),
            times,
            boundary=self._domain.boundary,
            name="simulation",
            notes=notes,
        )


type Layout = BoxLayout | MeshLayout


def lay_out(domain: Domain, comm: Comm) -> Layout:
    layout = MeshLayout(domain, domain.mesh) if domain.mesh else BoxLayout(domain)
    if layout.cell_count < comm.size:
        raise InputError(
            f"The domain has {layout.cell_count} cells for {comm.size} ranks. Use fewer ranks."
        )
    return layout
