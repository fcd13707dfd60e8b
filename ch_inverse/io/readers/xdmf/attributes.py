"""The fields of an XDMF grid, and the flags that say which of their values count."""

import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from ....errors import InputError
from ....files.guard import not_read
from ....grid import Array, Indices
from .data_items import CONVERT, first_array, shown
from .includes import XdmfDocument
from .markup import counts, word

OWN, COPY, HIDDEN = range(3)
"""A node or cell is a piece's own, a copy of another piece's, or no part of the data."""

_MOST_COMPONENTS = 81  # Those of a tensor of rank 4. More would only make a huge list of names.
_COMPONENTS = {"vector": 3, "tensor": 9, "tensor6": 6, "matrix": 1}
# The bits of vtkGhostType for what is hidden: a point; and a cell, or one that finer ones replace.
_HIDING = (2, 32 | 8)


@dataclass(frozen=True)
class Component:
    """One scalar of an Attribute, which has `of` them at each site."""

    attribute: Element
    index: int
    of: int

    @property
    def on_cells(self) -> bool:
        return word(self.attribute, "Center") == "cell"


def fields_of(document: XdmfDocument, grid: Element) -> dict[str, Component]:
    """Return each scalar. Name[1] is a vector's component. Nodes win a name over cells."""
    fields: dict[str, Component] = {}
    for attribute in document.children(grid, "Attribute"):
        name, center = attribute.get("Name", "f"), word(attribute, "Center", "node")
        if center == "grid" or name.startswith("vtk"):
            continue
        count = _components(document, attribute)
        for index in range(min(count, _MOST_COMPONENTS)):
            key = f"{name}[{index}]" if count > 1 else name
            if key not in fields or center == "node":
                fields[key] = Component(attribute, index, count)
    return fields


def _components(document: XdmfDocument, attribute: Element) -> int:
    kind = word(attribute, "AttributeType")
    if kind not in _COMPONENTS or word(attribute, "Center", "node") not in ("node", "cell"):
        return 1
    shape = next((counts(item, "Dimensions") for item in document.items(attribute)), ())
    if len(shape) < 2 or (kind == "tensor" and shape[-1] == 3):
        return _COMPONENTS[kind]
    return max(shape[-1], 1)


def stored_values(document: XdmfDocument, field: Component) -> Array:
    if word(field.attribute, "ItemType") == "finiteelementfunction":
        raise not_read("a checkpoint", "Write the function with `write` instead.")
    if (center := word(field.attribute, "Center", "node")) not in ("node", "cell"):
        raise not_read(f"a field with Center={center!r}", f"Choose another with --field. {CONVERT}")
    return first_array(document, field.attribute)


def at_sites(values: Array, field: Component, sites: tuple[int, ...]) -> Array:
    """Return one value for each site. `sites` is their number along each axis, slowest first."""
    name, what = field.attribute.get("Name", "f"), "cells" if field.on_cells else "nodes"
    if values.size != field.of * math.prod(sites):
        raise InputError(
            f"The field {name!r} has {shown(values.shape)} values, and its grid has "
            f"{shown(sites)} {what}. Correct its Center, or the mesh that it points to "
            "(mesh_xpath in DOLFINx)."
        )
    stored, expected = ([n for n in shape if n > 1] for shape in (values.shape, (*sites, field.of)))
    if stored != expected and sorted(stored) == sorted(expected):
        raise InputError(
            f"The field {name!r} is stored as {shown(values.shape)}, and its grid needs "
            f"{shown(tuple(expected))}: x comes after y, and components last. Correct the "
            "Dimensions, or give the array's own file with --axes."
        )
    return values.reshape(-1, field.of)[:, field.index]


def roles(
    document: XdmfDocument, grid: Element, on_cells: bool, sites: tuple[int, ...]
) -> Indices | None:
    """Return OWN, COPY or HIDDEN for each node or cell, if the grid has any such flags."""
    found, center = [], "cell" if on_cells else "node"
    for attribute in document.children(grid, "Attribute"):
        name = attribute.get("Name")
        flagging = name in ("vtkGhostType", "vtkGhostLevels", "vtkValidPointMask")
        if not flagging or word(attribute, "Center", "node") != center:
            continue
        stored = first_array(document, attribute)
        flags = at_sites(stored, Component(attribute, 0, 1), sites).astype(int)
        if name == "vtkGhostType":
            found.append(np.where(flags & _HIDING[on_cells], HIDDEN, COPY * (flags & 1)))
        else:
            found.append(COPY * (flags > 0) if name == "vtkGhostLevels" else HIDDEN * (flags == 0))
    for members in document.children(grid, "Set"):
        if word(members, "Ghost", "0") != "0" and word(members, "SetType") == center:
            found.append(
                COPY * np.isin(np.arange(math.prod(sites)), first_array(document, members))
            )
    for about in document.children(grid, "Information"):
        if on_cells and about.get("Name") == "GhostOffsets":
            found.append(_layers(counts(about, "Value"), sites))
    return np.max(found, axis=0) if found else None


def _layers(offsets: tuple[int, ...], cells: tuple[int, ...]) -> Indices:
    """`offsets` counts the layers of copies at both ends of each axis."""
    flags = np.full(cells, COPY)
    ends = zip(offsets[::2], offsets[1::2], cells, strict=False)
    flags[tuple(slice(low, max(size - high, 0)) for low, high, size in ends)] = OWN
    return flags.ravel()
