"""Tables of numbers as programs, spreadsheets and people write them."""

import csv
import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..grid import Array, Mask

_TAIL = 200  # The last lines, which show the delimiter: more than any footer has.
_COMMENTS = ("#", "%", "//", "```")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?])", re.IGNORECASE)
_MISSING = {"", "na", "n/a", "#n/a", "#nv", "null", "none", "missing"}
_EMPTY = " \t,;|\"'"
_SPACED_DECIMAL = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?|nan", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_SPELLING = str.maketrans({"−": "-", "–": "-", "d": "e", "D": "e", "'": None})
_ALIASES = {"φ": "phi", "points:0": "x", "points:1": "y", "points:2": "z"}


@dataclass(frozen=True)
class Table:
    """Numbers, with NaN where a cell is empty or holds text.

    Attributes:
        header: The title of each column, if there are titles.
        lines: The line of the file that each row came from.
        text: For each column with text in it, the first such row and cell.
    """

    header: list[str]
    values: Array
    lines: list[int]
    text: dict[int, tuple[int, str]] = field(default_factory=dict)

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


def plain_name(title: str) -> str:
    """Return "t" for "T (s)", "t [s]" or "t/s"."""
    name = re.split(r"[(\[/]", title.strip(_EMPTY).lower())[0].strip(" _")
    return _ALIASES.get(name, name)


def parse_table(text: str) -> Table:
    """Find the delimiter, the decimal sign and the header, and read the numbers under it."""
    text = unicodedata.normalize("NFKC", text)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(_EMPTY)]
    body = [entry for entry in lines if not _is_comment(entry[1])]
    if not body:
        raise InputError("The file holds no numbers. Check the path.")
    delimiter = _delimiter([line for _, line in body])
    start = _first_row(body, delimiter)
    above = [
        line for number, line in lines[: start + len(lines) - len(body)] if number < body[start][0]
    ]
    rows = [entry for entry in body[start:] if entry[1] not in above]
    width = len(_split(rows[0][1], delimiter))
    return _numbers(rows, delimiter, _header(above, delimiter, width))


