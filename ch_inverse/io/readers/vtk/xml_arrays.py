"""The arrays of a VTK XML file as they are stored: text, base64 or raw, and compressed or not."""

import re
from base64 import b64decode
from xml.etree.ElementTree import Element

import numpy as np

from ....files.guard import not_read, truncated
from ....grid import Array
from .declared import check_memory, skip_numbers

# Each compressor's decoder in imagecodecs, and more than it can shrink anything by.
_COMPRESSORS = {
    "vtkZLibDataCompressor": ("zlib_decode", 1100),
    "vtkLZ4DataCompressor": ("lz4_decode", 300),
    "vtkLZMADataCompressor": ("lzma_decode", 8000),
}


def bits_of(array: Element) -> int:
    """Return the least size of one value in the file."""
    kind = array.get("type", "")
    return 1 if kind == "Bit" else int(re.sub(r"\D", "", kind) or 8)


class XmlArrays:
    """Measures and decodes the arrays under `root`. `appended` is what follows the underscore."""

    def __init__(self, root: Element, appended: memoryview) -> None:
        self._appended = appended
        self._raw = root.find("AppendedData[@encoding='raw']") is not None
        self._order = ">" if root.get("byte_order") == "BigEndian" else "<"
        self._word = np.dtype(self._order + ("u8" if root.get("header_type") == "UInt64" else "u4"))
        self._compressor = root.get("compressor")
        if self._compressor and self._compressor not in _COMPRESSORS:
            raise not_read(
                f"data packed by {self._compressor[:40]!r}", "Save it with zlib, or uncompressed."
            )

    def held(self, array: Element, wanted: int) -> int:
        """Return how many values the file can hold for an array. Text is counted up to `wanted`."""
        if _is_text(array):
            return skip_numbers(_text(array), 0, wanted)[0]
        return 8 * sum(size for size, _ in self._blocks(array)[1]) // bits_of(array)

    def numbers(self, array: Element) -> Array:
        if _is_text(array):
            return np.fromstring(_text(array), sep=" ")
        body, blocks = self._blocks(array)
        check_memory(sum(size for size, _ in blocks))
        data = body.take(sum(stored for _, stored in blocks))
        if self._compressor:
            import imagecodecs

            decode = getattr(imagecodecs, _COMPRESSORS[self._compressor][0])
            ends = np.cumsum([stored for _, stored in blocks])
            data = b"".join(
                decode(data[end - stored : end], out=size)
                for (size, stored), end in zip(blocks, ends, strict=True)
                if size
            )
        kind = np.dtype(array.attrib["type"].lower()).newbyteorder(self._order)  # type: ignore[arg-type]
        return np.frombuffer(data, kind, len(data) // kind.itemsize)

    def _blocks(self, array: Element) -> tuple["_Bytes", list[tuple[int, int]]]:
        """Return an array's bytes after their header, and each block's size unpacked and stored."""
        if "offset" in array.attrib:
            source = _Bytes(self._appended[int(array.attrib["offset"]) :], self._raw)
        else:
            source = _Bytes(memoryview(_text(array).strip()), False)
        if not self._compressor:
            (size,) = self._header(source, 1)
            size = min(size, source.room())
            return source, [(size, size)]
        count, whole, last = self._header(source, 3)
        stored = self._header(source, count)
        sizes = [whole] * (count - 1) + [last or whole] * (count > 0)
        most = _COMPRESSORS[self._compressor][1]
        blocks = list(zip(sizes, stored, strict=True))
        if sum(stored) > source.room() or any(size > most * packed for size, packed in blocks):
            raise truncated("an array's compressed blocks are shorter than their header declares")
        return source, blocks

    def _header(self, source: "_Bytes", count: int) -> list[int]:
        if count * self._word.itemsize > source.room():
            raise truncated("an array ends in its header")
        return np.frombuffer(source.take(count * self._word.itemsize), self._word).tolist()


class _Bytes:
    """Bytes that are raw or in base64, where a header may be padded apart from what follows."""

    def __init__(self, stored: memoryview, raw: bool) -> None:
        self._stored, self._raw, self._spare = stored, raw, b""

    def room(self) -> int:
        return len(self._stored) if self._raw else len(self._spare) + len(self._stored) // 4 * 3

    def take(self, size: int) -> bytes:
        used = size if self._raw else -(-max(size - len(self._spare), 0) // 3) * 4
        part, self._stored = self._stored[:used], self._stored[used:]
        data = self._spare + (bytes(part) if self._raw else b64decode(part))
        self._spare = data[size:]
        return data[:size]


def _is_text(array: Element) -> bool:
    return "offset" not in array.attrib and array.get("format") != "binary"


def _text(array: Element) -> bytes:
    return "".join([array.text or "", *(child.tail or "" for child in array)]).encode()
