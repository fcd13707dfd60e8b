"""XDMF on unstructured meshes, as DOLFINx, legacy FEniCS and meshio write it."""

import math
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from ...errors import InputError, listed
from ...files.guard import reading
from ...files.limits import check_bytes, check_frames
from ...files.text import read_text
from ...grid import Array
from ..options import Options
from ..recording import MeshRecording, Snapshot, choose_field

_SHAPES = {
    "polyline": "interval",
    "edge": "interval",
    **{name: name for name in ("triangle", "quadrilateral", "tetrahedron", "hexahedron")},
    **{name: name for name in ("wedge", "pyramid")},
}
_INCLUDE = "{*}include"


def read(path: Path, options: Options) -> MeshRecording:
    root = ElementTree.fromstring(read_text(path).lstrip())
    fields: dict[str, list[tuple[float | None, Element, Element]]] = {}
    for time, grid, mesh in _steps(root):
        for attribute in grid.iterfind("Attribute"):
            fields.setdefault(attribute.get("Name", "f"), []).append((time, mesh, attribute))
    # A complex build of DOLFINx writes real_f and imag_f.
    pairs = [
        name[5:] for name in fields if name.startswith("real_") and f"imag_{name[5:]}" in fields
    ]
    halves = {f"{part}_{name}" for name in pairs for part in ("real", "imag")}
    name, notes = choose_field(
        [*pairs, *(name for name in fields if name not in halves)], options.field
    )
    steps = fields[f"real_{name}" if name in pairs else name]
    check_frames((len(steps),))

    @lru_cache(maxsize=1)
    def mesh_of(grid: Element) -> tuple[Array, list[tuple[str, Array]]]:
        return _mesh(grid, path)

    def snapshot(index: int) -> Snapshot:
        _, mesh, attribute = steps[index]
        values = _data(attribute, path)
        if name in pairs:
            values = values + 1j * _data(fields[f"imag_{name}"][index][2], path)
        if attribute.get("ItemType") == "FiniteElementFunction":
            raise InputError("This is a checkpoint. Write the function with `write` instead.")
        return Snapshot(*mesh_of(mesh), values, attribute.get("Center", "Node") == "Cell")

    times = [time for time, _, _ in steps]
    return MeshRecording(
        len(steps), snapshot, None if None in times else np.array(times), notes=notes
    )


def _steps(root: Element) -> Iterator[tuple[float | None, Element, Element]]:
    """Yield each grid with its time and the grid that holds its mesh."""
    meshes = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if not meshes:
        raise InputError("The file holds no mesh. Write the mesh before the function.")
    for grid in root.iter("Grid"):
        stamp, include = grid.find("Time[@Value]"), grid.find(_INCLUDE)
        mesh = grid
        if grid.find("Topology") is None:
            pointer = "" if include is None else include.get("xpointer", "").replace('"', "'")
            named = (each for each in meshes if f"@Name='{each.get('Name')}'" in pointer)
            mesh = next(named, meshes[0])
        yield None if stamp is None else float(stamp.attrib["Value"]), grid, mesh


def _mesh(grid: Element, path: Path) -> tuple[Array, list[tuple[str, Array]]]:
    topology, geometry = grid.findall("Topology")[0], grid.findall("Geometry")[0]
    kind = topology.get("TopologyType") or topology.get("Type") or ""
    shape = _SHAPES.get(kind.lower().partition("_")[0])
    if shape is None:
        raise InputError(
            f"The topology {kind!r} is not read; these are: {listed(list(_SHAPES))}. "
            "Give the HDF5 file itself, or convert the data to VTK."
        )
    points = _data(geometry, path)
    if points.ndim == 1:
        points = points.reshape(-1, len(geometry.get("GeometryType", "XYZ")))
    cells = _data(topology, path).astype(np.int64)
    count = int(topology.get("NumberOfElements") or len(cells))
    return points, [(shape, cells.reshape(count, -1))]


def _data(parent: Element, path: Path) -> Array:
    item = parent.findall("DataItem")[0]
    text, kind = (item.text or "").strip(), item.get("Format", "XML").upper()
    if kind == "XML":
        shape = tuple(map(int, item.attrib["Dimensions"].split()))
        return np.array(text.split(), dtype=float).reshape(shape)
    if kind != "HDF":
        raise InputError(f"Data in the format {kind!r} are not read. Write them as HDF5.")
    name, _, dataset = text.rpartition(":")
    heavy = path.parent / name
    with reading(heavy):
        heavy.stat()
        with h5py.File(heavy, "r") as file:
            check_bytes(8 * math.prod(file[dataset].shape))
            return file[dataset][()]
