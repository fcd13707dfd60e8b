"""The sections of a .msh file, as numbers in text or in binary.

Gmsh itself is not asked to read one: it runs any file that turns out to be a script.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InputError
from ...files.guard import not_read, truncated

_HEADING = re.compile(rb"^(?:\xef\xbb\xbf)?[ \t]*\$(\w*)[^\n]*\n?", re.MULTILINE)
_SAVE = "Open it in Gmsh, and save it in format 4.1."


class Section:
    """Hands out a section's numbers in turn, and never more than it holds.

    A kind is "int", "size" or "double". `order` is that of the bytes, or None for text.
    """

    def __init__(self, name: str, body: bytes, order: str | None, size: int) -> None:
        self.name, self.binary, self._place = name, order is not None, 0
        self._types = {"int": f"{order}i4", "size": f"{order}i{size}", "double": f"{order}f8"}
        self._body: Any = body
        if not self.binary:
            # In binary, a negative count announces what this word does in text.
            self._body = np.fromstring(body.replace(b"Affine", b"-1").strip(), sep=" ")

    def table(self, rows: int, *columns: tuple[str, int]) -> list[Any]:
        """Return an array of (rows, width) for each (kind, width) that a row consists of."""
        if self.binary:
            row = np.dtype([(f"f{n}", self._types[x], (w,)) for n, (x, w) in enumerate(columns)])
            start = self._advance(rows, row.itemsize)
            stored = np.frombuffer(self._body, row, rows, start)
            parts = [stored[name] for name in row.names or ()]
        else:
            ends = np.cumsum([width for _, width in columns]).tolist()
            start = self._advance(rows, ends[-1])
            stored = self._body[start : self._place].reshape(rows, ends[-1])
            parts = np.split(stored, ends[:-1], axis=1)
        with np.errstate(invalid="ignore"):
            kinds = (float if kind == "double" else int for kind, _ in columns)
            return [part.astype(kind) for part, kind in zip(parts, kinds, strict=True)]

    def take(self, kind: str, count: int) -> Any:
        return self.table(count, (kind, 1))[0].ravel()

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def rest(self) -> list[int]:
        """Return all the whole numbers that are left."""
        return self.take(
            "int", (len(self._body) - self._place) // (4 if self.binary else 1)
        ).tolist()

    def first_line(self) -> int:
        """Return the count that begins a section of format 2, in text even in a binary file."""
        if not self.binary:
            return self.one("size")
        self._place = self._body.index(b"\n") + 1
        return int(self._body[: self._place])

    def check_room(self, count: int) -> None:
        """Refuse a count of nodes or elements of which the section cannot even hold the tags."""
        if not 0 <= count <= len(self._body) - self._place:
            raise self.too_short(count)

    def check_end(self) -> None:
        left = self._body[self._place :]
        if len(left.strip() if self.binary else left):
            raise self.too_long()

    def too_short(self, count: int) -> InputError:
        return truncated(f"${self.name} declares {count:,} entries, and holds fewer")

    def too_long(self) -> InputError:
        return InputError(f"${self.name} holds more than it declares. Save the mesh again.")

    def _advance(self, rows: int, width: int) -> int:
        start = self._place
        if not 0 <= rows * width <= len(self._body) - start:
            raise self.too_short(rows)
        self._place += rows * width
        return start


def read_sections(data: bytes, names: tuple[str, ...]) -> tuple[str, list[Section]]:
    """Return the version of the format, and the sections that have one of these names."""
    found = _split(data)
    name, body = next((each for each in found if each[0] != "Comments"), ("", b""))
    if name in ("NOD", "NOE"):
        raise not_read("a mesh in Gmsh's format 1", _SAVE)
    if name != "MeshFormat":
        raise InputError(
            "This is not a Gmsh mesh: it does not begin with $MeshFormat. If it is a script, mesh "
            "it with `gmsh -2` or `gmsh -3`. If it is another program's, convert it."
        )
    line, _, one = body.partition(b"\n")
    version, binary, size = line.decode("latin-1").split()[:3]
    if version.partition(".")[0] not in ("2", "4"):
        raise not_read(f"a mesh in Gmsh's format {version[:8]}", _SAVE)
    order = None if binary == "0" else "<" if one.startswith(b"\1") else ">"
    in_text = ("Periodic",) if version.startswith("2") else ()
    return version, [
        Section(name, body, None if name in in_text else order, int(size))
        for name, body in found
        if name in names
    ]


def _split(data: bytes) -> Iterator[tuple[str, bytes]]:
    place = 0
    while heading := _HEADING.search(data, place):
        name = heading[1].decode()
        closing = f"$End{name}" if name not in ("NOD", "NOE") else "$END"
        if (end := data.find(closing.encode(), heading.end())) < 0:
            raise InputError(
                f"This is not a whole Gmsh file: ${name[:40]} has no end. Copy or save it again."
            )
        yield name, data[heading.end() : end]
        place = end + len(closing)
