"""Which points and cells of a piece are ghosts, copies of another's, and which are hidden.

A ghost's value may be stale, so a point has the value of the piece that owns it. Where cells are
marked as ghosts, all others are real, and so are their corners, even those that no piece owns.
Where only points are marked, one that no piece owns is left out, with the cells round it.
"""

from typing import NamedTuple

import numpy as np

from ....grid import Array, Mask
from .vtk_pieces import Piece

VALID = "vtkValidPointMask"
# The bits that mark a ghost, and those that hide. A cell that finer ones replace is hidden. VisIt
# counts a cell outside the problem as a ghost, and VTK's bit of that name marks a real one.
_POINT_BITS = {"vtkGhostType": (1, 2), "vtkGhostLevels": (255, 0), "avtGhostNodes": (0, 2)}
_CELL_BITS = {
    "vtkGhostType": (1, 8 | 32),
    "vtkGhostLevels": (255, 0),
    "avtGhostZones": (23, 8 | 32),
}


class Marks(NamedTuple):
    """A truth value for each point or each cell."""

    ghost: Mask
    hidden: Mask


def marks_of(piece: Piece) -> tuple[Marks, Marks]:
    """Return the marks of the points and of the cells."""
    return (
        _marks(piece.point_arrays, _POINT_BITS, piece.data.GetNumberOfPoints()),
        _marks(piece.cell_arrays, _CELL_BITS, piece.data.GetNumberOfCells()),
    )


def ghost_notes(dropped: bool, hidden: bool, unowned: bool) -> tuple[str, ...]:
    notes = {
        "Left out what the file marks as ghosts.": dropped,
        "What the file marks as hidden or invalid counts as missing.": hidden,
        "Some corners of real cells are marked as ghosts, and no piece owns them. Their values "
        "are used. If this is one piece of several, give the file that lists them all.": unowned,
    }
    return tuple(note for note, holds in notes.items() if holds)


def _marks(arrays: dict[str, Array], bits: dict[str, tuple[int, int]], count: int) -> Marks:
    ghost, hidden = np.zeros((2, count), bool)
    for name in bits.keys() & arrays.keys():
        flags = arrays[name].astype(np.uint8)
        ghost |= flags & bits[name][0] != 0
        hidden |= flags & bits[name][1] != 0
    if VALID in arrays:
        hidden |= arrays[VALID] == 0
    return Marks(ghost, hidden)
