"""From a line of text to cells, and from a cell to a number."""

import csv
import re

import numpy as np

from ...errors import InputError

_TAIL = 200  # The last lines, which show the delimiter: more than any footer has.
_COMMENTS = ("#", "%", "//", "```")
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?])", re.IGNORECASE)
_MISSING = {"", "na", "n/a", "#n/a", "#nv", "null", "none", "missing"}
EMPTY = " \t,;|\"'"
_SPACED_DECIMAL = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?|nan", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_SPELLING = str.maketrans({"−": "-", "–": "-", "d": "e", "D": "e", "'": None})
# "t = 0.5" or "Frame 3", alone on a line, needs no sign to be a comment.
_CAPTION = re.compile(
    r"((t|time)\s*[=:]|(frame|step)\b[ =:#]*\d+\W+(t|time)\s*[=:]|(time|frame|step) )"
    r"\s*[-+.\d][-+.,\de]*\s*[^\W\d]*[,;|\s\"]*$|(frame|step)\s*[=:]\s*\d+[,;|\s\"]*$",
    re.IGNORECASE,
)


def is_comment(line: str) -> bool:
    line = line.lstrip(' \t"')
    if line.startswith(_COMMENTS):
        return not SPREADSHEET_ERROR.match(line)
    return bool(_CAPTION.match(line))


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    cells = line.split(delimiter)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def find_delimiter(lines: list[str]) -> str | None:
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


def to_number(cell: str) -> float | None:
    """Return a cell's value, NaN if it is empty, or None if it is text."""
    cell = cell.strip()
    if cell.lower() in _MISSING:
        return np.nan
    try:
        return None if "_" in cell else float(cell.translate(_SPELLING).replace(",", "."))
    except ValueError:
        return None


def check_decimal_sign(rows: list[tuple[int, str]], delimiter: str | None) -> None:
    """Refuse commas that may group thousands."""
    commas = (
        (number, cell)
        for number, line in rows
        if "," in line
        for cell in split(line, delimiter)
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
