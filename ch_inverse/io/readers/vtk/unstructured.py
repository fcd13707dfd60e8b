"""A frame on a mesh, without the cells that are ghosts or hidden."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ....errors import InputError
from ....grid import Array, Mask
from ...recording import Snapshot
from .ghosts import Marks, ghost_notes, marks_of
from .vtk_cells import CellBlock, cells_of, points_of
from .vtk_pieces import Piece

_SAME_PLACE = 1e-6  # Of the mesh's extent: two pieces' copies of a point in single precision.


def mesh_snapshot(
    pieces: Sequence[Piece], parts: Sequence[Array], on_cells: bool
) -> tuple[Snapshot, tuple[str, ...]]:
    """Return the frame and notes. Cells are left out, as NaN would spread by interpolation."""
    points, values = np.vstack([*map(points_of, pieces)]), np.concatenate(parts)
    blocks = _blocks(pieces)
    of_points, of_cells = (
        Marks(*map(np.concatenate, zip(*marks, strict=True)))
        for marks in zip(*map(marks_of, pieces), strict=True)
    )
    by_cells = bool(of_cells.ghost.any())
    blocks = [_kept(block, ~of_cells.ghost[block.source]) for block in blocks]
    unowned, hidden = np.zeros(len(points), bool), of_points.hidden.copy()
    if of_points.ghost.any():
        real = np.zeros(len(points), bool)
        for block in blocks:
            real[block.nodes] = True
        near = _SAME_PLACE * np.ptp(points, axis=0).max()
        owners = np.flatnonzero(real & ~of_points.ghost)
        ghosts = np.flatnonzero(real & of_points.ghost)
        nearest = KDTree(points[owners]).query(points[ghosts], distance_upper_bound=near)[1]
        found = nearest < len(owners)
        unowned[ghosts[~found]] = True
        for array in (hidden,) if on_cells else (hidden, values):
            array[ghosts[found]] = array[owners[nearest[found]]]
        if not by_cells:
            blocks = [_kept(block, ~unowned[block.nodes].any(axis=1)) for block in blocks]
            blocks = [_once(block, points, of_points.ghost, near) for block in blocks]
    shown = [_kept(x, ~of_cells.hidden[x.source] & ~hidden[x.nodes].any(axis=1)) for x in blocks]
    shown = [block for block in shown if len(block.nodes)]
    if blocks and not shown:
        raise InputError("The file marks all its cells as ghosts or hidden. Export the whole mesh.")
    if on_cells and shown:
        values = values[np.concatenate([block.source for block in shown])]
    notes = ghost_notes(
        by_cells or bool(unowned.any()),
        bool(hidden.any() or of_cells.hidden.any()),
        by_cells and not on_cells and bool(unowned.any()),
    )
    return Snapshot(points, [(x.shape, x.nodes) for x in shown], values, on_cells), notes


def _blocks(pieces: Sequence[Piece]) -> list[CellBlock]:
    """Return the cells of all pieces, with their points and sources numbered through."""
    alike: dict[tuple[str, int], list[tuple[Array, Array]]] = {}
    points = cells = 0
    for piece in pieces:
        count = piece.data.GetNumberOfPoints()
        for shape, nodes, source in cells_of(piece):
            if nodes.min() < 0 or nodes.max() >= count:
                raise InputError(
                    f"The cells of {piece.path.name} name points that it does not have. "
                    "Export it again."
                )
            alike.setdefault((shape, nodes.shape[1]), []).append((points + nodes, cells + source))
        points, cells = points + count, cells + piece.data.GetNumberOfCells()
    return [
        CellBlock(shape, *map(np.concatenate, zip(*parts, strict=True)))
        for (shape, _), parts in alike.items()
    ]


def _kept(block: CellBlock, kept: Mask) -> CellBlock:
    return block if kept.all() else CellBlock(block.shape, block.nodes[kept], block.source[kept])


def _once(block: CellBlock, points: Array, ghost: Mask, near: float) -> CellBlock:
    """Of a cell that two pieces have, keep the copy with fewer ghosts among its points.

    If they have as many, keep the later: the points between two pieces belong to the earlier.
    """
    pairs = KDTree(points[block.nodes].mean(axis=1)).query_pairs(near, output_type="ndarray")
    earlier, later = ghost[block.nodes].sum(axis=1)[pairs.T]
    kept = np.ones(len(block.nodes), bool)
    kept[np.where(earlier < later, pairs[:, 1], pairs[:, 0])] = False
    return _kept(block, kept)
