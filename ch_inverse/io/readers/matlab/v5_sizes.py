"""The sizes that a MATLAB v5 file declares. SciPy allocates them all before it reads a byte."""

import math
import struct
import zlib
from pathlib import Path
from typing import IO

from ....errors import InputError
from ....files.guard import truncated
from ....files.limits import MAX_FRAMES, check_bytes
from .workspace import DEEPEST, MOST_ELEMENTS, too_deep, too_many

_HEADER = 128  # Bytes before the first variable.
_MATRIX, _COMPRESSED = 14, 15  # Types of elements,
_CELL, _STRUCTS, _SPARSE, _OPAQUE = 1, (2, 3), 5, 17  # and classes of arrays.
_MOST_PACKED = 1032  # Deflate shrinks no data by more.
_MOST_PARTS = 7  # Of an array, apart from those it holds: a complex sparse one has so many.
_MOST_AXES = 64  # NumPy's limit.
_CHUNK = 2**16  # Bytes that are unpacked at a time.


def check_sizes(path: Path) -> None:
    """Refuse a file that declares more than it holds, or than the limits allow."""
    size = path.stat().st_size
    with path.open("rb") as file:
        tally = _Tally("<" if file.read(_HEADER).endswith(b"IM") else ">")
        while (start := file.tell()) < size:
            tag = file.read(8)
            kind, count = struct.unpack(f"{tally.order}2I", tag.ljust(8, b"\0"))
            if start + 8 + count > size:
                raise truncated(f"a variable goes on beyond the {size:,} bytes that there are")
            stream = _Elements(file, packed=kind == _COMPRESSED)
            inner = count
            if kind == _COMPRESSED:
                kind, inner = struct.unpack(f"{tally.order}2I", stream.read(8))
                if inner > _MOST_PACKED * count:
                    raise _overstated(inner, "bytes")
            if kind == _MATRIX:
                tally.array(stream, inner, 0)
            file.seek(start + 8 + count)


class _Elements:
    """The bytes of one variable. What is skipped is unpacked only if more is read after it."""

    def __init__(self, file: IO[bytes], packed: bool) -> None:
        self.file, self.unpacker = file, zlib.decompressobj() if packed else None
        self.buffer, self.place = b"", 0

    def skip(self, count: int) -> None:
        self.place += count

    def read(self, count: int) -> bytes:
        while self.place + count > len(self.buffer):
            used = min(self.place, len(self.buffer))
            self.buffer, self.place = self.buffer[used:] + self._more(), self.place - used
        self.place += count
        return self.buffer[self.place - count : self.place]

    def _more(self) -> bytes:
        unpacker = self.unpacker
        data = (unpacker and unpacker.unconsumed_tail) or self.file.read(_CHUNK)
        more = unpacker.decompress(data, _CHUNK) if unpacker else data
        if not more and (not data or (unpacker and unpacker.eof)):
            raise truncated("a variable ends before all its elements")
        return more


class _Tally:
    """Adds up what the arrays would take in memory."""

    def __init__(self, order: str) -> None:
        self.order, self.bytes, self.elements = order, 0, 0

    def array(self, stream: _Elements, room: int, depth: int) -> None:
        """Pass over an array of `room` bytes, and over all those that it holds."""
        if depth > DEEPEST:
            raise too_deep()
        left, declared = room, None
        head: list[tuple[int, tuple[int, ...]]] = []  # The bytes and numbers of its own parts.
        while left >= 8 and len(head) < _MOST_PARTS and declared != 0:
            kind, count = struct.unpack(f"{self.order}2I", tag := stream.read(8))
            small = kind >> 16  # Up to four bytes of data share the tag, with their count.
            kind, count = (kind & 0xFFFF, 0) if small else (kind, count)
            if count > left - 8:
                raise _overstated(count, "bytes")
            left -= 8 + count + -count % 8
            if kind == _MATRIX:
                declared = (self._count(head, room) if declared is None else declared) - 1
                self.array(stream, count, depth + 1)
            else:
                wanted = min(count, 4 * _MOST_AXES)
                data = tag[4:] if small else stream.read(wanted)
                stream.skip(count - wanted)
                numbers = struct.unpack_from(f"{self.order}{len(data) // 4}I", data)
                head.append((small or count, numbers))
            stream.skip(-count % 8)
        if head and declared is None:
            self._count(head, room)
        stream.skip(left)

    def _count(self, head: list[tuple[int, tuple[int, ...]]], room: int) -> int:
        """Add an array, given its class, shape, name and data. Return how many arrays it holds."""
        kind = head[0][1][0] & 0xFF
        size = 1 if kind in (_SPARSE, _OPAQUE) else math.prod(head[1][1])
        fields = int(kind == _CELL)
        if kind in _STRUCTS:  # These end with the length of a field's name, and all the names.
            fields = head[-1][0] // max(head[-2][1][0], 1)
        if kind in (_CELL, *_STRUCTS):
            self.elements += size * max(fields, 1)
            if size > MAX_FRAMES or self.elements > MOST_ELEMENTS:
                raise too_many(self.elements)
        self.bytes += max(8 * size, sum(count for count, _ in head))
        check_bytes(self.bytes)
        if (8 * size * fields if kind in (_CELL, *_STRUCTS) else size) > room:
            raise _overstated(size, "values")
        return max(size * fields, 1)


def _overstated(count: int, what: str) -> InputError:
    return InputError(
        f"The file is damaged: an array declares {count:,} {what}, more than the file holds for "
        "it. Copy or export it again."
    )
