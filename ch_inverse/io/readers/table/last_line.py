"""The signs that a text file was cut short. It has no length of its own to be held to."""

import re
from itertools import chain

from ....errors import InputError
from ....files.guard import truncated
from ...delimited import Table
from ...delimited.separators import split

_COMPARED = 200  # The last rows, which show how the numbers of the last column are written.
_MANY = 8  # So many numbers show their usual length,
_LOST = 3  # and rounding seldom leaves one this many digits shorter than all of them.


def check_node_count(table: Table) -> None:
    """Refuse a table with fewer rows than COMSOL's header gives."""
    for line in table.remarks.get(0, ()):
        found = re.fullmatch(r'"?% Nodes\W+(\d{1,18})\W*', line)
        if found and len(table.lines) < int(found[1]):
            raise truncated(
                f"its header gives {found[1]} nodes, and it has {len(table.lines)} rows"
            )


def last_line_notes(text: str, table: Table) -> tuple[str, ...]:
    """Return a note if the last line has no end, and refuse if its last number is cut."""
    if text.endswith("\n"):
        return ()
    if table.lines[-1] == text.count("\n") + 1 and not text[-1].isspace():
        lines = text.rsplit("\n", _COMPARED)[-_COMPARED:]
        back = (table.lines[-1] - number for number in table.lines[-_COMPARED:])
        *rows, (*before, last) = (
            split(lines[-1 - n], table.delimiter) for n in back if n < len(lines)
        )
        above, around = [row[-1] for row in rows], [*chain(*rows[-_MANY:]), *before]
        if any(others and _is_cut(last, others) for others in (above, around)):
            raise InputError(
                f"The last line has no end, and its last value, {last[:40]!r}, is shorter than "
                "those before it, so the file seems truncated. Export it again or, if it is whole, "
                "end that line."
            )
    return ("The last line has no end. If the file was cut short, rows or digits are lacking.",)


def _is_cut(last: str, others: list[str]) -> bool:
    def decimals(cell: str) -> int:
        return len(cell.replace(",", ".").partition(".")[2])

    if last.strip("+-").isalpha():
        return False
    lengths = set(map(decimals, others))
    padded = any(re.search(r"[.,]\d+0($|[eEdD])", cell) for cell in others)
    if padded and len(lengths) == 1:  # Only a fixed format keeps zeros at the end.
        return decimals(last) < min(lengths)
    return len(others) >= _MANY and decimals(last) <= min(lengths) - _LOST
