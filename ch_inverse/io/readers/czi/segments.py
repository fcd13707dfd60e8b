"""The times of a CZI's frames, which its library does not give, from the file's segments."""

import re
import struct
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ....errors import InputError
from ....files.guard import truncated
from ....grid import Array

_FIRST = b"ZISRAWFILE"
_SEGMENT = "<16sqq"  # Its kind, and the bytes that it takes and uses.
_HEADER = "<52xqq4xq"  # Where the directory, the metadata and the list of attachments are.
_SUBBLOCK = "<i12x28xi"  # The length of its metadata, and its number of dimensions.
_DIMENSION = "<4si12x"  # A letter, and the place along it.
_ATTACHMENT = "<i12x40x8s"  # The length of its content, and that content's kind.
_FIXED = 256  # The bytes that come before the content of a subblock or an attachment, at least.


class Clock:
    """Reading it also checks that the file is whole. `described` says that it has metadata."""

    def __init__(self, path: Path) -> None:
        self._size = path.stat().st_size
        self._listed: Array = np.empty(0)
        self._dates: dict[tuple[int, int, int], datetime] = {}
        with path.open("rb") as file:
            if not _FIRST.startswith(file.read(len(_FIRST))):
                raise InputError("The file does not begin as a CZI file does. Check its suffix.")
            for kind, start in self._segments(file):
                if kind == _FIRST:
                    places = self._unpack(file, _HEADER)
                    self.described = places[1] > 0
                    if max(places) >= self._size:
                        raise truncated("it ends before its directory or its metadata")
                elif kind == b"ZISRAWSUBBLOCK":
                    self._read_date(file, start)
                elif kind == b"ZISRAWATTACH":
                    self._read_list(file, start)

    def times(self, scene: int, channel: int, frames: list[int]) -> Array | None:
        """Return the seconds since the first of these frames, if the file has them."""
        if 0 <= frames[0] <= frames[-1] < len(self._listed):
            return self._listed[frames] - self._listed[frames[0]]
        dates = [date for frame in frames if (date := self._dates.get((scene, channel, frame)))]
        if len(dates) < len(frames):
            return None
        return np.array([(date - dates[0]).total_seconds() for date in dates])

    def _unpack(self, file: BinaryIO, layout: str) -> tuple[Any, ...]:
        if file.tell() + struct.calcsize(layout) > self._size:
            raise truncated("it ends within a segment")
        return struct.unpack(layout, file.read(struct.calcsize(layout)))

    def _segments(self, file: BinaryIO) -> Iterator[tuple[bytes, int]]:
        """Yield the kind of each segment and where its data start, with the file at that place."""
        place = 0
        while place < self._size:
            file.seek(place)
            kind, taken, used = self._unpack(file, _SEGMENT)
            if not kind.startswith((b"ZISRAW", b"DELETED")) or taken <= 0:
                return
            start = file.tell()
            if start + used > self._size:
                raise truncated("it ends within a segment")
            yield kind.rstrip(b"\0"), start
            place = start + taken

    def _read_list(self, file: BinaryIO, start: int) -> None:
        length, content = self._unpack(file, _ATTACHMENT)
        if content.startswith(b"CZTIMS"):
            file.seek(start + _FIXED)
            count = self._unpack(file, "<4xi")[0]
            self._listed = np.array(self._unpack(file, f"<{max(0, min(count, length // 8))}d"))

    def _read_date(self, file: BinaryIO, start: int) -> None:
        length, count = self._unpack(file, _SUBBLOCK)
        at = {x[:1]: n for x, n in (self._unpack(file, _DIMENSION) for _ in range(count))}
        file.seek(max(file.tell(), start + _FIXED))
        text = self._unpack(file, f"{max(length, 0)}s")[0]
        if found := re.search(rb"<AcquisitionTime>(\d{4}-[^<]+)<", text):
            key = (at.get(b"S", 0), at.get(b"C", 0), at.get(b"T", 0))
            date = datetime.fromisoformat(found[1].decode())
            self._dates[key] = min(date, self._dates.get(key, date))
