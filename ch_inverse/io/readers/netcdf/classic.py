"""The size that a classic NetCDF file must have. The library reads a lost end as zeros."""

import math
from pathlib import Path
from typing import IO

from ....errors import InputError
from ....files.guard import truncated

_ITEM_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))  # By the type's number.


def check_size(path: Path) -> None:
    """Refuse a classic file that is shorter than its header says. Pass any other file."""
    size = path.stat().st_size
    with path.open("rb") as file:
        magic = file.read(4)
        if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return
        needed = _ClassicHeader(file, size, magic[3]).end_of_data()
    if size < needed:
        raise truncated(f"its variables need {needed:,} bytes, and there are {size:,}")


class _ClassicHeader:
    """Counts have 4 bytes, or 8 in version 5. Offsets have 8, or 4 in version 1."""

    def __init__(self, file: IO[bytes], size: int, version: int) -> None:
        self.file, self.size = file, size
        self.count_bytes, self.offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def end_of_data(self) -> int:
        records = self._number()
        dimensions = []
        for _ in self._list():
            self._skip(self._number())
            dimensions.append(self._number())
        self._skip_attributes()
        fixed: list[tuple[int, int]] = []
        in_records: list[tuple[int, int]] = []
        for _ in self._list():
            self._skip(self._number())
            axes = [self._number() for _ in self._counted()]
            if any(axis >= len(dimensions) for axis in axes):
                raise _damaged("a variable has a dimension that the file lacks")
            shape = [dimensions[axis] for axis in axes]
            self._skip_attributes()
            size = self._item_bytes() * math.prod(filter(None, shape))
            self._number()  # The size again, which overflows for a large variable.
            (in_records if 0 in shape else fixed).append((self._number(self.offset_bytes), size))
        sizes = [size for _, size in in_records]
        stride = sum(map(_padded, sizes)) if len(sizes) > 1 else sum(sizes)
        ends = [start + (records - 1) * stride + size for start, size in in_records if records]
        return max([*ends, *map(sum, fixed)], default=0)

    def _need(self, count: int) -> None:
        if self.file.tell() + count > self.size:
            raise truncated(f"its header goes on beyond the {self.size:,} bytes that there are")

    def _number(self, width: int | None = None) -> int:
        self._need(width or self.count_bytes)
        return int.from_bytes(self.file.read(width or self.count_bytes), "big")

    def _skip(self, count: int) -> None:
        self._need(_padded(count))
        self.file.seek(_padded(count), 1)

    def _counted(self) -> range:
        count = self._number()
        self._need(count * self.count_bytes)
        return range(count)

    def _list(self) -> range:
        self._number(4)  # A tag for the kind of list, which its place already tells.
        return self._counted()

    def _item_bytes(self) -> int:
        if (kind := self._number(4)) not in _ITEM_BYTES:
            raise _damaged(f"it names the type {kind}, which NetCDF does not have")
        return _ITEM_BYTES[kind]

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip(self._number())
            self._skip(self._item_bytes() * self._number())


def _padded(count: int) -> int:
    return count + -count % 4


def _damaged(evidence: str) -> InputError:
    return InputError(f"The file's header is damaged: {evidence}. Copy or export it again.")
