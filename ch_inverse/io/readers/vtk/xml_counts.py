"""The markup of a VTK XML file, and a check that each array holds what it declares."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ....errors import InputError
from ....files.guard import truncated
from ....files.limits import check_frames
from ....files.text import read_text
from .declared import check_components, check_memory
from .xml_arrays import XmlArrays, bits_of

type Extent = list[tuple[int, int]]

_END = b"</VTKFile>"
_APPENDED = re.compile(rb"(<AppendedData[^>]*>)\s*_?")
_BARE_AMPERSAND = re.compile(rb"&(?!#?\w+;)")
_CELL_LISTS = ("Cells", "Verts", "Lines", "Strips", "Polys")
# The largest number in each of these arrays is the length of the other.
_LENGTHS = {
    "offsets": "connectivity",
    "faceoffsets": "faces",
    "polyhedron_offsets": "polyhedron_to_faces",
    "face_offsets": "face_connectivity",
}
_TAIL = 2**10  # The bytes at a file's end in which its closing tag is looked for.
_CHUNK = 2**24  # The bytes that the XML parser gets at once. It takes no more than 2 GiB.
_STRING_BITS = 256  # What an empty string takes in memory.


def parse(data: bytes) -> tuple[Element, XmlArrays]:
    """Return the root of a file's markup, and the means to measure its arrays."""
    end = data.rfind(_END, -_TAIL)
    if end < 0:
        raise truncated(f"it lacks its closing tag {_END.decode()}")
    view, appended = memoryview(data), _APPENDED.search(data)
    parser, markup = ElementTree.XMLParser(), view[: appended.end(1) if appended else end]
    if _BARE_AMPERSAND.search(markup):  # VTK's own writers do not escape the names of files.
        markup = memoryview(_BARE_AMPERSAND.sub(b"&amp;", markup))
    for start in range(0, len(markup), _CHUNK):
        parser.feed(markup[start : start + _CHUNK])
    parser.feed(b"</AppendedData>" * bool(appended) + _END)
    root = parser.close()
    for element in root.iter():
        check_components(_count(element, "NumberOfComponents"))
        for name in ("WholeExtent", "Extent"):
            check_frames((1, *_sides(extent_of(element, name) or [])))
    return root, XmlArrays(root, view[appended.end() if appended else end : end])


def parse_index(path: Path) -> tuple[Element, XmlArrays]:
    """Parse a list of other files, which people also write and edit, in any encoding."""
    text = read_text(path)
    if "<VTKFile" not in text:
        raise ValueError("it does not begin as a VTK file does")
    try:
        return parse(path.read_bytes())
    except (ElementTree.ParseError, InputError, LookupError, ValueError):
        return parse(text[text.index("<VTKFile") :].encode())


def alone(data: bytes, root: Element, body: Element, piece: Element) -> bytes:
    """Return the file as it would be with just this piece."""
    top = Element(root.tag, root.attrib)
    ElementTree.SubElement(top, body.tag, body.attrib).extend([*body.findall("FieldData"), piece])
    appended = _APPENDED.search(data)
    rest = data[appended.start() :] if appended else _END
    return ElementTree.tostring(top).removesuffix(_END) + rest


def check_arrays(body: Element, arrays: XmlArrays) -> None:
    """Refuse a data set whose arrays end early, or are beyond the limits."""
    size = 0
    for array, tuples in _declared(body, arrays):
        count = tuples * max(_count(array, "NumberOfComponents"), 1)
        held = arrays.held(array, count) if count else 0
        if held < count:
            name = f"the array {array.get('Name', '')[:40]!r}" if array.get("Name") else "an array"
            raise truncated(f"{name} has room for {held:,} of its {count:,} values")
        size += held * (_STRING_BITS if array.get("type") == "String" else bits_of(array)) // 8
    check_memory(size)


def extent_of(element: Element, name: str = "Extent") -> Extent | None:
    ends = [int(end) for end in element.get(name, "").split()]
    return list(zip(ends[::2], ends[1::2], strict=True)) or None


def overlap(*extents: Extent | None) -> Extent:
    """Return what the extents that are given have in common."""
    axes = zip(*filter(None, extents), strict=True)
    return [(max(low for low, _ in ends), min(high for _, high in ends)) for ends in axes]


def is_empty(extent: Extent) -> bool:
    return not all(_sides(extent))


def box_around(extents: list[Extent]) -> Extent:
    """Return the extent that the pieces of a grid fill."""
    axes = zip(*extents, strict=True)
    box = [(min(low for low, _ in ends), max(high for _, high in ends)) for ends in axes]
    check_filled(box, extents)
    return box


def check_filled(whole: Extent, extents: list[Extent]) -> None:
    if sum(math.prod(_sides(extent)) for extent in extents) < math.prod(_sides(whole)):
        raise InputError("The pieces do not fill the grid's extent. Export all of them.")


def _declared(body: Element, arrays: XmlArrays) -> Iterator[tuple[Element, int]]:
    """Yield each array with the number of its tuples."""
    for array in body.findall("FieldData/*"):
        yield array, _samples(array, "NumberOfTuples")
    for piece in body.findall("Piece") or [body]:  # Without pieces, VTK takes it for one.
        lists = {name: _samples(piece, f"NumberOf{name}") for name in _CELL_LISTS}
        points, cells = _samples(piece, "NumberOfPoints"), sum(lists.values())
        if points and piece.find("Points/*") is None:
            raise truncated(f"a piece declares {points:,} points, and lists none")
        if extent := extent_of(piece, "WholeExtent" if piece is body else "Extent"):
            sides = _sides(extent)
            points = math.prod(sides)
            cells = math.prod(max(side - 1, 1) for side in sides) if points else 0
            yield from zip(piece.findall("Coordinates/*"), sides if points else (), strict=False)
        for path, count in (("Points/*", points), ("PointData/*", points), ("CellData/*", cells)):
            yield from ((array, count) for array in piece.findall(path) if "type" in array.attrib)
        for name, count in lists.items():
            if count:
                yield from _cell_arrays(piece.findall(f"{name}/*"), count, arrays)


def _cell_arrays(
    listed: list[Element], count: int, arrays: XmlArrays
) -> Iterator[tuple[Element, int]]:
    named = {array.get("Name"): array for array in listed}
    if not {"offsets", "connectivity"} <= named.keys():
        raise truncated(f"a piece declares {count:,} cells, and lists none")
    yield from ((named[name], count) for name in ("offsets", "types") if name in named)
    for ends, entries in _LENGTHS.items():
        if ends in named and entries in named:
            yield named[entries], int(arrays.numbers(named[ends]).max(initial=0))


def _sides(extent: Extent) -> list[int]:
    return [max(high - low + 1, 0) for low, high in extent]


def _count(element: Element, name: str) -> int:
    if (count := int(float(element.get(name, "").strip() or 0))) < 0:
        raise ValueError(f"{name} is {count}")
    return count


def _samples(element: Element, name: str) -> int:
    count = _count(element, name)
    check_frames((1, count))
    return count
