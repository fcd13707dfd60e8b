"""A walk through a legacy VTK file, which checks that each section holds what it declares."""

import re

import numpy as np

from ....files.guard import not_read, truncated
from ....files.limits import check_frames
from .declared import check_components, check_memory, not_a_data_set, skip_numbers

_WORD = re.compile(rb"\s*(\S*)")
_LINE = re.compile(rb"[^\n]*\n?")
_NUMBER = re.compile(rb"nan|inf|[\d.]+(?:e[-+]?\d*)?", re.IGNORECASE)
_HEAD = re.compile(rb"# vtk DataFile Version *(\d*).*\n.*\n")
_METADATA = re.compile(rb"\s*metadata.*\n", re.IGNORECASE)
_DATA_SETS = ("structured_", "rectilinear_grid", "unstructured_grid", "polydata")
_CELL_LISTS = ("cells", "vertices", "lines", "polygons", "triangle_strips")
_COMPONENTS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6}
_COMPONENTS |= dict.fromkeys(("global_ids", "pedigree_ids", "edge_flags"), 1)
_BITS = {"bit": 1, "char": 8, "short": 16, "int": 32, "vtkidtype": 32, "float": 32}
_BITS |= dict.fromkeys(("long", "vtktypeint64", "vtktypeuint64", "double"), 64)
_TAIL = 2**12  # The bytes before a file's last number that show how its numbers are written.


def check_legacy(data: bytes) -> tuple[str, ...]:
    """Refuse a file that ends early or is beyond the limits, and return notes."""
    head = _HEAD.match(data)
    if not head:
        raise truncated("it ends in its header")
    walk = _Walk(data, head.end(), int(head[1] or 0))
    walk.binary = walk.word().startswith("binary")
    if walk.word() == "field":
        raise not_read("field data alone, without a grid or mesh", "Export φ on its grid or mesh.")
    if not (kind := walk.word()).startswith(_DATA_SETS):
        raise not_a_data_set(kind.upper()) if walk.more() else truncated("it ends in its header")
    while walk.more():
        walk.section(walk.word())
    check_memory(walk.size)
    return tuple(walk.notes)


