"""The pieces of a VTK file, decoded by VTK once their counts are checked."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pyvista
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.vtkCommonCore import vtkLogger

from ....errors import InputError
from ....files.guard import reading
from ....files.limits import check_bytes
from ....grid import Array
from .declared import not_a_data_set
from .legacy_counts import check_legacy
from .xml_arrays import XmlArrays
from .xml_counts import (
    Extent,
    alone,
    box_around,
    check_arrays,
    check_filled,
    extent_of,
    is_empty,
    overlap,
    parse,
    parse_index,
)

_KINDS = ("ImageData", "RectilinearGrid", "StructuredGrid", "UnstructuredGrid", "PolyData")
_ATTRIBUTES = ("Scalars", "ColorScalars", "Vectors", "Normals", "Tensors", "TCoords", "Fields")
_LEGACY = b"# vtk DataFile Version"
_HEAD = 2**14  # The bytes in which an XML file's first tag is looked for.
_PLACING = {"Origin": "SetOrigin", "Spacing": "SetSpacing", "Direction": "SetDirectionMatrix"}


@dataclass(frozen=True)
class Piece:
    """One data set of VTK's, with its arrays.

    Attributes:
        about: The field data, by names in lower case.
        offered: The arrays that the index of a parallel file names, if there is one.
    """

    path: Path
    data: Any
    point_arrays: dict[str, Array]
    cell_arrays: dict[str, Array]
    about: dict[str, Array]
    notes: tuple[str, ...]
    offered: frozenset[str] = frozenset()

    def fields(self, wanted: str | None) -> dict[str, tuple[Array, bool]]:
        """Return each scalar, and whether it lies on cells. Name[1] is a vector's component."""
        fields: dict[str, tuple[Array, bool]] = {}
        for on_cells, arrays in ((True, self.cell_arrays), (False, self.point_arrays)):
            for name, values in arrays.items():
                internal = name.startswith(("vtk", "avt")) or name == "mask"
                aside = internal or (self.offered and name not in self.offered)
                if (aside and name != wanted) or values.dtype.kind not in "buif":
                    continue
                if values.ndim == 1:
                    fields[name] = (values, on_cells)
                else:
                    fields |= {f"{name}[{n}]": (part, on_cells) for n, part in enumerate(values.T)}
        return fields


def read_pieces(path: Path) -> list[Piece]:
    """Return the pieces with any points that a file holds, or lists."""
    with reading(path):
        return _pieces(path, None, None)


def piece_files(path: Path) -> list[Path]:
    """Return the files that a parallel file lists, without opening them."""
    with reading(path):
        return [x for x, _ in _sources(parse_index(path)[0], path)] if _is_index(path) else []


def listed_file(index: Path, name: str) -> Path:
    return index.parent / name.replace("\\", "/")


def _is_index(path: Path) -> bool:
    return path.suffix.lower().startswith(".pvt")


def _pieces(path: Path, index: Element | None, owned: Extent | None) -> list[Piece]:
    """`index` is the parallel file's data set that lists this file, as the extent `owned`."""
    check_bytes(path.stat().st_size)
    stored = path.read_bytes()
    if stored.startswith(_LEGACY):
        notes = check_legacy(stored)
        del stored
        reader = vtkIOLegacy.vtkDataSetReader()
        for kind in _ATTRIBUTES:
            getattr(reader, f"ReadAll{kind}On")()
        return _decoded(reader, path, None, notes)
    if b"<VTKFile" not in stored[:_HEAD] and not _is_index(path):
        raise ValueError("it does not begin as a VTK file does")
    root, arrays = parse_index(path) if _is_index(path) else parse(stored)
    kind = root.get("type") or next((child.tag for child in root), "")
    if kind.removeprefix("P") not in _KINDS and kind not in _KINDS:
        raise not_a_data_set(kind)
    if (body := root.find(kind)) is None:
        raise ValueError(f"no element {kind}")
    if kind not in _KINDS:
        if index is not None:
            raise InputError("This piece is itself a list of pieces. List those in its place.")
        return _listed(path, body, arrays)
    check_arrays(body, arrays)
    steps = len(body.get("TimeValues", "").split())
    notes = (f"The file holds {steps} time steps, and only the first is read.",) * (steps > 1)
    make, listed = getattr(vtkIOXML, f"vtkXML{kind}Reader"), body.findall("Piece")
    if not any(map(extent_of, listed)):
        del stored, root, arrays, body, listed
        return _decoded(make(), path, None, notes)
    bounds = extent_of(body, "WholeExtent"), owned
    extents = {piece: overlap(extent_of(piece), *bounds) for piece in listed}
    extents = {piece: extent for piece, extent in extents.items() if not is_empty(extent)}
    if len(extents) > 1 and any("Ghost" in array.get("Name", "") for array in body.iter()):
        # Read together, one piece's ghosts would overwrite another's own values.
        texts = ((alone(stored, root, body, piece), extent) for piece, extent in extents.items())
        return [x for text, extent in texts for x in _decoded(make(), path, extent, notes, text)]
    return _decoded(make(), path, box_around([*extents.values()]), notes) if extents else []


