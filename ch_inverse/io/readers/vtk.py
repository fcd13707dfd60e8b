"""VTK's XML and legacy files, through PyVista: one frame each, on a grid or a mesh."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from vtkmodules.vtkCommonCore import vtkLogger

from ...errors import InputError
from ...files.guard import reading
from ...files.limits import check_bytes, check_frames
from ...frames import Frames
from ...grid import Array
from ..arrays.named import TIME_NAMES
from ..options import Options
from ..recording import Content, MeshRecording, Recording, Snapshot, check_format, choose_field

_SHAPES = {
    "interval": (3, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quadrilateral": (8, 9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "wedge": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_CORNERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
_VERTICES = (0, 1, 2)  # The types of cell that have no extent.
_CENTRED = 1e-3  # In steps: how near to half a step the first cell centre lies, despite rounding.
_MASKS = ("mask", "vtkValidPointMask")


def read(path: Path, options: Options) -> Content:
    return read_parts([path], options)


def read_parts(paths: Sequence[Path], options: Options) -> Content:
    """Return the frame whose pieces these files hold."""
    parts = [_dataset(path) for path in paths]
    data = parts[0] if len(parts) == 1 else pyvista.merge(parts, merge_points=False)
    about = {name.lower(): np.ravel(parts[0].field_data[name]) for name in parts[0].field_data}
    if "ch_inverse_format" in about:
        check_format(about["ch_inverse_format"])
    fields = _fields(data, options.field)
    field, notes = choose_field(fields, options.field)
    values, on_cells = fields[field]
    stamps = [about[name][:1].astype(float) for name in TIME_NAMES if name in about]
    stated: dict[str, Any] = {
        "times": stamps[0] if stamps else None,
        "boundary": about["boundary"].tolist() if "boundary" in about else None,
        "mask_edge": str(about["mask_edge"][0]) if "mask_edge" in about else None,
        "notes": notes,
    }
    if isinstance(data, pyvista.ImageData | pyvista.RectilinearGrid):
        return _on_grid(data, values, on_cells, about, stated)
    snapshot = _snapshot(data.cast_to_unstructured_grid(), values, on_cells)
    return MeshRecording(1, lambda index: snapshot, **stated)


def field_names(path: Path) -> list[str]:
    return list(_fields(_dataset(path), None))


def _dataset(path: Path) -> Any:
    """VTK reports a damaged file as a message alone, and returns what it has read."""
    with reading(path):
        _check_header(path)
        verbosity = vtkLogger.GetCurrentVerbosityCutoff()
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
        try:
            with pyvista.VtkErrorCatcher(send_to_logging=False) as catcher:
                reader = pyvista.get_reader(path, force_ext=path.suffix.lower())
                reader.reader.Update()
                output = reader.reader.GetOutputDataObject(0)
        finally:
            vtkLogger.SetStderrVerbosity(verbosity)
        for event in catcher.events:
            if event.kind.upper().startswith("ERR") or "rror reading" in event.alert:
                raise ValueError(event.alert)
        data = pyvista.wrap(output)
        if data is None or not data.n_points:
            raise ValueError("no points")
        return data


def _check_header(path: Path) -> None:
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        head = file.read(2**14).decode("latin-1")
        file.seek(max(0, path.stat().st_size - 2**10))
        if "<VTKFile" in head and b"</VTKFile>" not in file.read():
            raise InputError("The file is truncated. Copy or export it again.")
    for extent in re.findall(r'Extent="([-\d\s]+)"', head):
        ends = list(map(int, extent.split()))
        check_frames(
            (1, *(high - low + 1 for low, high in zip(ends[::2], ends[1::2], strict=True)))
        )
    for sizes in re.findall(
        r'(?:NumberOf(?:Points|Cells)="|\n(?:DIMENSIONS|POINTS) )([\d ]+)', head
    ):
        check_frames((1, *map(int, sizes.split())))
    for piece in re.findall(r'<Piece[^>]*\sSource="([^"]+)"', head):
        with reading(path.parent / piece):
            _check_header(path.parent / piece)


def _fields(data: Any, wanted: str | None) -> dict[str, tuple[Array, bool]]:
    """Return each scalar, and whether it lies on cells. Name[1] is a vector's component."""
    fields: dict[str, tuple[Array, bool]] = {}
    for on_cells, arrays in ((True, data.cell_data), (False, data.point_data)):
        for name in arrays:
            values = np.asarray(arrays[name])
            hidden = name.startswith("vtk") or (name in _MASKS and name != wanted)
            if hidden or values.dtype.kind not in "buif":
                continue
            if values.size == len(values):
                fields[name] = (values.ravel(), on_cells)
            else:
                fields |= {f"{name}[{n}]": (part, on_cells) for n, part in enumerate(values.T)}
    return fields


