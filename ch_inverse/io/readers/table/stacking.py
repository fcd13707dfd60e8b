"""Whether the gaps between the rows of a matrix part it into frames.

Gaps at even intervals do, and others are stray. Where both could be, the options must tell.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ....errors import InputError
from ...delimited import Table
from ...options import Options

_PATTERN = 3  # So many equal blocks are no accident.


def stack_shape(
    table: Table, timed: Sequence[int], options: Options
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """Return the shape that the rows take, and notes. `timed` are the rows with a time above.

    It is (rows,) for one matrix, (blocks, rows) for a stack, or (volumes, slices, rows).
    """
    rows, columns = table.values.shape
    gaps, told = _gaps(table), _told(options, columns)
    if len(timed) > 1:
        return _timed_shape(table, timed, gaps), ()
    counted = None if options.times is None or options.several else len(options.times)
    if not gaps or told is False or (counted == rows and not told):
        return (rows,), ()
    has_times = options.dt is not None or options.times is not None
    series = has_times and not options.several  # The times are for the frames of this file.
    height = _period(gaps, rows)
    count, heights = rows // height, np.diff([0, *gaps, rows]).tolist()
    must_be_stack = told or (series and options.dimension is not None) or counted == count
    if count > 1 and (must_be_stack or (count >= _PATTERN and has_times)):
        note = (
            f"Read {count} matrices of {height} × {columns}, parted by blank or comment lines. "
            "If the rows are one matrix, give --axes x,y or --axes t,x."
        )
        return _with_volumes(gaps, rows, height, options), (note,)
    if must_be_stack:
        raise _unequal(table, [0, *gaps], heights)
    usual, often = Counter(heights).most_common(1)[0]
    alike = max(count, often if usual > 1 and often > len(heights) / 2 else 1)
    if alike >= _PATTERN or (alike > 1 and options.dimension is None):
        sizes = ", ".join(map(str, heights[:6])) + ", …" * (len(heights) > 6)
        raise InputError(
            f"Blank or comment lines part the rows into blocks of {sizes}. If each block is a "
            f"frame, give --axes t,x,y{'' if has_times else ', and --dt or --times'}. If all are "
            "one matrix, give --axes x,y or --axes t,x."
        )
    return (rows,), (f"Read the {rows} rows as one matrix, across the blank or comment lines.",)


def _told(options: Options, columns: int) -> bool | None:
    """Return whether the options ask for more axes than one matrix has, if they tell."""
    own = 1 + (columns > 1)
    if options.axes:
        return len(options.axes) > own
    dimension = options.dimension
    return None if dimension in (None, own) else (dimension or 0) > own


def _gaps(table: Table) -> dict[int, int]:
    """Return the number of lines above each row that has more than all the others have."""
    skipped = np.diff(table.lines) - 1
    wider = np.flatnonzero(skipped > skipped.min(initial=table.lines[-1]))
    return {int(index) + 1: int(skipped[index]) for index in wider}


def _period(gaps: dict[int, int], rows: int) -> int:
    """Return the least height of equal blocks that all start after a gap."""
    even = (
        n for n in gaps if n > 1 and rows % n == 0 and all(m in gaps for m in range(n, rows, n))
    )
    return next(even, rows)


def _with_volumes(
    gaps: dict[int, int], rows: int, height: int, options: Options
) -> tuple[int, ...]:
    """Wider gaps at even intervals part volumes, whose slices the others part."""
    least = min(gaps[row] for row in range(height, rows, height))
    size = _period({row: width for row, width in gaps.items() if width > least}, rows)
    plain = rows // size >= _PATTERN and not options.dimension
    spatial = len(options.axes) == 4 if options.axes else options.dimension == 3
    if size < rows and size % height == 0 and (plain or spatial):
        return rows // size, size // height, height
    return rows // height, height


def _timed_shape(table: Table, timed: Sequence[int], gaps: dict[int, int]) -> tuple[int, ...]:
    rows, starts = len(table.lines), sorted({0, *timed})
    heights = np.diff([*starts, rows]).tolist()
    if len(set(heights)) > 1:
        raise _unequal(table, starts, heights)
    size, height = heights[0], _period(gaps, rows)
    return (len(starts), size // height, height) if height < size else (len(starts), size)


def _unequal(table: Table, starts: Sequence[int], heights: list[int]) -> InputError:
    usual = Counter(heights).most_common(1)[0][0]
    odd = next((n for n, height in enumerate(heights) if height != usual), 0)
    short_end = odd == len(heights) - 1 and heights[odd] < usual
    cure = "The file seems truncated: export it again, or remove that block."
    return InputError(
        f"The frames are unequal: the block from line {table.lines[starts[odd]]} has "
        f"{heights[odd]} rows, and another has {usual}. {cure if short_end else 'Correct it.'}"
    )