def _sources(index: Element, path: Path) -> list[tuple[Path, Extent | None]]:
    named = [piece for piece in index.iter("Piece") if piece.get("Source")]
    return [(listed_file(path, piece.attrib["Source"]), extent_of(piece)) for piece in named]


def _listed(path: Path, index: Element, arrays: XmlArrays) -> list[Piece]:
    """VTK's parallel readers would let one piece's ghosts overwrite another's own values."""
    whole, pieces = extent_of(index, "WholeExtent"), []
    for file, extent in _sources(index, path):
        if not file.is_file():
            raise InputError(f"It lists {file}, which does not exist. Copy the pieces with it.")
        with reading(file):
            pieces += _pieces(file, index, overlap(whole, extent))
    if whole:
        ends = [piece.data.GetExtent() for piece in pieces]
        check_filled(whole, [list(zip(end[::2], end[1::2], strict=True)) for end in ends])
    for name in _PLACING.keys() & index.attrib.keys() if index.tag == "PImageData" else ():
        for piece in pieces:
            getattr(piece.data, _PLACING[name])(*map(float, index.attrib[name].split()))
    numeric = [x for x in index.findall("FieldData/*") if x.get("type") not in ("String", "Bit")]
    about = _about({array.get("Name", ""): arrays.numbers(array) for array in numeric})
    offered = frozenset(
        array.get("Name", "")
        for tag in ("PPointData/*", "PCellData/*")
        for array in index.findall(tag)
    )
    return [replace(piece, about=piece.about | about, offered=offered) for piece in pieces]


def _decoded(
    reader: Any, path: Path, extent: Extent | None, notes: tuple[str, ...], text: bytes = b""
) -> list[Piece]:
    """VTK reports a fault as a message alone, and returns what it has read.

    It reads `text`, if there is any, in place of the file.
    """
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        with pyvista.VtkErrorCatcher(send_to_logging=False) as catcher:
            reader.SetFileName(os.fsencode(path))
            if text:
                reader.ReadFromInputStringOn()
                reader.SetInputString(text)
            if extent:
                reader.UpdateExtent([end for ends in extent for end in ends])
            else:
                reader.Update()
            data = reader.GetOutputDataObject(0)
    finally:
        vtkLogger.SetStderrVerbosity(verbosity)
    for event in catcher.events:
        if event.kind.upper().startswith("ERR") or "rror reading" in event.alert:
            raise ValueError(event.alert)
    if not data.GetNumberOfPoints():
        return []
    arrays = map(_arrays, (data.GetPointData(), data.GetCellData()))
    return [
        Piece(path, data, next(arrays), next(arrays), _about(_arrays(data.GetFieldData())), notes)
    ]


def _arrays(held: Any) -> dict[str, Array]:
    arrays = (held.GetAbstractArray(index) for index in range(held.GetNumberOfArrays()))
    return {
        array.GetName() or f"Unnamed_{index}": np.asarray(pyvista.convert_array(array))
        for index, array in enumerate(arrays)
        if array.IsA("vtkDataArray") or array.IsA("vtkStringArray")
    }


def _about(arrays: dict[str, Array]) -> dict[str, Array]:
    return {name.lower(): np.ravel(values) for name, values in arrays.items() if values.size}