class _Walk:
    """A place in a file. `size` is the bytes that the arrays before it take in memory."""

    def __init__(self, data: bytes, place: int, version: int) -> None:
        self.data, self.place, self.version = data, place, version
        self.binary, self.tuples, self.size = False, 0, 0
        self.notes: list[str] = []

    def more(self) -> bool:
        return bool(self._next(_WORD)[1])

    def word(self) -> str:
        match = self._next(_WORD)
        if not match[1]:
            raise truncated("it ends in the heading of a section")
        self.place = match.end()
        return match[1].decode("latin-1").lower()

    def count(self) -> int:
        if (number := int(self.word())) < 0:
            raise ValueError(f"a count of {number}")
        return number

    def samples(self, axes: int = 1) -> int:
        """Return the number of points, cells or tuples that follows, as one count an axis."""
        shape = [self.count() for _ in range(axes)]
        check_frames((1, *shape))
        return shape[0]

    def section(self, key: str) -> None:
        colour = "unsigned_char" if self.binary else "float"
        if key in ("origin", "spacing", "aspect_ratio"):
            for _ in range(3):
                self.word()
        elif key == "dimensions":
            self.samples(3)
        elif key == "extent":
            ends = [(int(self.word()), int(self.word())) for _ in range(3)]
            check_frames((1, *(high - low + 1 for low, high in ends)))
        elif key in ("point_data", "cell_data"):
            self.tuples = self.samples()
        elif key in ("points", "blanking") or key[1:].startswith("_coordinate"):
            self.array(self.samples(), 3 if key == "points" else 1, self.word())
        elif key == "cell_types":
            self.array(self.samples(), 1, "int")
        elif key in _CELL_LISTS:
            self.cells(self.samples(), self.count())
        elif key == "field":
            self.word()
            for _ in range(self.count()):
                if self.word() != "null_array":
                    components = self.count()
                    self.array(self.samples(), components, self.word())
        elif key == "scalars":
            _, kind, third = self.word(), self.word(), self.word()
            if (self.word() if third.isdigit() else third) != "lookup_table" and self.more():
                raise ValueError("SCALARS without a line LOOKUP_TABLE")
            self.word()
            self.array(self.tuples, int(third) if third.isdigit() else 1, kind)
        elif key in _COMPONENTS:
            self.word()
            self.array(self.tuples, _COMPONENTS[key], self.word())
        elif key in ("texture_coordinates", "color_scalars"):
            self.word()
            self.array(self.tuples, self.count(), colour if key[0] == "c" else self.word())
        elif key == "lookup_table":
            self.word()
            self.array(self.samples(), 4, colour)
        else:
            self.word()  # A keyword at the very end was cut.
            raise ValueError(f"{key[:20]!r} where a section should begin")

    def cells(self, count: int, size: int) -> None:
        if self.version >= 5:
            for length in (count, size) if count else ():
                self.word()
                self.array(length, 1, self.word())
            return
        stored = self.data[self.array(size, 1, "int")]
        entries = (
            np.frombuffer(stored, ">i4") if self.binary else np.fromstring(stored, int, sep=" ")
        )
        # Each cell is the number of its points, and then those.
        alike = size and size == count * (entries[0] + 1)
        if alike and (entries[:: entries[0] + 1] == entries[0]).all():
            return
        place, sizes = 0, entries.tolist()
        while place < size and sizes[place] >= 0:
            place += sizes[place] + 1
        if place != size:
            raise ValueError("a cell has more points than the list of cells holds")

    def array(self, tuples: int, components: int, kind: str) -> slice:
        """Pass an array, and return where its values lie."""
        count = tuples * check_components(components)
        plain = kind.removeprefix("un").removeprefix("signed_")
        bits = next((_BITS[name] for name in _BITS if plain.startswith(name)), 0)
        if not bits and kind not in ("string", "utf8_string", "variant") and self.more():
            raise not_read(f"an array of the type {kind[:20]!r}", "Save it as float or double.")
        if count and (self.binary or "string" in kind):
            self._line()
        start = self.place
        if "string" in kind:
            found = next((n for n in range(count) if not self._string()), count)
        elif self.binary and bits:
            found = min(count, 8 * (len(self.data) - start) // bits)
            self.place += -(-count * bits // 8)
        else:
            words = 2 if kind == "variant" else 1
            found, self.place = skip_numbers(self.data, start, words * count)
            found //= words
        if found < count:
            raise truncated(f"it ends after {found:,} of an array's {count:,} values")
        if count and not self.binary and self.place == len(self.data):
            self._check_last_number(self.data[max(start, self.place - _TAIL) :])
        self.size += count * bits // 8
        values = slice(start, self.place)
        self._metadata(components)
        return values

    def _check_last_number(self, tail: bytes) -> None:
        """A last number with no blank after it may be cut, and the ones before may show that."""
        if tail[-1:].isspace():
            return
        *others, last = map(len, _NUMBER.findall(tail) or [tail])
        closed = [line.endswith(b" ") for line in tail.splitlines()[1:-1]]
        if last < min(others[1:], default=0) or (closed and all(closed)):
            raise truncated(
                "its last number ends unlike all the others (if it is whole, add a line break)"
            )
        self.notes.append(
            "The file ends without a line break, so its last number may be cut short."
        )

    def _string(self) -> bool:
        """Pass a string, if it is there. In binary, its first two bits say how long its size is."""
        if not self.binary or self.place >= len(self.data):
            return bool(self._line())
        width = 8 >> (self.data[self.place] >> 6)
        size = int.from_bytes(self.data[self.place : self.place + width]) % 2 ** (8 * width - 2)
        self.place += width + size
        return self.place <= len(self.data)

    def _metadata(self, components: int) -> None:
        if not (match := _METADATA.match(self.data, self.place)):
            return
        self.place = match.end()
        while words := self._line().lower().split():
            for _ in range(components if words[0] == b"component_names" else 0):
                self._line()
            if words[0] == b"data" and len(words) > 2 and int(words[1]) > len(self.data):
                raise truncated(f"an array's metadata declare {int(words[1]):,} values")

    def _line(self) -> bytes:
        match = self._next(_LINE)
        self.place = match.end()
        return match[0]

    def _next(self, pattern: re.Pattern[bytes]) -> re.Match[bytes]:
        match = pattern.match(self.data, self.place)
        assert match  # Both patterns match an empty text too.
        return match
