"""The pages of a TIFF file and of its other parts, each checked before tifffile decodes it."""

import struct
import weakref
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ....errors import InputError
from ....files.guard import Unchanged, not_read, reading, truncated
from ....files.limits import check_frames
from ....grid import Array

type Page = Any
"""A TiffPage, or a TiffFrame, which takes most tags from its `keyframe`."""

CONVERT = "Open it in Fiji, and save it as an uncompressed greyscale TIFF."
_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# tifffile passes over a tag whose value is cut off. Without these a page would be misread.
_NEEDED_TAGS = {258, 270, 273, 279, 282, 283, 320, 324, 325, 338, 339, 347}
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 7: 1, 16: 8}


class TiffFiles:
    """A file and its parts. It stays open, and so does the part that was used last."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.parts: dict[Path, None] = {}
        self._counts: dict[Path, int] = {}
        self._unchanged: dict[Path, Unchanged] = {}
        own, self._closing = ExitStack(), ExitStack()
        weakref.finalize(self, own.close)
        weakref.finalize(self, self._closing.close)
        self.tiff = self._open(path, own)
        self._last = (path, self.tiff)

    def count(self, path: Path) -> int:
        """Return the number of pages in one of the files."""
        if path not in self._counts:
            self._file(path)
        return self._counts[path]

    def page(self, path: Path, number: int) -> Page:
        return self._file(path).pages.get(number)

    def check_unchanged(self) -> None:
        self._unchanged[self.path].check()

    def _file(self, path: Path) -> tifffile.TiffFile:
        if path == self.path:
            return self.tiff
        with reading(path):
            if path in self._unchanged:
                self._unchanged[path].check()
            if path != self._last[0]:
                self._closing.close()
                self._last = (self.path, self.tiff)
                self._last = (path, self._open(path, self._closing))
                self.parts[path] = None
        return self._last[1]

    def _open(self, path: Path, closing: ExitStack) -> tifffile.TiffFile:
        if path not in self._counts:
            self._unchanged[path] = Unchanged(path)
            self._counts[path] = _count_pages(path)
        return closing.enter_context(tifffile.TiffFile(path))


def _count_pages(path: Path) -> int:
    """Follow the chain of pages. tifffile takes a broken chain for a short one."""
    size = path.stat().st_size
    seen: set[int] = set()
    with path.open("rb") as file:

        def numbers(layout: str, count: int = 1) -> list[tuple[int, ...]]:
            length = count * struct.calcsize(order + layout)
            if file.tell() + length > size:
                raise truncated(f"it ends before the tags of page {max(len(seen), 1)} do")
            return list(struct.iter_unpack(order + layout, file.read(length)))

        signature = file.read(4)
        if not any(known.startswith(signature) for known in _SIGNATURES):
            raise InputError("The file does not begin as a TIFF does. Check its suffix.")
        order, big = "<" if signature.startswith(b"I") else ">", b"+" in signature
        pointer = "Q" if big else "I"
        inline = file.seek(struct.calcsize(order + pointer))
        while offset := numbers(pointer)[0][0]:
            if offset in seen:
                raise InputError("The file is damaged: its pages form a circle. Export it again.")
            seen.add(offset)
            file.seek(min(offset, size))
            tags = numbers(f"HH2{pointer}", numbers("Q" if big else "H")[0][0])
            for tag, kind, count, place in tags:
                length = count * _TYPE_BYTES.get(kind, 0)
                if tag in _NEEDED_TAGS and length > inline and place + length > size:
                    raise truncated(f"it ends before the tags of page {len(seen)} do")
    if not seen:
        raise InputError("The file holds no page. Export it again.")
    return len(seen)


def check_page(page: Page, skip: int = 0) -> None:
    """Refuse a page that is too large, cut off or of a kind that tifffile cannot decode."""
    key = page.keyframe
    check_frames((1, *key.shape))
    if key.dtype is None:
        raise not_read(f"samples of {key.bitspersample} bits in an unusual format", CONVERT)
    if key.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(key.compression, "name", key.compression)
        raise not_read(f"pages with the compression {name}", CONVERT)
    if not any(page.dataoffsets) or not any(page.databytecounts):
        raise InputError("A page has no pixels: it was never written. Export the file again.")
    if key.is_contiguous:
        end = page.dataoffsets[0] + (skip + 1) * key.nbytes
    else:
        end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)))
    if end > (size := page.parent.filehandle.size):
        raise truncated(f"a page ends at byte {end:,}, and {page.parent.filename} has {size:,}")


def page_values(page: Page, skip: int = 0) -> Array:
    """Return a page's samples, or those of the plane that lies `skip` planes behind it."""
    check_page(page, skip)
    key, parent = page.keyframe, page.parent
    if not key.is_final:
        return page.asarray(maxworkers=1)
    dtype, start = key.dtype.newbyteorder(parent.byteorder), page.dataoffsets[0] + skip * key.nbytes
    return np.memmap(parent.filehandle.path, dtype, "r", start, key.shape)


def too_few_planes(writer: str, listed: int, held: int) -> InputError:
    return InputError(
        f"The {writer} metadata describe {listed:,} planes, and there are {held:,}. The file is "
        "truncated, or a program changed its pages and kept its metadata. Copy or export it again."
    )


def unlisted_pages(writer: str, count: int) -> tuple[str, ...]:
    note = f"The {writer} metadata leave out {count:,} of the pages, which are not read."
    return (note,) if count > 0 else ()
