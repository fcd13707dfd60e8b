"""The times of frames, from a file of their own."""

from pathlib import Path

import numpy as np

from ...errors import InputError, listed
from ...files.guard import reading
from ...files.text import read_text
from ...grid import Array
from ..arrays.named import TIME_NAMES
from ..delimited import parse_table
from ..options import Options, PathLike
from ..readers import read_file, reader_of
from ..recording import Recording
from ..units import unit_name


def read_times(given: PathLike) -> tuple[Array, str | None]:
    """Return one row or column of numbers, or a table's column named as time; and its unit."""
    path = Path(given)
    with reading(path):
        if reader_of(path) == "npy":
            content = read_file(path, Options())
            if not isinstance(content, Recording) or content.count > 1:
                raise InputError("The times must be an array with one axis. Save them alone.")
            return np.array(content.frames.read(0), dtype=float), None
        table = parse_table(read_text(path))
        named = [index for index, name in enumerate(table.names) if name in TIME_NAMES]
        rows, columns = table.values.shape
        if named or (columns == 1 and table.names not in (["frame"], ["index"])):
            index = named[0] if named else 0
            unit = unit_name(table.units[index]) if table.units else None
            return table.column(index, complete=True), unit
        if rows == 1:
            return np.hstack([table.column(index, complete=True) for index in range(columns)]), None
        found = f" ({listed(table.header)})" if table.header else ""
        raise InputError(
            f"No column of {columns}{found} is plainly the time. Head the right one 't'."
        )
