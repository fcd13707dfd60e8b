"""Rows with coordinates: samples on a lattice, or scattered nodes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ....errors import InputError
from ....files.limits import check_frames
from ....frames import Frames
from ....grid import STORED_ROUNDING, Array, Indices
from ...delimited import Table
from ...options import Options
from ...recording import Content, MeshRecording, Recording, Snapshot
from .stamps import converted

_SPARSEST = 8  # Rows that fill less than one such part of their grid are scattered points.

type Values = Callable[[int], Array]


def points_of(
    table: Table, columns: Sequence[int], options: Options
) -> tuple[Array, str | None, tuple[str, ...]]:
    """Return the coordinates that vary, in one unit; its name; and notes."""
    columns = [n for n in columns if np.ptp(table.column(n, complete=True)) > 0]
    if not columns:
        raise InputError("All rows are at one point. Export the whole field.")
    axes, units = [table.column(n) for n in columns], [table.units[n] for n in columns]
    axes, unit, notes = converted("length", axes, units, table=table, options=options)
    return np.column_stack(axes), unit, notes


def on_nodes(table: Table, points: Array, rows: Sequence[Indices], values: Values) -> Content:
    """Return the frames, given the rows of each and a function that returns its values there."""
    check_frames((len(rows),))
    return _gridded(table, points, rows, values) or _scattered(points, rows, values)


def _gridded(
    table: Table, points: Array, rows: Sequence[Indices], values: Values
) -> Recording | None:
    """Return the samples on the grid of their coordinates, if they fill a fair part of it."""
    lines, places = zip(*(_grid_line(column) for column in points.T), strict=True)
    shape = tuple(map(len, lines))
    if np.prod(shape, dtype=float) > _SPARSEST * max(map(len, rows)):
        return None
    check_frames((len(rows), *shape))
    flat = np.ravel_multi_index(places, shape)

    def frame(index: int) -> Array:
        grid = np.full(shape, np.nan)
        grid.flat[flat[rows[index]]] = values(index)
        return grid

    for index, own in enumerate(rows):
        given, kept = values(index), frame(index).flat[flat[own]]
        rounding = STORED_ROUNDING * np.abs(given[np.isfinite(given)]).max(initial=0)
        for row in own[~np.isclose(kept, given, 0, rounding, equal_nan=True)][:1]:
            raise InputError(
                f"Line {table.lines[row]} and a later one give different values at the same time "
                "and place. Remove the repeated rows, or add the missing column t, y or z."
            )
    mask = np.bincount(flat, minlength=np.prod(shape)).reshape(shape) > 0
    if not mask.all() and _stops_early([place[rows[0]] for place in places], shape):
        raise InputError(
            f"The rows run through a grid of {' × '.join(map(str, shape))} in order, and stop "
            "before its end, so the file seems truncated. Export it again or, if it is whole, add "
            "the other rows with NaN."
        )
    absent = not mask.all() or any(len(own) < mask.size for own in rows)
    note = "Samples without a row count as missing, or as outside if no frame has them."
    frames, notes = Frames((len(rows), *shape), frame), (note,) * absent
    return Recording(frames, coordinates=lines, mask=None if mask.all() else mask, notes=notes)


def _stops_early(places: Sequence[Indices], shape: tuple[int, ...]) -> bool:
    """Whether the rows are just the first ones of the grid, with x or with z running fastest."""
    counted = np.arange(len(places[0]))
    return len(counted) < math.prod(shape) and any(
        np.array_equal(np.ravel_multi_index(places, shape, order=order), counted)
        for order in ("C", "F")
    )


def _grid_line(column: Array) -> tuple[Array, Array]:
    """Return the distinct coordinates, but for rounding, and the one that each row has."""
    values, which = np.unique(column, return_inverse=True)
    new = np.append(True, np.diff(values) > STORED_ROUNDING * np.ptp(values))
    return values[new], (np.cumsum(new) - 1)[which]


def _scattered(points: Array, rows: Sequence[Indices], values: Values) -> MeshRecording:
    last: list[Snapshot] = []

    def snapshot(index: int) -> Snapshot:
        own = points[rows[index]]
        if not (last and np.array_equal(last[0].points, own)):
            last[:] = [Snapshot(own, [_cells(own)], np.empty(0))]
        return replace(last[0], values=values(index))

    note = "The points are scattered: the specimen is taken to be their convex hull."
    return MeshRecording(len(rows), snapshot, notes=(note,))


def _cells(points: Array) -> tuple[str, Indices]:
    from scipy.spatial import Delaunay

    if points.shape[1] == 1:
        rising = np.argsort(points[:, 0])
        return "interval", np.column_stack([rising[:-1], rising[1:]])
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if spread[-1] <= STORED_ROUNDING * spread[0]:
        raise InputError(
            "The points lie on a slanted line or plane. Export their coordinates along it."
        )
    return "triangle" if points.shape[1] == 2 else "tetrahedron", Delaunay(points).simplices
