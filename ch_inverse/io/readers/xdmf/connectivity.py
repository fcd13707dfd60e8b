"""The cells of an unstructured XDMF grid."""

import math
import re
from xml.etree.ElementTree import Element

import numpy as np

from ....errors import InputError
from ....files.guard import not_read
from ....grid import Indices
from .data_items import CONVERT, first_array, in_rows
from .includes import XdmfDocument
from .markup import counts, word

_CORNERS = {
    **{"interval": 2, "triangle": 3, "quadrilateral": 4, "tetrahedron": 4},
    **{"pyramid": 5, "wedge": 6, "hexahedron": 8},
}
_SHAPES = {name[:3]: name for name in _CORNERS} | {"edg": "interval"}
# The numbers that a mixed topology has for cells, with their nodes where those are not listed.
_MIXED = {
    **{1: ("polyvertex", 0), 2: ("polyline", 0), 3: ("polygon", 0), 4: ("tri", 3), 5: ("qua", 4)},
    **{6: ("tet", 4), 7: ("pyr", 5), 8: ("wed", 6), 9: ("hex", 8), 34: ("edg", 3), 35: ("qua", 9)},
    **{36: ("tri", 6), 37: ("qua", 8), 38: ("tet", 10), 39: ("pyr", 13), 40: ("wed", 15)},
    **{41: ("wed", 18), 48: ("hex", 20), 49: ("hex", 24), 50: ("hex", 27)},
}

type NumberedCells = tuple[str, Indices, Indices]
"""A shape's name, the nodes of each cell, and which cell of the grid each is."""


def cells_of(
    document: XdmfDocument, topology: Element, points: int
) -> tuple[list[NumberedCells], int]:
    """Return the cells that have an extent, and the number of all."""
    kind, first = word(topology, "TopologyType"), sum(counts(topology, "BaseOffset"))
    if (order := counts(topology, "Order")) != tuple(sorted(order)):
        raise not_read("cells whose nodes have an Order of their own", CONVERT)
    stated = counts(topology, "NumberOfElements", "Dimensions")
    if document.items(topology):
        nodes = first_array(document, topology).astype(np.int64)
    else:
        nodes = np.arange(points) + first
    if not nodes.size:
        return [], 0
    if kind == "mixed":
        groups = _mixed(nodes.ravel())
    else:
        cells = in_rows(nodes, _width(topology, kind, nodes, stated), "Topology")
        groups = [(kind, cells, np.arange(len(cells)))]
    count = sum(len(cells) for _, cells, _ in groups)
    if stated and kind != "mixed" and count not in (stated[0], math.prod(stated)):
        raise InputError(f"A Topology has {count:,} cells, and declares {stated[0]:,}. Correct it.")
    blocks = [
        _shaped(name, cells - first, ids) for name, cells, ids in groups if name != "polyvertex"
    ]
    if any(cells.min() < 0 or cells.max() >= points for _, cells, _ in blocks):
        raise InputError(
            f"The cells name points beyond the {points:,} that the grid has. If they count "
            'from 1, add BaseOffset="1" to the Topology.'
        )
    return blocks, count


def _width(topology: Element, kind: str, nodes: Indices, stated: tuple[int, ...]) -> int:
    """Return the number of nodes of a cell."""
    corners = _CORNERS.get(_SHAPES.get(kind[:3], ""), 0)
    if not corners and kind not in ("polyvertex", "polyline", "polygon"):
        raise not_read(f"cells of the type {kind!r}", CONVERT)
    named = [*counts(topology, "NodesPerElement"), *map(int, re.findall(r"\d+", kind))]
    shared = nodes.size // stated[0] if stated and stated[0] else 0
    row = nodes.shape[-1]
    width = next(filter(None, (*named, shared * (shared == row), corners, shared)), row)
    return max(width, corners)


def _mixed(numbers: Indices) -> list[NumberedCells]:
    """Each cell is its type's number, for some types the number of its nodes, and its nodes."""
    listed, place, count = numbers.tolist(), 0, 0
    found: dict[tuple[str, int], list[tuple[int, int]]] = {}
    while place < len(listed):
        if listed[place] not in _MIXED:
            raise not_read(f"mixed cells of the type {listed[place]}", CONVERT)
        kind, width = _MIXED[listed[place]]
        place += 1 if width else 2
        width = width or (listed[place - 1] if place <= len(listed) else 0)
        if width < 1 or place + width > len(listed):
            raise InputError("The last cell of a mixed Topology is incomplete. Export it again.")
        found.setdefault((kind, width), []).append((place, count))
        place, count = place + width, count + 1
    tables = {key: np.array(rows) for key, rows in found.items()}
    return [
        (kind, numbers[rows[:, :1] + np.arange(width)], rows[:, 1])
        for (kind, width), rows in tables.items()
    ]


def _shaped(kind: str, cells: Indices, ids: Indices) -> NumberedCells:
    width = cells.shape[1]
    if kind == "polyline" and width > 1:
        segments = np.stack([cells[:, :-1], cells[:, 1:]], axis=-1)
        return "interval", segments.reshape(-1, 2), ids.repeat(width - 1)
    if kind == "polygon" and width in (3, 4):
        return "triangle" if width == 3 else "quadrilateral", cells, ids
    if kind[:3] not in _SHAPES:
        raise not_read(
            f"{kind}s of {width} nodes", "Convert them with ParaView's Tetrahedralize filter."
        )
    return _SHAPES[kind[:3]], cells, ids
