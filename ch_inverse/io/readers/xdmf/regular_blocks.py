"""The blocks of a regular XDMF grid, joined into one."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ....errors import InputError
from ....files.limits import check_frames
from ....grid import Array, Indices, Mask
from .attributes import COPY, HIDDEN, OWN
from .patches import Patch, overlap
from .topologies import AxisLines, cell_centres, cell_counts

_SAME_LINE = 0.02  # In steps: how far rounding may move the lines of two blocks apart.
_GAP = 1.5  # Blocks that lie this many steps apart have lines missing between them.
_SAME_VALUE = 1e-5  # As a share of the largest value: a copy, in single precision.


@dataclass(frozen=True)
class JoinedGrid:
    """A frame as (x, y, z), with NaN where it is hidden or not `inside` any block."""

    lines: list[Array]
    values: Array
    inside: Mask


@dataclass(frozen=True)
class _Box:
    """A block without its outer layers of copies. `rank` is 0 where a sample does not count."""

    lines: list[Array]
    values: Array
    rank: Indices
    copies: Mask


def join_grid(patches: Sequence[Patch]) -> JoinedGrid | None:
    """Return the grid that the pieces form, if they are blocks of one."""
    places = [patch.place for patch in patches if isinstance(patch.place, AxisLines)]
    if len(places) < len(patches) or len({len(place.lines) for place in places}) > 1:
        return None
    boxes = [box for box in map(_box, patches, places) if box.values.size]
    if not boxes:
        raise InputError("All the values are flagged as ghosts. Give the file of the whole grid.")
    merged = [_merged(lines) for lines in zip(*(box.lines for box in boxes), strict=True)]
    axes = [axis for axis in merged if axis]
    if len(axes) < len(merged):
        return None
    shape = tuple(len(line) for line, _ in axes)
    check_frames((1, *shape))
    windows = list(zip(*(slices for _, slices in axes), strict=True))
    if len(boxes) == 1:
        values, known = boxes[0].values, boxes[0].rank > 0
    else:
        values, known = _overlay(boxes, windows, shape, patches[0].on_cells)
    values = values if known.all() else np.where(known, values, np.nan)
    inside = np.zeros(shape, bool)
    for box, window in zip(boxes, windows, strict=True):
        inside[window] |= ~box.copies
    lines = [line for line, _ in axes if len(line) > 1]
    return JoinedGrid(lines, np.squeeze(values), np.squeeze(inside))


def _box(patch: Patch, place: AxisLines) -> _Box:
    sizes = tuple(map(len, place.lines))
    lines = cell_centres(place.lines) if patch.on_cells else place.lines
    values = patch.values.reshape(tuple(map(len, lines)), order="F")
    rank, copies = _ranks(patch, sizes, values.shape)
    kept = []
    for axis, line in enumerate(lines):
        if not (np.isfinite(line).all() and abs(np.sign(np.diff(line)).sum()) == len(line) - 1):
            raise InputError(
                f"The coordinates along {'xyz'[axis]} neither rise nor fall throughout. "
                "Correct the Geometry."
            )
        others = tuple(other for other in range(len(lines)) if other != axis)
        own = np.flatnonzero(~copies.all(axis=others))
        indices = np.arange(own[0], own[-1] + 1) if own.size else own
        kept.append(indices if line[0] <= line[-1] else indices[::-1])
    lines = [line[indices] for line, indices in zip(lines, kept, strict=True)]
    return _Box(lines, values[np.ix_(*kept)], rank[np.ix_(*kept)], copies[np.ix_(*kept)])


def _ranks(patch: Patch, sizes: tuple[int, ...], shape: tuple[int, ...]) -> tuple[Indices, Mask]:
    """Return 2 for own samples, 1 for copies that own cells need, else 0; and the other copies."""
    if patch.nodes is None and patch.cells is None:
        return np.full(shape, 2, np.int8), np.zeros(shape, bool)
    counts = cell_counts(sizes)
    nodes = np.full(sizes, OWN) if patch.nodes is None else patch.nodes.reshape(sizes, order="F")
    cells = np.full(counts, OWN) if patch.cells is None else patch.cells.reshape(counts, order="F")
    corners = list(product(*([np.s_[:-1], np.s_[1:]] if n > 1 else [np.s_[:]] for n in sizes)))
    if patch.on_cells:
        for corner in corners:
            cells = np.where((nodes[corner] == HIDDEN) & (cells == OWN), HIDDEN, cells)
        return 2 * (cells == OWN), cells == COPY
    in_own, in_any = np.zeros(sizes, bool), np.zeros(sizes, bool)
    for corner in corners:
        in_own[corner] |= cells == OWN
        in_any[corner] |= cells != COPY
    copies = nodes == COPY if patch.cells is None else ~in_any
    return np.where(in_own & ~copies & (nodes != HIDDEN), 1 + (nodes == OWN), 0), copies


def _merged(lines: Sequence[Array]) -> tuple[Array, list[slice]] | None:
    """Return the line of which each of these is a stretch, and where; or None if there is none."""
    every = np.unique(np.concatenate(lines))
    steps = np.concatenate([np.diff(line) for line in lines])
    tolerance = _SAME_LINE * steps.min() if steps.size else 0
    whole = every[np.append(True, np.diff(every) > tolerance)]
    spanned, slices = np.zeros(len(whole) - 1, bool), []
    for line in lines:
        first, last = np.searchsorted(whole, line[[0, -1]], side="right") - 1
        if last - first + 1 != len(line):
            return None
        spanned[first:last] = True
        slices.append(slice(first, last + 1))
    if steps.size and (np.diff(whole)[~spanned] > _GAP * steps.max()).any():
        return None
    return whole, slices


def _overlay(
    boxes: list[_Box], windows: list[tuple[slice, ...]], shape: tuple[int, ...], on_cells: bool
) -> tuple[Array, Mask]:
    """Nodes that blocks share on their faces are averaged. Deeper overlaps must agree."""
    best = np.zeros(shape, np.int8)
    for box, window in zip(boxes, windows, strict=True):
        best[window] = np.maximum(best[window], box.rank)
    values, seen = np.zeros(shape), np.zeros(shape, np.int32)
    for box, window in zip(boxes, windows, strict=True):
        counted = (box.rank == best[window]) & (box.rank > 0)
        again, mean = counted & (seen[window] > 0), values[window]
        inner = tuple(np.s_[:] if on_cells or n < 3 else np.s_[1:-1] for n in box.values.shape)
        size = np.abs(box.values[np.isfinite(box.values)]).max(initial=0)
        with np.errstate(invalid="ignore"):
            gaps = np.where(counted, box.values - mean, 0)
            if (np.abs(gaps[inner][again[inner]]) > _SAME_VALUE * size).any():
                raise overlap()
            seen[window] += counted
            mean += gaps / np.maximum(seen[window], 1)
    if best.all() and seen.max() == 1:
        values = values.astype(np.result_type(*{box.values.dtype for box in boxes}))
    return values, best > 0
