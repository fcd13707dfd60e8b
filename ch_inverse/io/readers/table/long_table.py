"""A row for each sample. Its time is in a column, or in a comment above the rows of its frame."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....errors import InputError
from ....grid import Array, Indices, Units
from ...arrays.named import TIME_NAMES
from ...delimited import Table
from ...delimited.titles import plain_name
from ...options import Options
from ...recording import Content, choose_field
from .node_rows import on_nodes, points_of
from .stamps import converted, stamped_times, stamps_of


def read_long(table: Table, options: Options, cut: bool) -> Content:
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
    axes = [names.index(letter) for letter in "xyz" if letter in names]
    points, length_unit, length_notes = points_of(table, axes, options)
    stamps, time_unit, time_notes = _row_times(table, names, points, options)
    labels = _repetitions(table, points) if stamps is None else stamps
    times, frame = np.unique(labels, return_inverse=True)
    rows = np.split(np.argsort(frame, kind="stable"), np.cumsum(np.bincount(frame))[:-1])
    _check_last_frame(points, rows, "" if stamps is None else f", at t = {times[-1]:g},", cut)
    content = on_nodes(table, points, rows, lambda index: values[rows[index]])
    if stamps is None and len(rows) > 1:
        time_notes = (f"Read the {len(rows)} blocks of rows, which repeat the points, as frames.",)
    return replace(
        content,
        times=None if stamps is None else times,
        units=Units(length_unit, time_unit),
        notes=(*notes, *length_notes, *time_notes, *content.notes),
    )


def _row_times(
    table: Table, names: list[str], points: Array, options: Options
) -> tuple[Array | None, str | None, tuple[str, ...]]:
    """Return the time of each row, if the file gives it; its unit; and notes."""
    if "t" in names:
        column = names.index("t")
        given = [table.column(column, complete=True)]
        (times,), unit, notes = converted(
            "time", given, [table.units[column]], table=table, options=options
        )
        return times, unit, notes
    stamps = stamps_of(table)
    if 0 not in stamps or (len(stamps) == 1 and _repetitions(table, points).any()):
        return None, None, ()
    times, unit, notes = stamped_times(list(stamps.values()), table, options)
    spans = np.diff([*stamps, len(table.lines)])
    if not spans[-1]:
        notes += (f"No rows follow t = {times[-1]:g}, so the file may be truncated.",)
    return np.repeat(times, spans), unit, ("Took the times from the comments.", *notes)


def _repetitions(table: Table, points: Array) -> Indices:
    """Return the frame of each row: a new one starts where the first point follows a gap."""
    again = (points[1:] == points[0]).all(axis=1) & (points[1:] != points[:-1]).any(axis=1)
    return np.cumsum(np.append(False, again & (np.diff(table.lines) > 1)))


def _check_last_frame(points: Array, rows: Sequence[Indices], when: str, cut: bool) -> None:
    counts = [len(own) for own in rows]
    if len(set(counts[:-1])) == 1 and counts[-1] < counts[0]:
        begun = np.array_equal(points[rows[-1]], points[rows[0][: counts[-1]]])
        if begun or len(counts) > 2:
            raise InputError(
                f"The last frame{when} has {counts[-1]} rows, and the others have {counts[0]}. "
                "The file seems truncated: export it again, or remove that frame."
            )
    if cut and len(set(counts)) > 1:
        raise InputError(
            f"The frames have from {min(counts)} to {max(counts)} rows, and the last line has no "
            "end, so the file seems truncated. Export it again or, if it is whole, end that line."
        )
