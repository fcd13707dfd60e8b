"""CSV and other text: matrices, a row for each sample, or a row a node and a column a time."""

import re
from dataclasses import replace
from pathlib import Path

from ....errors import InputError, listed
from ....files.guard import not_read
from ....files.text import read_text
from ...delimited import Table, parse_table
from ...options import Options
from ...recording import Content
from .last_line import check_node_count, last_line_notes
from .long_table import read_long
from .matrices import read_matrices
from .stamps import stamps_of
from .time_columns import read_time_columns

_MOST_COLUMNS = 5  # A tall table of no more is likely to be t, x, y, z and φ, and no matrix.
_SECTIONS = re.compile(r"\n% (Grid|Coordinates) *\n")


def read(path: Path, options: Options) -> list[Content]:
    text = read_text(path)
    if "\n% Data" in text and _SECTIONS.search(f"\n{text}"):
        raise not_read(
            "COMSOL's grid or sectionwise layout", "Export it with the data format Spreadsheet."
        )
    table = parse_table(text)
    check_node_count(table)
    notes = last_line_notes(text, table)
    movies = read_time_columns(table, options) or [_one_movie(table, options, cut=bool(notes))]
    return [replace(movie, notes=(*movie.notes, *notes)) for movie in movies]


def _one_movie(table: Table, options: Options, cut: bool) -> Content:
    rows, columns = table.values.shape
    if "x" in table.names:
        return read_long(table, options, cut)
    timed = len(stamps_of(table)) > 1
    letters = (options.axes or "").replace("t", "" if timed else "t")
    if letters and columns == len(letters) + 1 < rows / 2:
        named = replace(table, header=[*letters, "phi"], units=table.units or [""] * columns)
        return read_long(named, replace(options, field=None), cut)
    if 2 <= columns <= _MOST_COLUMNS and rows > 2 * columns and not options.axes:
        titles = f" ({listed(table.header)})" if table.header else ""
        raise InputError(
            f"The table has {columns} columns{titles}, and none is headed x. Head them t, x, y, z "
            "and phi, or name those before the last with --axes, as in "
            f"--axes {'x,y' if timed else 't,x,y'}."
        )
    return read_matrices(table, options)