def _is_comment(line: str) -> bool:
    line = line.lstrip(' \t"')
    return line.startswith(_COMMENTS) and not _SPREADSHEET_ERROR.match(line)


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _delimiter(lines: list[str]) -> str | None:
    """Return the delimiter of the rows at the end, where no title is. None is white space."""
    tail = [line for line in lines[-_TAIL:] if re.match(r"""[\s"',;|]*[-+−.]?\d""", line)]
    tail = (tail or lines)[len(tail) // 2 :]
    for sign in ";\t|":
        if sum(sign in line.strip() for line in tail) > len(tail) / 2:
            return None if sign == "\t" and re.search(r"\d +[-+]?\d", tail[-1]) else sign
    if not any("," in line for line in tail):
        return None
    cells = [line.split() for line in tail]
    if not all(_SPACED_DECIMAL.fullmatch(cell) for row in cells for cell in row):
        return ","
    if len(cells[-1]) > 1:
        return None
    if not all("," in line for line in lines):
        return ";"
    if all(_SPACED_DECIMAL.fullmatch(line.strip()) for line in lines):
        raise InputError(
            f"The line {tail[-1].strip()!r} could be one number with a decimal comma, or two "
            "numbers. Write decimals with a point, or add a header."
        )
    return ","


def _number(cell: str) -> float | None:
    """Return a cell's value, NaN if it is empty, or None if it is text."""
    cell = cell.strip()
    if cell.lower() in _MISSING:
        return np.nan
    try:
        return None if "_" in cell else float(cell.translate(_SPELLING).replace(",", "."))
    except ValueError:
        return None


def _first_row(body: list[tuple[int, str]], delimiter: str | None) -> int:
    """Return the first row of data. One with a mistyped cell is data too, and no title."""

    def cells(line: str) -> list[float | None]:
        return [_number(cell) for cell in _split(line, delimiter) if cell]

    last = [cells(line) for _, line in body[-3:]]
    usual_words = min(row.count(None) for row in last)
    for index, (_, line) in enumerate(body):
        row = cells(line)
        words = row.count(None)
        numbers = [value for value in row if value is not None and np.isfinite(value)]
        labels = words == 1 and row[0] is None and not usual_words and len(numbers) > 2
        if labels and (np.diff(numbers) > 0).all():
            continue
        like_data = row[:1] == numbers[:1] and len(row) == len(last[-1])
        if not words or (numbers and (words <= usual_words or len(numbers) > words or like_data)):
            return index
    raise InputError("The file holds no rows of numbers. Check the path.")


def _header(above: list[str], delimiter: str | None, width: int) -> list[str]:
    """Return the line of titles: of those as wide as the table, the one that names most axes."""
    choices = []
    for line in above:
        line = line.lstrip("#%/ ")
        for sign in (delimiter, ",", None):
            bare = re.sub(r"\s*(\([^)]*\)|\[[^\]]*\])", "", line) if sign is None else line
            titles = _split(bare, sign)
            if len(titles) == width or (len(titles) == width - 1 and sign == delimiter and sign):
                choices.append([*titles, ""][:width])
                break

    def known(titles: list[str]) -> int:
        return sum(plain_name(title) in ("t", "time", "x", "y", "z", "phi") for title in titles)

    return max(reversed(choices), key=known, default=[])


def _numbers(rows: list[tuple[int, str]], delimiter: str | None, header: list[str]) -> Table:
    numbers, lines = [number for number, _ in rows], [line for _, line in rows]
    if delimiter != "," or any('"' in line for line in lines):
        _check_decimal_sign(rows, delimiter)
    try:
        plain = lines if delimiter == "," else (line.replace(",", ".") for line in lines)
        return Table(
            header, np.loadtxt(plain, delimiter=delimiter, comments=None, ndmin=2), numbers
        )
    except ValueError:
        pass
    values = np.full((len(rows), len(_split(lines[0], delimiter))), np.nan)
    width, text = values.shape[1], {}
    used = np.zeros(width, dtype=bool)
    last_is_empty = not _split(lines[0], delimiter)[-1]
    for row, line in enumerate(lines):
        cells = _split(re.sub(r"\s#\s.*", "", line), delimiter)
        if len(cells) < width - last_is_empty or any(cells[width:]):
            raise InputError(
                f"Line {numbers[row]} has {len(cells)} values, and line {numbers[0]} has {width}. "
                "The file is truncated or its rows are unequal: correct that line."
            )
        for column, cell in enumerate(cells[:width]):
            used[column] |= bool(cell)
            if (value := _number(cell)) is not None:
                values[row, column] = value
            elif column not in text:
                text[column] = (row, cell)
    return _trimmed(Table(header, values, numbers, text), used)


def _check_decimal_sign(rows: list[tuple[int, str]], delimiter: str | None) -> None:
    """Refuse commas that may group thousands."""
    commas = (
        (number, cell)
        for number, line in rows
        if "," in line
        for cell in _split(line, delimiter)
        if re.search(r"\d,\d", cell)
    )
    if (first := next(commas, None)) is None:
        return
    points = any(re.search(r"\d\.\d", line) for _, line in rows)
    grouped = _GROUPED.fullmatch(first[1]) and all(_GROUPED.fullmatch(cell) for _, cell in commas)
    if points or (grouped and delimiter != ";"):
        raise InputError(
            f"Line {first[0]}: the comma in {first[1]!r} could mark decimals or thousands. "
            "Save the numbers with one decimal sign and no grouping of thousands."
        )


def _trimmed(table: Table, used: Mask) -> Table:
    """Drop the empty columns that a spreadsheet or a closing delimiter leaves at either side."""
    used[[index for index, title in enumerate(table.header) if title]] = True
    first, stop = int(used.argmax()), len(used) - int(used[::-1].argmax())
    text = {column - first: cell for column, cell in table.text.items()}
    return Table(table.header[first:stop], table.values[:, first:stop], table.lines, text)
