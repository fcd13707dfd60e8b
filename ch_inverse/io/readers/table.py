"""CSV and other text: a matrix, or a long table with a row for each sample."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError, listed
from ...files.limits import check_frames
from ...files.text import read_text
from ...frames import Frames
from ...grid import STORED_ROUNDING, Array
from ..arrays.named import TIME_NAMES, from_array
from ..arrays.stored import Stored
from ..delimited import Table, parse_table, plain_name
from ..options import Options
from ..recording import Content, MeshRecording, Recording, Snapshot, choose_field

_MOST_COLUMNS = 5  # A tall table of no more is likely to be t, x, y, z and φ, and no matrix.
_UNEVEN = 0.1  # Labels rise evenly, to this share of a step.
_SPARSEST = 8  # Rows that fill less than one such part of their grid are scattered points.


def read(path: Path, options: Options) -> Content:
    text = read_text(path)
    table, cut = parse_table(text), not text.endswith("\n")
    rows, columns = table.values.shape
    if "x" in table.names:
        return _long(table, options, cut)
    if options.axes and columns == len(options.axes) + 1 < rows / 2:
        return _long(
            replace(table, header=[*options.axes, "phi"]), replace(options, field=None), cut
        )
    if 2 <= columns <= _MOST_COLUMNS and rows > 2 * columns and not options.axes:
        titles = f" ({listed(table.header)})" if table.header else ""
        raise InputError(
            f"The table has {columns} columns{titles}, and none is headed x. Head them t, x, y, z "
            "and phi, or name those before the last with --axes, as in --axes t,x,y."
        )
    return _matrix(table, options)


def _matrix(table: Table, options: Options) -> Recording:
    values = np.column_stack([table.column(index) for index in range(table.values.shape[1])])
    corner = table.names[0] if table.header else None
    if corner in TIME_NAMES and values.shape[1] > 2:
        return _wide(table, values)
    notes = []
    labelled = min(values.shape) > 3
    if labelled and (np.isnan(values[0, 0]) or _counts(values[0])) and _counts(values[0, 1:]):
        values = values[1:]
        notes.append("Left out the first row, which numbers the columns.")
    if labelled and _counts(values[:, 0]):
        values = values[:, 1:]
        notes.append("Left out the first column, which numbers the rows.")
    if labelled and np.isnan(values[0, 0]) and _rises(values[0, 1:]) and _rises(values[1:, 0]):
        values = values[1:, 1:]
        notes.append("Left out the first row and column, which are labels.")
    elif labelled and corner and _rises(values[:, 0]) and _rises(_positions(table)):
        values = values[:, 1:]
        notes.append("Left out the first column, which labels the rows.")
    recording = from_array(Stored.of(values), options)
    return replace(recording, notes=(*notes, *recording.notes))


def _counts(values: Array) -> bool:
    return values[0] in (0, 1, 2) and bool((np.diff(values) == 1).all())


def _rises(values: Array) -> bool:
    steps = np.diff(values)
    return bool(steps.size and steps.min() > 0 and np.ptp(steps) < _UNEVEN * steps.mean())


def _positions(table: Table) -> Array:
    """Return the titles after the first as numbers, or nothing if they are words."""
    try:
        return np.array([float(title.replace(",", ".")) for title in table.header[1:]])
    except ValueError:
        return np.empty(0)


def _wide(table: Table, values: Array) -> Recording:
    """A 1D series with a row for each time, and perhaps x in the header."""
    positions = _positions(table)
    return Recording(
        Stored.of(values[:, 1:]).frames({"t": 0, "x": 1}),
        times=table.column(0, complete=True),
        coordinates=[positions] if positions.size and not _counts(positions) else None,
        order="x",
    )


def _long(table: Table, options: Options, cut: bool) -> Content:
    """`cut` says that the last line has no end."""
    names = ["t" if name in TIME_NAMES else name for name in table.names]
    for name in set(names) - {""}:
        if names.count(name) > 1:
            raise InputError(f"Several columns are headed {name!r}. Rename or remove all but one.")
    fields = [
        name
        for index, name in enumerate(names)
        if name not in ("", "t", "x", "y", "z") and not np.isnan(table.values[:, index]).all()
    ]
    name, notes = choose_field(fields, options.field and plain_name(options.field))
    values = table.column(names.index(name))
    axes = [table.column(names.index(name), complete=True) for name in "xyz" if name in names]
    points = np.column_stack([column for column in axes if np.ptp(column) > 0] or axes)
    stamps = table.column(names.index("t"), complete=True) if "t" in names else None
    times, frame = np.unique(0 * points[:, 0] if stamps is None else stamps, return_inverse=True)
    counts = np.bincount(frame)
    if len(counts) > 2 and len(set(counts[:-1])) == 1 and counts[-1] < counts[0]:
        raise InputError(
            f"The last frame, at t = {times[-1]:g}, has {counts[-1]} rows, and the others have "
            f"{counts[0]}. The file is truncated: export it again, or remove that frame."
        )
    if cut and len(set(counts)) > 1:
        raise InputError(
            f"The frames have from {counts.min()} to {counts.max()} rows, and the last line has no "
            "end, so the file seems truncated. Export it again or, if it is whole, end that line."
        )
    rows = np.split(np.argsort(frame, kind="stable"), np.cumsum(counts)[:-1])
    content = _gridded(table, points, values, rows) or _scattered(points, values, rows)
    return replace(content, times=None if stamps is None else times, notes=notes + content.notes)


def _gridded(table: Table, points: Array, values: Array, rows: list) -> Recording | None:
    """Return the samples on the grid of their coordinates, if they fill a fair part of it."""
    lines, places = zip(*(_grid_line(column) for column in points.T), strict=True)
    shape = tuple(map(len, lines))
    if np.prod(shape, dtype=float) > _SPARSEST * max(map(len, rows)):
        return None
    check_frames((len(rows), *shape))
    flat = np.ravel_multi_index(places, shape)

    def frame(index: int) -> Array:
        grid = np.full(shape, np.nan)
        grid.flat[flat[rows[index]]] = values[rows[index]]
        return grid

    for index, own in enumerate(rows):
        kept = frame(index).flat[flat[own]]
        for row in own[~np.isclose(kept, values[own], STORED_ROUNDING, 0, equal_nan=True)][:1]:
            raise InputError(
                f"Line {table.lines[row]} and a later one give different values at the same time "
                "and place. Remove the repeated rows, or add the missing column t, y or z."
            )
    mask = np.bincount(flat, minlength=np.prod(shape)).reshape(shape) > 0
    absent = not mask.all() or any(len(own) < mask.size for own in rows)
    note = "Samples without a row count as missing, or as outside if no frame has them."
    frames, notes = Frames((len(rows), *shape), frame), (note,) * absent
    return Recording(frames, coordinates=lines, mask=None if mask.all() else mask, notes=notes)


def _grid_line(column: Array) -> tuple[Array, Array]:
    """Return the distinct coordinates, but for rounding, and the one that each row has."""
    values, which = np.unique(column, return_inverse=True)
    new = np.append(True, np.diff(values) > STORED_ROUNDING * np.ptp(values))
    return values[new], (np.cumsum(new) - 1)[which]


def _scattered(points: Array, values: Array, rows: list) -> MeshRecording:
    from scipy.spatial import Delaunay

    last: list[Snapshot] = []

    def snapshot(index: int) -> Snapshot:
        own = points[rows[index]]
        if not (last and np.array_equal(last[0].points, own)):
            if own.shape[1] == 1:
                rising = np.argsort(own[:, 0])
                block = ("interval", np.column_stack([rising[:-1], rising[1:]]))
            else:
                shape = "triangle" if own.shape[1] == 2 else "tetrahedron"
                block = (shape, Delaunay(own).simplices)
            last[:] = [Snapshot(own, [block], np.empty(0))]
        return replace(last[0], values=values[rows[index]])

    note = "The points are scattered: the specimen is taken to be their convex hull."
    return MeshRecording(len(rows), snapshot, notes=(note,))
