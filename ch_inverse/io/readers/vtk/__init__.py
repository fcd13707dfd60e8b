"""VTK's XML and legacy files: one frame each, on a grid or a mesh, in one piece or several.

VTK decodes them. It allocates whatever a file declares, and aborts the process if it cannot, so
`legacy_counts` and `xml_counts` first hold each file to one rule: all that it declares is there.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ....errors import InputError
from ....files.guard import not_read
from ....grid import Units
from ...arrays.named import TIME_NAMES
from ...options import Options
from ...recording import Content, MeshRecording, check_format, choose_field
from ...units import unit_name
from .patchwork import patchwork_of
from .structured import grid_recording
from .unstructured import mesh_snapshot
from .vtk_pieces import read_pieces


def read(path: Path, options: Options) -> Content:
    return read_parts([path], options)


def read_parts(paths: Sequence[Path], options: Options) -> Content:
    """Return the frame whose pieces these files hold."""
    pieces = [piece for path in paths for piece in read_pieces(path)]
    if not pieces:
        raise not_read("a data set without points", "Export the grid or mesh with φ on it.")
    about = pieces[0].about
    if "ch_inverse_format" in about:
        check_format(about["ch_inverse_format"])
    offered = [piece.fields(options.field) for piece in pieces]
    field, notes = choose_field(offered[0], options.field)
    on_cells = offered[0][field][1]
    for piece, fields in zip(pieces, offered, strict=True):
        if field not in fields or fields[field][1] != on_cells:
            raise InputError(
                f"The piece {piece.path.name} lacks the field {field!r} of {pieces[0].path.name}. "
                "Choose with --field one that all pieces have."
            )
    values = [fields[field][0] for fields in offered]
    notes += tuple(dict.fromkeys(note for piece in pieces for note in piece.notes))
    stamps = [about[name] for name in TIME_NAMES if name in about]
    units = [about.get(name, [""])[0] for name in ("length_unit", "time_unit")]
    stated: dict[str, Any] = {
        "times": stamps[0][:1].astype(float) if stamps else None,
        "boundary": about["boundary"].tolist() if "boundary" in about else None,
        "mask_edge": str(about["mask_edge"][0]) if "mask_edge" in about else None,
        "units": Units(*(unit_name(unquote(str(unit))) for unit in units)),
        "parts": tuple(piece.path for piece in pieces if piece.path not in paths),
    }
    if patchwork := patchwork_of(pieces):
        content: Content = grid_recording(pieces, patchwork, values, on_cells, stated)
    else:
        snapshot, remarks = mesh_snapshot(pieces, values, on_cells)
        content = MeshRecording(1, lambda index: snapshot, notes=remarks, **stated)
    return replace(content, notes=notes + content.notes)


def field_names(paths: Sequence[Path], wanted: str | None) -> list[str]:
    """Return the fields of the first piece with any points that these files hold."""
    first = next((piece for path in paths for piece in read_pieces(path)), None)
    return list(first.fields(wanted)) if first else []
