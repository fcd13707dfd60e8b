"""A matrix, or several one under another, with or without labels round them."""

from dataclasses import replace

import numpy as np

from ....grid import Array, Units
from ...arrays.axis_order import Clues
from ...arrays.named import TIME_NAMES, from_array
from ...arrays.stored import Stored
from ...delimited import Table
from ...options import Options
from ...recording import Recording
from .stacking import stack_shape
from .stamps import converted, stamped_times, stamps_of

_UNEVEN = 0.1  # Labels rise evenly, to this share of a step.


def read_matrices(table: Table, options: Options) -> Recording:
    values = np.column_stack([table.column(index) for index in range(table.values.shape[1])])
    if table.header and table.names[0] in TIME_NAMES and values.shape[1] > 2:
        return _wide(table, values, options)
    stamps = stamps_of(table)
    unused = stamps.pop(len(values), None)
    shape, notes = stack_shape(table, list(stamps), options)
    values = values.reshape(*shape, -1)
    top, left, label_notes = _labels(values.reshape(-1, *values.shape[-2:])[0], table)
    array = Stored.of(values[..., top:, left:])
    if len(stamps) > 1:
        array = replace(array, names=("t", *[""] * len(shape)))
    # The blocks follow one another, so that time is not the last axis.
    clues = Clues(habit="strict" if len(shape) > 1 else "first")
    if unused and 0 in stamps:
        notes += (f"No rows follow t = {unused.time:g}, so the file may be truncated.",)
    recording = from_array(array, options, clues)
    if len(shape) > 1 and not options.axes:
        order = ",".join(("t" if recording.count > 1 else "") + (recording.order or ""))
        notes += (
            f"Took the blocks, their rows and their columns as {order}. --axes says otherwise.",
        )
        recording = replace(recording, assumed=True)
    if 0 in stamps and len(stamps) == recording.count:
        times, unit, time_notes = stamped_times(list(stamps.values()), table, options)
        recording = replace(recording, times=times, units=Units(None, unit))
        notes += ("Took the times from the comments.", *time_notes)
    return replace(recording, notes=(*notes, *label_notes, *recording.notes))


def _labels(values: Array, table: Table) -> tuple[int, int, list[str]]:
    """Return how many of a matrix's first rows and columns are labels, and notes."""
    if min(values.shape) <= 3:
        return 0, 0, []
    height, width = values.shape
    notes = []
    if (np.isnan(values[0, 0]) or _counts(values[0])) and _counts(values[0, 1:]):
        values = values[1:]
        notes.append("Left out the first row, which numbers the columns.")
    if _counts(values[:, 0]):
        values = values[:, 1:]
        notes.append("Left out the first column, which numbers the rows.")
    if np.isnan(values[0, 0]) and _rises(values[0, 1:]) and _rises(values[1:, 0]):
        values = values[1:, 1:]
        notes.append("Left out the first row and column, which are labels.")
    elif any(table.names[:1]) and _rises(values[:, 0]) and _rises(_positions(table)):
        values = values[:, 1:]
        notes.append("Left out the first column, which labels the rows.")
    return height - values.shape[0], width - values.shape[1], notes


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


def _wide(table: Table, values: Array, options: Options) -> Recording:
    """A 1D series with a row for each time, and perhaps x in the header."""
    positions = _positions(table)
    given = [table.column(0, complete=True)]
    (times,), unit, _ = converted("time", given, table.units[:1], table=table, options=options)
    return Recording(
        Stored.of(values[:, 1:]).frames({"t": 0, "x": 1}),
        times=times,
        coordinates=[positions] if positions.size and not _counts(positions) else None,
        order="x",
        units=Units(None, unit),
    )