def _on_grid(
    data: Any, values: Array, on_cells: bool, about: dict[str, Array], stated: dict[str, Any]
) -> Recording:
    if isinstance(data, pyvista.ImageData):
        placed = zip(data.origin, data.spacing, data.extent[::2], data.dimensions, strict=True)
        lines = [origin + step * (first + np.arange(n)) for origin, step, first, n in placed]
    else:
        lines = [np.array(line, dtype=float) for line in (data.x, data.y, data.z)]
    if on_cells:
        lines = [(line[1:] + line[:-1]) / 2 for line in lines]
    lines = [line for line in lines if len(line) > 1]
    shape = tuple(map(len, lines))
    if len(values) != math.prod(shape):
        raise ValueError(f"{len(values)} values for a grid of {shape}")
    centred = [on_cells or abs(x[0] / (x[1] - x[0]) - 0.5) < _CENTRED for x in lines]
    centering = ["cell" if cell else "node" for cell in centred]
    own = "ch_inverse_format" in about
    closed = [own and kind == "periodic" for kind in stated["boundary"] or [""] * len(lines)]
    kept = tuple(slice(-1 if close else None) for close in closed)
    arrays = data.cell_data if on_cells else data.point_data
    masks = [np.asarray(arrays[name]) != 0 for name in _MASKS if name in arrays]
    frame = np.array(values.reshape(shape, order="F")[kept])
    return Recording(
        Frames((1, *frame.shape), lambda index: frame),
        coordinates=[line[part] for line, part in zip(lines, kept, strict=False)],
        centering=about["centering"].tolist() if own else centering,
        length=about["length"].tolist() if own else None,
        mask=masks[0].reshape(shape, order="F")[kept] if masks and not masks[0].all() else None,
        may_repeat=not own,
        white=int(np.iinfo(frame.dtype).max) if frame.dtype in (np.uint8, np.uint16) else None,
        **stated,
    )


def _snapshot(grid: Any, values: Array, on_cells: bool) -> Snapshot:
    kinds, nodes = np.asarray(grid.celltypes), np.asarray(grid.cell_connectivity)
    offsets = np.asarray(pyvista.convert_array(grid.GetCells().GetOffsetsArray()))
    keys = 256 * np.diff(offsets) + kinds
    blocks, order = [], []
    for key in np.unique(keys):
        size, kind = divmod(int(key), 256)
        if kind in _VERTICES:
            continue
        shape = next((name for name, codes in _SHAPES.items() if kind in codes), None)
        if shape is None:
            raise InputError(
                f"The mesh has cells of VTK type {kind}, which are not read. "
                "Convert them with ParaView's Tetrahedralize filter."
            )
        order.append(np.flatnonzero(keys == key))
        corners = np.array(_CORNERS.get(kind, range(size)))
        blocks.append((shape, nodes[offsets[order[-1], None] + corners]))
    if on_cells and order:
        values = values[np.concatenate(order)]
    return Snapshot(np.array(grid.points), blocks, np.array(values), on_cells)
