"""Tables of numbers as programs, spreadsheets and people write them."""

import re
import unicodedata
from bisect import bisect
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import InputError
from ...grid import Array, Mask
from .separators import (
    EMPTY,
    SPREADSHEET_ERROR,
    check_decimal_sign,
    find_delimiter,
    is_comment,
    split,
    to_number,
)
from .titles import AXES, find_header, plain_name


@dataclass(frozen=True)
class Table:
    """Numbers, with NaN where a cell is empty or holds text.

    Attributes:
        header: The title of each column, if there are titles.
        units: The unit in or under each title, as it is written, or "".
        lines: The line of the file that each row came from.
        text: For each column with text in it, the first such row and cell.
        remarks: The comments and titles above each row that has any, or after the last.
        delimiter: What parts the cells. None is white space.
    """

    header: list[str]
    units: list[str]
    values: Array
    lines: list[int]
    text: dict[int, tuple[int, str]] = field(default_factory=dict)
    remarks: dict[int, list[str]] = field(default_factory=dict)
    delimiter: str | None = None

    @property
    def names(self) -> list[str]:
        return [plain_name(title) for title in self.header]

    def column(self, index: int, complete: bool = False) -> Array:
        """Return a column, which must hold numbers and, if `complete`, have no gaps."""
        if index in self.text:
            row, cell = self.text[index]
            raise InputError(
                f"Line {self.lines[row]}, column {index + 1}: {cell[:40]!r} is not a number. "
                "Correct it, or start the line with # to skip it."
            )
        values = self.values[:, index]
        if complete and not np.isfinite(values).all():
            line = self.lines[int(np.argmin(np.isfinite(values)))]
            raise InputError(f"Line {line} has no value in column {index + 1}. Fill it in.")
        return values


def parse_table(text: str) -> Table:
    """Find the delimiter, the decimal sign and the header, and read the numbers under it."""
    text = unicodedata.normalize("NFKC", text)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(EMPTY)]
    body = [entry for entry in lines if not is_comment(entry[1])]
    if not body:
        raise InputError("The file holds no numbers. Check the path.")
    delimiter = find_delimiter([line for _, line in body])
    start = _first_row(body, delimiter)
    above = [
        line for number, line in lines[: start + len(lines) - len(body)] if number < body[start][0]
    ]
    titles = set(above)
    rows = [entry for entry in body[start:] if entry[1] not in titles]
    header, units = find_header(above, delimiter, len(split(rows[0][1], delimiter)))
    table = _numbers(rows, delimiter, header, units)
    remarks: dict[int, list[str]] = {}
    taken = set(table.lines)
    for number, line in lines:
        if number not in taken:
            remarks.setdefault(bisect(table.lines, number), []).append(line)
    return replace(table, remarks=remarks, delimiter=delimiter)


def _first_row(body: list[tuple[int, str]], delimiter: str | None) -> int:
    """Return the first row of data. One with a mistyped cell is data too, and no title."""

    def cells(line: str) -> list[float | None]:
        return [to_number(cell) for cell in split(line, delimiter) if cell]

    last = [cells(line) for _, line in body[-3:]]
    usual_words = min(row.count(None) for row in last)
    headed = False
    for index, (_, line) in enumerate(body):
        row, texts = cells(line), [cell for cell in split(line, delimiter) if cell]
        words = row.count(None)
        numbers = [value for value in row if value is not None and np.isfinite(value)]
        if words == 1 and numbers and len(row) == len(last[-1]):
            word = texts[row.index(None)]
            if SPREADSHEET_ERROR.match(word) or (headed and re.search(r"\b\d|\d\b", word)):
                return index
        labels = words == 1 and row[0] is None and not usual_words and len(numbers) > 2
        if labels and (np.diff(numbers) > 0).all():
            continue
        like_data = row[:1] == numbers[:1] and len(row) == len(last[-1])
        if not words or (numbers and (words <= usual_words or len(numbers) > words or like_data)):
            return index
        headed |= len(row) == len(last[-1]) and any(plain_name(text) in AXES for text in texts)
    raise InputError("The file holds no rows of numbers. Check the path.")


def _numbers(
    rows: list[tuple[int, str]], delimiter: str | None, header: list[str], units: list[str]
) -> Table:
    numbers, lines = [number for number, _ in rows], [line for _, line in rows]
    if delimiter != "," or any('"' in line for line in lines):
        check_decimal_sign(rows, delimiter)
    try:
        plain = lines if delimiter == "," else (line.replace(",", ".") for line in lines)
        values = np.loadtxt(plain, delimiter=delimiter, comments=None, ndmin=2)
        return Table(header, units, values, numbers)
    except ValueError:
        pass
    values = np.full((len(rows), len(split(lines[0], delimiter))), np.nan)
    width, text = values.shape[1], {}
    used = np.zeros(width, dtype=bool)
    last_is_empty = not split(lines[0], delimiter)[-1]
    for row, line in enumerate(lines):
        cells = split(re.sub(r"\s#\s.*", "", line), delimiter)
        if len(cells) < width - last_is_empty or any(cells[width:]):
            raise InputError(
                f"Line {numbers[row]} has {len(cells)} values, and line {numbers[0]} has {width}. "
                "The file is truncated or its rows are unequal: correct that line."
            )
        for column, cell in enumerate(cells[:width]):
            used[column] |= bool(cell)
            if (value := to_number(cell)) is not None:
                values[row, column] = value
            elif column not in text:
                text[column] = (row, cell)
    return _trimmed(Table(header, units, values, numbers, text), used)


def _trimmed(table: Table, used: Mask) -> Table:
    """Drop the empty columns that a spreadsheet or a closing delimiter leaves at either side."""
    used[[index for index, title in enumerate(table.header) if title]] = True
    first, stop = int(used.argmax()), len(used) - int(used[::-1].argmax())
    text = {column - first: cell for column, cell in table.text.items()}
    kept = slice(first, stop)
    return Table(table.header[kept], table.units[kept], table.values[:, kept], table.lines, text)
