"""The points and cells of any kind of VTK data set, as arrays."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyvista
from numpy.lib.stride_tricks import sliding_window_view

from ....files.guard import not_read
from ....grid import Array, Indices
from .patchwork import direction_of, lines_of
from .vtk_pieces import Piece

_SHAPES = {
    "interval": (3, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quadrilateral": (8, 9, 23, 28, 30, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 33, 72),
    "wedge": (13, 26, 31, 32, 73),
    "pyramid": (14, 27, 37),
}
_CORNERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
_VERTICES = (0, 1, 2)  # The types of cell that have no extent.
_CHAINS = {4: ("interval", 2), 6: ("triangle", 3)}  # Polylines and strips, and their links.
_POLYGON, _POLYHEDRON = 7, 42  # The types that have any number of corners.
_POLYGONS = {3: "triangle", 4: "quadrilateral"}
_POLYDATA = {"GetVerts": 2, "GetLines": 4, "GetPolys": _POLYGON, "GetStrips": 6}
_BOXES = {
    1: ("interval", [0, 1]),
    2: ("quadrilateral", _CORNERS[8]),
    3: ("hexahedron", _CORNERS[11]),
}


class CellBlock(NamedTuple):
    """Cells of one shape. `source` is the number of VTK's cell that each is, or is a part of."""

    shape: str
    nodes: Indices
    source: Indices


def points_of(piece: Piece) -> Array:
    if piece.data.IsA("vtkPointSet"):
        return np.array(piece.data.GetPoints().GetData())
    places = np.meshgrid(*lines_of(piece), indexing="ij")
    return np.column_stack([each.ravel("F") for each in places]) @ direction_of(piece).T


def cells_of(piece: Piece) -> Iterator[CellBlock]:
    data = piece.data
    if data.IsA("vtkPolyData"):
        first = 0
        for getter, kind in _POLYDATA.items():
            count = (listed := getattr(data, getter)()).GetNumberOfCells()
            yield from _listed(listed, np.full(count, kind), first)
            first += count
    elif not data.IsA("vtkUnstructuredGrid"):
        extent = np.array(data.GetExtent())
        yield from _boxes([int(n) for n in extent[1::2] - extent[::2] + 1 if n > 1])
    elif data.GetNumberOfCells():
        yield from _listed(data.GetCells(), np.asarray(_bare(data).celltypes), 0)


def _boxes(shape: list[int]) -> Iterator[CellBlock]:
    if shape:
        numbers = np.arange(math.prod(shape)).reshape(shape[::-1])
        nodes = sliding_window_view(numbers, [2] * len(shape)).reshape(-1, 2 ** len(shape))
        name, corners = _BOXES[len(shape)]
        yield CellBlock(name, nodes[:, corners], np.arange(len(nodes)))


def _listed(listed: Any, kinds: Indices, first: int) -> Iterator[CellBlock]:
    if not len(kinds):
        return
    offsets = np.asarray(listed.GetOffsetsArray(), dtype=int)
    connectivity = np.asarray(listed.GetConnectivityArray(), dtype=int)
    if offsets[0] or offsets[-1] > len(connectivity) or (np.diff(offsets) < 0).any():
        raise ValueError("the cells' offsets do not fit their list of points")
    keys = 256 * np.diff(offsets) + kinds
    for key in np.unique(keys):
        size, kind = divmod(int(key), 256)
        if kind in _VERTICES or size < 2:
            continue
        cells = np.flatnonzero(keys == key)
        nodes = connectivity[offsets[cells, None] + np.array(_CORNERS.get(kind, range(size)))]
        if kind in _CHAINS:
            shape, width = _CHAINS[kind]
            links = sliding_window_view(nodes, width, axis=1)
            yield CellBlock(shape, links.reshape(-1, width), first + cells.repeat(links.shape[1]))
        else:
            yield CellBlock(_shape(kind, size), nodes, first + cells)


def _shape(kind: int, size: int) -> str:
    shape = next((name for name, codes in _SHAPES.items() if kind in codes), None)
    if shape := _POLYGONS.get(size) if kind == _POLYGON else shape:
        return shape
    names = {_POLYGON: f"polygons of {size} corners", _POLYHEDRON: "polyhedra"}
    raise not_read(
        f"a mesh with {names.get(kind, f'cells of VTK type {kind}')}",
        "Convert its cells with ParaView's Tetrahedralize filter.",
    )


def _bare(data: Any) -> Any:
    """Return the mesh for PyVista, which knows how each version of VTK gives the cells' types."""
    grid = pyvista.UnstructuredGrid()
    grid.CopyStructure(data)
    return grid
