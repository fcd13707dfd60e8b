"""The pieces of one XDMF frame, and the mesh that they form."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ....errors import InputError
from ....grid import Array, Indices, Mask
from ...recording import Snapshot
from .attributes import COPY, HIDDEN, OWN
from .topologies import AxisLines, CellBlocks, cell_centres

_SAME_POINT = 1e-6  # As a share of a mesh's extent: a copy of a node, in single precision.
_FINER = 0.75  # Cells with less than this share of another block's volume are of a finer level.


@dataclass(frozen=True)
class Patch:
    """A piece's values, and the roles of its nodes and cells if it states them."""

    place: AxisLines | CellBlocks
    values: Array
    on_cells: bool
    nodes: Indices | None
    cells: Indices | None

    @property
    def notes(self) -> list[str]:
        flagged = [roles for roles in (self.nodes, self.cells) if roles is not None]
        notes = {
            COPY: "Left out what the file marks as ghosts.",
            HIDDEN: "What the file marks as hidden or invalid counts as missing.",
        }
        told = [note for role, note in notes.items() if any(role in roles for roles in flagged)]
        return [*self.place.notes, *told] if isinstance(self.place, AxisLines) else told


def shared_points(*meshes: CellBlocks) -> tuple[Array, Indices]:
    """Return the pieces' points, each once, and which of them each stored point is."""
    stored = np.vstack([mesh.points for mesh in meshes])
    if not np.isfinite(stored).all():
        raise InputError("Some of the mesh's coordinates are not finite. Export it again.")
    points, copy_of = np.unique(stored, axis=0, return_inverse=True)
    near = _SAME_POINT * np.ptp(points, axis=0).max()
    pairs = KDTree(points).query_pairs(near, output_type="ndarray")
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=2 * [len(points)])
    labels = connected_components(graph, directed=False)[1]
    return points[np.unique(labels, return_index=True)[1]], labels[copy_of.ravel()]


def join_mesh(patches: Sequence[Patch], shared: Callable[..., tuple[Array, Indices]]) -> Snapshot:
    """Return the pieces' own cells as one mesh. `shared` is `shared_points`, or a cache of it."""
    meshes, on_cells = [patch.place.as_cells for patch in patches], patches[0].on_cells
    if not any(mesh.blocks for mesh in meshes):
        raise InputError("The field lies on points without cells. Export the whole mesh.")
    alone = len(meshes) == 1
    if alone and not on_cells and patches[0].nodes is None and patches[0].cells is None:
        return Snapshot(meshes[0].points, [x[:2] for x in meshes[0].blocks], patches[0].values)
    _check_apart(patches, meshes)
    points, nodes = (
        (meshes[0].points, np.arange(len(meshes[0].points))) if alone else shared(*meshes)
    )
    starts = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
    flags = np.full(len(nodes), OWN)
    for patch, start, stop in zip(patches, starts, starts[1:], strict=False):
        flags[start:stop] = OWN if patch.nodes is None else patch.nodes
    owned = np.bincount(nodes, flags == OWN) > 0
    blocks, values, used = [], [], np.zeros(len(nodes), bool)
    for patch, mesh, start, coarse in zip(patches, meshes, starts, _refined(patches), strict=False):
        stored = slice(start, start + len(mesh.points))
        lost = flags[stored] == HIDDEN
        if patch.cells is None:  # Then a copy that no piece owns lies beyond the domain.
            lost |= ~owned[nodes[stored]]
        for shape, cells, ids in mesh.blocks:
            kept = ~lost[cells].any(axis=1) & (patch.cells is None or patch.cells[ids] == OWN)
            kept &= coarse is None or ~coarse[ids]
            if kept.any():
                used[cells[kept] + start] = True
                blocks.append((shape, nodes[cells[kept] + start]))
                values += [patch.values[ids[kept]]] if on_cells else []
    if not blocks:
        raise InputError("All the cells are flagged as ghosts or hidden. Export the whole mesh.")
    if on_cells or alone:
        return Snapshot(points, blocks, np.concatenate(values or [patches[0].values]), on_cells)
    # A copy of a node may be out of date, so it counts only if the node itself is not there.
    rank = 2 * (flags == OWN) + used
    best = np.zeros(len(points), int)
    np.maximum.at(best, nodes, rank)
    counted = rank == best[nodes]
    nodal = np.where(counted, np.concatenate([patch.values for patch in patches]), 0)
    mean = np.bincount(nodes, nodal) / np.bincount(nodes, counted)
    return Snapshot(points, blocks, mean)


def _refined(patches: Sequence[Patch]) -> Iterator[Mask | None]:
    """Yield which cells of each regular block lie under a finer one, if all pieces are such."""
    blocks = [patch.place.lines for patch in patches if isinstance(patch.place, AxisLines)]
    if len(blocks) < len(patches) or len(set(map(len, blocks))) > 1:
        yield from [None] * len(patches)
        return
    low, high = (np.array([[end(x) for x in lines] for lines in blocks]) for end in (min, max))
    steps = np.array([[len(line) - 1 for line in lines] for lines in blocks])
    volumes = np.where(steps, (high - low) / np.maximum(steps, 1), 1).prod(axis=1)
    for own, lines in enumerate(blocks):
        centres = cell_centres(lines)
        covered = np.zeros(list(map(len, centres)), bool)
        near = ((low <= high[own]) & (high >= low[own])).all(axis=1)
        for other in np.flatnonzero(near & (volumes < _FINER * volumes[own])):
            ends = zip(centres, low[other], high[other], strict=True)
            covered[np.ix_(*((a <= line) & (line <= b) for line, a, b in ends))] = True
        yield covered.ravel("F")


def _check_apart(patches: Sequence[Patch], meshes: Sequence[CellBlocks]) -> None:
    """Refuse pieces that start and end with the same cells, and differ in their values."""
    seen: dict[bytes, Array] = {}
    for patch, mesh in zip(patches, meshes, strict=True):
        if len(patches) > 1 and patch.cells is None and patch.nodes is None and mesh.blocks:
            key = b"".join(mesh.points[cells[[0, -1]]].tobytes() for _, cells, _ in mesh.blocks)
            earlier = seen.setdefault(key, patch.values)
            if earlier is not patch.values and not np.array_equal(earlier, patch.values, True):
                raise overlap()


def overlap() -> InputError:
    return InputError(
        "Grids of one time overlap, with different values of the field. If they are frames, put "
        "them in one temporal collection. If they are pieces, flag the copies in vtkGhostType."
    )
