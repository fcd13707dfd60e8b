"""A frame on an image or a rectilinear grid, without its ghost layers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ....errors import InputError
from ....frames import Frames
from ....grid import Array, Mask
from ...recording import Recording
from .ghosts import VALID, ghost_notes, marks_of
from .patchwork import Patchwork, direction_of
from .vtk_pieces import Piece

_CENTRED = 1e-3  # In steps: how near to half a step the first cell centre lies, despite rounding.


def grid_recording(
    pieces: Sequence[Piece],
    patchwork: Patchwork,
    values: Sequence[Array],
    on_cells: bool,
    stated: dict[str, Any],
) -> Recording:
    """Return the frame, with NaN where it is hidden or no piece has a sample of its own."""
    about = pieces[0].about
    own = "ch_inverse_format" in about
    ranks, shown, notes = _ranks(pieces, patchwork, on_cells)
    samples = patchwork.of_cells() if on_cells else patchwork
    held = samples.joined(ranks) > 0
    box, axes = _box(held, stated["boundary"] if own else ())
    lines = [samples.lines[axis][box[axis]] for axis in axes]

    def cut(array: Array) -> Array:
        return array[box].reshape([len(line) for line in lines])

    frame = np.array(cut(samples.joined(samples.shaped(values), ranks)))
    white = int(np.iinfo(frame.dtype).max) if frame.dtype in (np.uint8, np.uint16) else None
    inside = np.ones(frame.shape, bool)
    arrays = [piece.cell_arrays if on_cells else piece.point_arrays for piece in pieces]
    for name in ("mask", VALID):
        if all(name in each for each in arrays):
            inside &= cut(samples.joined(samples.shaped([x[name] != 0 for x in arrays]), ranks))
    if not (known := inside & cut(held & shown)).all():
        frame = np.where(known, frame, np.nan)
    if not np.allclose(direction_of(pieces[0]), np.eye(3)):
        notes += ("The image is turned or mirrored in space. x, y and z are its own axes.",)
    centred = [on_cells or abs(x[0] / (x[1] - x[0]) - 0.5) < _CENTRED for x in lines]
    centering = ["cell" if cell else "node" for cell in centred]
    return Recording(
        Frames((1, *frame.shape), lambda index: frame),
        coordinates=lines,
        centering=about["centering"].tolist() if own else centering,
        length=about["length"].tolist() if own else None,
        mask=None if inside.all() else inside,
        may_repeat=not own,
        saved=own,
        white=white,
        notes=() if own else notes,
        **stated,
    )


def _ranks(
    pieces: Sequence[Piece], points: Patchwork, on_cells: bool
) -> tuple[list[Array], Mask, tuple[str, ...]]:
    """Return how far each piece's samples count (0 for a ghost), which are shown, and notes."""
    cells = points.of_cells()
    point_marks, cell_marks = zip(*map(marks_of, pieces), strict=True)
    point_ghosts, point_hidden = map(points.shaped, zip(*point_marks, strict=True))
    cell_ghosts, cell_hidden = map(cells.shaped, zip(*cell_marks, strict=True))
    by_cells = any(ghost.any() for ghost in cell_ghosts)
    ranks: list[Array] = []
    seen = []
    for ghost, copies, hidden in zip(point_ghosts, cell_ghosts, cell_hidden, strict=True):
        ranks.append(_corners(~copies, ghost.shape) * (np.uint8(by_cells) + ~ghost))
        seen.append(_corners(~copies & ~hidden, ghost.shape))
    best, shown = points.joined(ranks), ~points.joined(point_hidden, ranks)
    if on_cells:
        usable = [_cells_within(best[window] > 0) for window in points.windows]
        ranks = [whole & ~ghost for whole, ghost in zip(usable, cell_ghosts, strict=True)]
        shown = _cells_within(shown) & ~cells.joined(cell_hidden, ranks)
    else:
        shown &= points.joined(seen)
    dropped = any(not rank.all() for rank in ranks)
    hides = any(marks.hidden.any() for marks in (*point_marks, *cell_marks))
    unowned = by_cells and not on_cells and bool((best == 1).any())
    return ranks, shown, ghost_notes(dropped, hides, unowned)


def _box(held: Mask, boundary: Sequence[str]) -> tuple[tuple[slice, ...], list[int]]:
    """Return the box round the samples, less the copy that ends a periodic axis, and its axes."""
    if not held.any():
        raise InputError("The file marks all its samples as ghosts. Give the other pieces too.")
    kept = [np.flatnonzero(held.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    axes = [axis for axis, places in enumerate(kept) if len(places) > 1]
    for axis, kind in zip(axes, boundary, strict=False):
        kept[axis] = kept[axis][: -1 if kind == "periodic" else None]
    return tuple(slice(places[0], places[-1] + 1) for places in kept), axes


def _corners(cells: Mask, shape: tuple[int, ...]) -> Mask:
    """Return which points are a corner of any of these cells."""
    for axis in np.flatnonzero(np.array(shape) > 1):
        padded = np.pad(cells.swapaxes(0, axis), [(1, 1), (0, 0), (0, 0)])
        cells = (padded[1:] | padded[:-1]).swapaxes(0, axis)
    return cells


def _cells_within(points: Mask) -> Mask:
    """Return which cells have all their corners among these points."""
    for axis in np.flatnonzero(np.array(points.shape) > 1):
        turned = points.swapaxes(0, axis)
        points = (turned[1:] & turned[:-1]).swapaxes(0, axis)
    return points
