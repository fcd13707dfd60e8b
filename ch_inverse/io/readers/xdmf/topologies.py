"""Where an XDMF grid lies: on lines along the axes, or on points and cells."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from xml.etree.ElementTree import Element

import numpy as np

from ....errors import InputError
from ....files.guard import not_read
from ....files.limits import check_frames
from ....grid import Array
from .connectivity import NumberedCells, cells_of
from .data_items import CONVERT, array_of, few_numbers, first_array, in_rows, parse_numbers, shown
from .includes import XdmfDocument
from .markup import counts, word

_STRAIGHT = 1e-6  # The share of a grid's extent by which rounding may move a point off its line.


@dataclass(frozen=True, eq=False)
class AxisLines:
    """The positions of the nodes along x, y and z. In the values, x changes fastest."""

    lines: list[Array]
    notes: tuple[str, ...] = ()

    @cached_property
    def as_cells(self) -> "CellBlocks":
        lines = [*self.lines, *[np.zeros(1)] * (3 - len(self.lines))]
        points = np.stack(np.meshgrid(*lines[::-1], indexing="ij")[::-1], axis=-1)
        return _structured(points.reshape(-1, 3), points.shape[:-1])


@dataclass(frozen=True, eq=False)
class CellBlocks:
    """Points in 3D, and those of the `count` cells that have an extent."""

    points: Array
    blocks: list[NumberedCells]
    count: int

    @property
    def as_cells(self) -> "CellBlocks":
        return self


def node_counts(topology: Element) -> tuple[int, ...]:
    """Return the nodes along each axis, slowest first; or nothing, if the grid is unstructured."""
    if not word(topology, "TopologyType").endswith("mesh"):
        return ()
    sizes = counts(topology, "Dimensions", "NumberOfElements")
    if not 0 < len(sizes) <= 3 or not all(sizes):
        raise InputError("A structured Topology needs one to three Dimensions. Correct it.")
    check_frames((1, *sizes[::-1]))
    return sizes


def cell_counts(nodes: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(max(size - 1, 1) for size in nodes)


def cell_centres(lines: list[Array]) -> list[Array]:
    return [(line[1:] + line[:-1]) / 2 if len(line) > 1 else line for line in lines]


def place_of(
    document: XdmfDocument, topology: Element, geometry: Element
) -> AxisLines | CellBlocks:
    sizes, kind = node_counts(topology), word(geometry, "GeometryType", "xyz")
    if sizes and kind.startswith("origin"):
        return _evenly(document, geometry, sizes)
    if sizes and kind.startswith("vx"):
        lines = [few_numbers(document, item) for item in document.items(geometry)]
        lengths, padding = tuple(map(len, lines)), (1,) * 3
        if (lengths + padding)[:3] != (sizes[::-1] + padding)[:3]:
            raise InputError(
                f"The Geometry has {shown(lengths)} coordinates along x, y, z, and the Topology's "
                f"Dimensions are {shown(sizes)}. Those count the nodes, with x last. Correct them."
            )
        return AxisLines(lines[: len(sizes)])
    points = _points(document, geometry, kind)
    if not sizes:
        return CellBlocks(points, *cells_of(document, topology, len(points)))
    if len(points) != math.prod(sizes):
        raise InputError(
            f"The Geometry has {len(points):,} points, and the Topology's Dimensions are "
            f"{shown(sizes)}. Correct them."
        )
    return _along_axes(points, sizes) or _structured(points, sizes)


def _evenly(document: XdmfDocument, geometry: Element, sizes: tuple[int, ...]) -> AxisLines:
    arrays = [few_numbers(document, item) for item in document.items(geometry)]
    if len(arrays) != 2 or min(map(len, arrays)) < len(sizes):
        raise InputError(
            f"A grid of {shown(sizes)} needs an origin and a spacing of {len(sizes)} numbers "
            "each. Correct the Geometry."
        )
    placed = list(zip(*arrays, sizes, strict=False))[::-1]
    notes: tuple[str, ...] = ()
    if len(steps := [step for _, step, size in placed if size > 1]) > 1 and np.ptp(steps):
        notes = (
            f"Took the spacing to be {' × '.join(f'{step:g}' for step in steps)}: XDMF lists it "
            "with x last, as it does Dimensions. --pixel-size says otherwise.",
        )
    return AxisLines([origin + step * np.arange(size) for origin, step, size in placed], notes)


def _points(document: XdmfDocument, geometry: Element, kind: str) -> Array:
    if kind in ("x_y", "x_y_z"):
        columns = [array_of(document, item).ravel() for item in document.items(geometry)]
        if len(columns) != len(kind.split("_")) or len(set(map(len, columns))) > 1:
            raise InputError(
                f"A Geometry of the type {kind.upper()} needs an array for each axis, all of one "
                "size. Correct it."
            )
        points = np.column_stack(columns)
    elif kind in ("x", "xy", "xyz"):
        points = first_array(document, geometry)
        stored = points.ndim > 1 and points.shape[-1] in (2, 3)
        points = in_rows(points, points.shape[-1] if stored else len(kind), "Geometry")
    else:
        raise not_read(f"a Geometry of the type {kind.upper()} for such cells", CONVERT)
    origin = parse_numbers(geometry.get("Origin", ""))[:3]
    points = np.pad(points.astype(float), [(0, 0), (0, 3 - points.shape[1])])
    return points + np.pad(origin, (0, 3 - len(origin)))


def _along_axes(points: Array, sizes: tuple[int, ...]) -> AxisLines | None:
    """Return the lines, if x changes with the fastest index alone, and so on."""
    nodes = points.reshape(*(1, 1, *sizes)[-3:], 3)
    lines = [nodes[0, 0, :, 0], nodes[0, :, 0, 1], nodes[:, 0, 0, 2]]
    tolerance = _STRAIGHT * np.ptp(points, axis=0).max()
    straight = all(
        np.abs(nodes[..., axis] - line.reshape(-1, *[1] * axis)).max() <= tolerance
        for axis, line in enumerate(lines)
    )
    return AxisLines(lines[: len(sizes)]) if straight else None


def _structured(points: Array, sizes: tuple[int, ...]) -> CellBlocks:
    nodes = np.squeeze(np.arange(len(points)).reshape(sizes))
    if not nodes.ndim:
        return CellBlocks(points, [], 1)
    corners = [nodes[each].ravel() for each in product([np.s_[:-1], np.s_[1:]], repeat=nodes.ndim)]
    order = [0, 1, 3, 2, 4, 5, 7, 6][: len(corners)]
    shape = ("interval", "quadrilateral", "hexahedron")[nodes.ndim - 1]
    cells = np.column_stack([corners[corner] for corner in order])
    return CellBlocks(points, [(shape, cells, np.arange(len(cells)))], len(cells))
