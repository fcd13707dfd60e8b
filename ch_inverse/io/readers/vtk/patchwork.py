"""The one grid that the pieces of an image or a rectilinear grid fill, and their places in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....files.guard import not_read
from ....grid import Array
from .vtk_pieces import Piece

type Window = tuple[slice, ...]

_SAME_LINE = 0.01  # In steps: two pieces' coordinates that differ by rounding alone.
_SQUARE = 1e-3  # The cosine between axes at right angles, whose directions were rounded.


@dataclass(frozen=True)
class Patchwork:
    """The coordinates along x, y and z, and the part of them that each piece covers."""

    lines: list[Array]
    windows: list[Window]

    def of_cells(self) -> "Patchwork":
        return Patchwork(
            [(line[1:] + line[:-1]) / 2 if len(line) > 1 else line for line in self.lines],
            [tuple(slice(x.start, max(x.stop - 1, x.start + 1)) for x in w) for w in self.windows],
        )

    def shaped(self, parts: Sequence[Array]) -> list[Array]:
        """Return each piece's array with the axes x, y and z."""
        return [
            part.reshape([x.stop - x.start for x in window], order="F")
            for part, window in zip(parts, self.windows, strict=True)
        ]

    def joined(self, parts: Sequence[Array], ranks: Sequence[Array] | None = None) -> Array:
        """Return at each place the value of the piece of highest rank, or else the highest value.

        Among equals, a sample counts that lies deepest in its piece, since ghosts lie round it.
        """
        if len(parts) == 1:
            return parts[0]
        shape = tuple(map(len, self.lines))
        whole, best = np.zeros(shape, np.result_type(*parts)), np.full(shape, -1)
        for part, rank, window in zip(parts, ranks or parts, self.windows, strict=True):
            depths = (np.minimum(np.arange(n), np.arange(n)[::-1]) for n in part.shape)
            score = sum(shape) * rank.astype(int) + sum(np.ix_(*depths))
            np.copyto(whole[window], part, where=score > best[window])
            np.maximum(best[window], score, out=best[window])
        return whole


def patchwork_of(pieces: Sequence[Piece]) -> Patchwork | None:
    """Return None unless the pieces are grids that together fill one."""
    if not all(x.data.IsA("vtkImageData") or x.data.IsA("vtkRectilinearGrid") for x in pieces):
        return None
    each = [lines_of(piece) for piece in pieces]
    if len(pieces) == 1:
        return Patchwork(each[0], [tuple(slice(0, len(line)) for line in each[0])])
    lines, spans = [], []
    for parts in zip(*each, strict=True):
        steps, line = np.concatenate([*map(np.diff, parts)]), np.unique(np.concatenate(parts))
        near = _SAME_LINE * np.abs(steps).min() if steps.size else 0
        lines.append(line := line[np.diff(line, prepend=-np.inf) > near])
        places = [np.searchsorted(line, part, "right") - 1 for part in parts]
        if any((np.diff(own) != 1).any() for own in places):
            return None
        spans.append([slice(int(own[0]), int(own[-1]) + 1) for own in places])
    patchwork = Patchwork(lines, list(zip(*spans, strict=True)))
    covered = sum(piece.data.GetNumberOfPoints() for piece in pieces)
    return patchwork if covered >= math.prod(map(len, lines)) else None


def lines_of(piece: Piece) -> list[Array]:
    """Return the coordinates along each of a grid's own axes."""
    data = piece.data
    if data.IsA("vtkRectilinearGrid"):
        stored = (data.GetXCoordinates(), data.GetYCoordinates(), data.GetZCoordinates())
        return [np.array(line, dtype=float, ndmin=1) for line in stored]
    origin, extent = data.GetOrigin() @ direction_of(piece), data.GetExtent()
    placed = zip(origin, data.GetSpacing(), extent[::2], extent[1::2], strict=True)
    return [start + step * np.arange(low, high + 1) for start, step, low, high in placed]


def direction_of(piece: Piece) -> Array:
    """Return a grid's own axes, as the columns of a matrix."""
    if not piece.data.IsA("vtkImageData"):
        return np.eye(3)
    matrix = np.reshape(piece.data.GetDirectionMatrix().GetData(), (3, 3))
    if not np.allclose(matrix.T @ matrix, np.eye(3), rtol=0, atol=_SQUARE):
        raise not_read(
            "an image whose Direction shears or stretches it",
            "Put it on a plain grid with ParaView's Resample To Image filter.",
        )
    return matrix
