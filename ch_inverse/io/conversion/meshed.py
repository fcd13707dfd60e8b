"""Frames on meshes, put on one regular grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...files.limits import check_frames
from ...frames import Frames, MeshFrames
from ...grid import BOUNDARIES, Array, Indices, per_axis
from ..cache import cached
from ..options import Options
from ..recording import MeshRecording, Recording, Snapshot, real
from ..resample.cloud import Cloud, Grid, choose_grid
from ..resample.sampler import Sampler
from .ends import EQUAL, told_ends

_FLAT = 1e-7  # An axis along which a mesh has this share of its extent is rounding alone.
_SIMPLICES = {
    "interval": [[0, 1]],
    "triangle": [[0, 1, 2]],
    "quadrilateral": [[0, 1, 2], [0, 2, 3]],
    "tetrahedron": [[0, 1, 2, 3]],
    "pyramid": [[0, 1, 2, 4], [0, 2, 3, 4]],
    "wedge": [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]],
    "hexahedron": [[0, a, b, 6] for a, b in ((1, 2), (2, 3), (3, 7), (7, 4), (4, 5), (5, 1))],
}


@dataclass(frozen=True)
class _Mesh:
    """A snapshot's cells of highest dimension. `used` picks their values from the snapshot's."""

    snapshot: Snapshot
    cloud: Cloud
    used: Indices
    linear_simplices: bool

    def holds(self, other: Snapshot) -> bool:
        own = self.snapshot
        arrays = [[each.points, *(cells for _, cells in each.blocks)] for each in (own, other)]
        return (own.on_cells, len(own.blocks)) == (other.on_cells, len(other.blocks)) and all(
            one is two or np.array_equal(one, two) for one, two in zip(*arrays, strict=True)
        )

    def values(self, snapshot: Snapshot) -> Array:
        cells = sum(len(cells) for _, cells in snapshot.blocks)
        expected = cells if snapshot.on_cells else len(snapshot.points)
        values = real(snapshot.values).ravel()
        if len(values) != expected:
            raise InputError(
                f"The field has {len(values)} values for {expected} points or cells. "
                "Choose a scalar with --field, or export the file again."
            )
        return values[self.used]


def on_grid(content: MeshRecording, options: Options) -> Recording:
    """Return the frames on a grid that suits the first, second, middle and last meshes."""
    meshes: list[_Mesh] = []
    for index in sorted({0, min(1, content.count - 1), content.count // 2, content.count - 1}):
        snapshot = content.read(index)
        if not any(mesh.holds(snapshot) for mesh in meshes):
            meshes.append(_mesh(snapshot))
    first, clouds = meshes[0], [mesh.cloud for mesh in meshes]
    notes = list(content.notes)
    boundary = options.boundary or content.boundary
    if not boundary and not first.cloud.fills_box():
        boundary = "no-flux"
        notes.append("The mesh is not a box, so its edge is taken as no-flux (--boundary).")
    boundaries = per_axis("boundary", boundary or "periodic", BOUNDARIES, first.cloud.dimension)
    closed = _closed_axes(content, meshes, boundaries, options)
    kinds = ["periodic" if axis in closed else "open" for axis in range(len(boundaries))]
    grid = choose_grid(clouds, kinds)
    check_frames((content.count, *grid.shape))
    frames = _Resampler(content, grid, first)
    inside, size = frames.sampler.inside, " × ".join(map(str, grid.shape))
    for mesh in meshes[1:]:  # What only some frames lack is missing there, and is no edge.
        inside = inside if inside.all() else inside | Sampler(mesh.cloud, grid).inside
    if frames.sampler.exact:
        notes.append(f"The mesh's values lie on a lattice of {size}, and are used as they are.")
    else:
        notes.append(f"Interpolated the mesh's {len(first.used):,} values onto a grid of {size}.")
    if len(meshes) > 1:
        notes.append("The mesh changes. Samples that a frame has no node for are interpolated.")
    fixed = len(meshes) == 1 and first.linear_simplices and not first.snapshot.on_cells
    return Recording(
        cached(Frames((content.count, *grid.shape), frames.read)),
        times=content.times,
        length=None if grid.lattice else [axis.length for axis in grid.axes],
        coordinates=[axis.coordinates for axis in grid.axes] if grid.lattice else None,
        boundary=boundaries,
        centering=[axis.centering for axis in grid.axes],
        mask=None if inside.all() else inside,
        mask_edge=content.mask_edge,
        mesh=_mesh_frames(content, first, grid) if fixed else None,
        units=content.units,
        may_repeat=grid.lattice,
        closed=closed,
        meshed=True,
        notes=tuple(notes),
    )


def _closed_axes(
    content: MeshRecording, meshes: Sequence[_Mesh], boundaries: Sequence[str], options: Options
) -> tuple[int, ...]:
    """Return the axes whose opposite faces are one, and are interpolated across.

    A full lattice of nodes needs no interpolation, and its ends are judged as an array's are.
    """
    periodic = [axis for axis, kind in enumerate(boundaries) if kind == "periodic"]
    grid = choose_grid([mesh.cloud for mesh in meshes], ["open"] * len(boundaries))
    if not periodic or not grid.lattice or meshes[0].snapshot.on_cells:
        return tuple(periodic)
    if all(len(np.unique(_places(mesh.cloud, grid))) == math.prod(grid.shape) for mesh in meshes):
        return ()
    told, snapshot = told_ends(options, len(boundaries)), content.read(content.count - 1)
    last = next(mesh for mesh in meshes if mesh.holds(snapshot))
    values = last.values(snapshot)
    return tuple(
        axis
        for axis in periodic
        if told[axis] == "repeated"
        or (told[axis] == "auto" and _faces_agree(last.cloud, values, grid, axis))
    )


def _places(cloud: Cloud, grid: Grid) -> Indices:
    """Return the flat index of the sample on which each node of a lattice lies."""
    nearest = np.rint(grid.in_steps(cloud.points)).astype(int)
    return np.asarray(np.ravel_multi_index(tuple(nearest.T), grid.shape, mode="clip"))


def _faces_agree(cloud: Cloud, values: Array, grid: Grid, axis: int) -> bool:
    """Whether the nodes that face each other across the box have equal values."""
    nodal = np.full(grid.shape, np.nan)
    nodal.flat[_places(cloud, grid)] = values
    gaps = np.abs(nodal.take(0, axis) - nodal.take(-1, axis))
    along = np.unravel_index(_places(cloud, grid), grid.shape)[axis]
    beside = np.isin(along, (0, grid.shape[axis] - 1))[cloud.simplices].any(axis=1)
    steps = np.ptp(values[cloud.simplices[beside]].astype(float), axis=1)
    gap, step = (each[np.isfinite(each)].max(initial=0) for each in (gaps, steps))
    return bool(gap <= EQUAL * step)


class _Resampler:
    """Samples each frame, and builds a new sampler only when the mesh changes."""

    def __init__(self, content: MeshRecording, grid: Grid, mesh: _Mesh) -> None:
        self.content, self.grid = content, grid
        self.mesh, self.sampler = mesh, Sampler(mesh.cloud, grid)

    def read(self, index: int) -> Array:
        snapshot = self.content.read(index)
        if not self.mesh.holds(snapshot):
            mesh = _mesh(snapshot)
            self.mesh, self.sampler = mesh, Sampler(mesh.cloud, self.grid)
        return self.sampler(self.mesh.values(snapshot))


def _mesh_frames(content: MeshRecording, mesh: _Mesh, grid: Grid) -> MeshFrames:
    def read(index: int) -> Array:
        snapshot = content.read(index)
        if not mesh.holds(snapshot):
            raise InputError("This frame's mesh differs from the others'. Leave the frame out.")
        return mesh.values(snapshot)

    values = cached(Frames((content.count, len(mesh.used)), read))
    return MeshFrames(mesh.cloud.points - grid.origin, mesh.cloud.simplices, values)


def _mesh(snapshot: Snapshot) -> _Mesh:
    ranks = [len(_SIMPLICES[shape][0]) - 1 for shape, _ in snapshot.blocks]
    if not ranks:
        raise InputError("The mesh has no cells. Export the whole mesh.")
    starts = np.cumsum([0, *(len(cells) for _, cells in snapshot.blocks)])
    top = [index for index, rank in enumerate(ranks) if rank == max(ranks)]
    blocks = [snapshot.blocks[index] for index in top]
    nodes = np.unique(np.concatenate([cells.ravel() for _, cells in blocks]))
    if nodes[0] < 0 or nodes[-1] >= len(snapshot.points):
        raise InputError("The cells name points that the mesh does not have. Export it again.")
    everywhere = np.asarray(snapshot.points, dtype=float)
    extent = np.ptp(everywhere[nodes], axis=0)
    everywhere = everywhere[:, ~(extent <= _FLAT * extent.max())]
    if everywhere.shape[1] != max(ranks):
        raise InputError(
            f"The cells are {max(ranks)}D, and their points spread in {everywhere.shape[1]}D. "
            "Export the volume, or a flat mesh that lies along the axes."
        )
    simplices = np.vstack(
        [cells[:, _SIMPLICES[shape]].reshape(-1, max(ranks) + 1) for shape, cells in blocks]
    )
    cloud = Cloud(everywhere[nodes], np.searchsorted(nodes, simplices))
    linear = all(cells.shape[1] == max(ranks) + 1 for _, cells in blocks)
    if not snapshot.on_cells:
        return _Mesh(snapshot, cloud, nodes, linear)
    centres = np.vstack([everywhere[cells].mean(axis=1) for _, cells in blocks])
    used = np.concatenate([np.arange(starts[index], starts[index + 1]) for index in top])
    return _Mesh(snapshot, replace(cloud, centres=centres), used, linear)
