"""Exodus II as MOOSE writes it. An adaptive run continues in out.e-s002, out.e-s003, …"""

import glob
from functools import lru_cache
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from ...errors import InputError
from ...files.guard import reading
from ...files.limits import check_frames
from ...files.numbering import naturally
from ...grid import Array
from ..options import Options
from ..recording import MeshRecording, Snapshot, choose_field
from .netcdf import open_whole

_SHAPES = {
    **dict.fromkeys(("EDG", "BAR", "BEA", "TRU"), "interval"),
    **dict.fromkeys(("QUA", "SHE"), "quadrilateral"),
    "TRI": "triangle",
    "TET": "tetrahedron",
    "HEX": "hexahedron",
    "WED": "wedge",
    "PYR": "pyramid",
}


def read(path: Path, options: Options) -> MeshRecording:
    later = naturally([str(part) for part in path.parent.glob(f"{glob.escape(path.name)}-s[0-9]*")])
    steps: list[tuple[Path, int, float]] = []
    for part in (path, *map(Path, later)):
        with reading(part), open_whole(part) as file:
            if not steps:
                nodal, elemental = _names(file, "name_nod_var"), _names(file, "name_elem_var")
                name, notes = choose_field(dict.fromkeys(nodal + elemental), options.field)
            check_frames((len(steps) + len(file["time_whole"]), len(file.dimensions["num_nodes"])))
            times = np.ma.filled(file["time_whole"][:], np.nan)
            steps += [(part, index, time) for index, time in enumerate(times)]
    if not steps:
        raise InputError("The file holds a mesh but no time steps. Give the run's output.")
    if later:
        notes += (f"The run continues in {len(later)} more file(s), to {Path(later[-1]).name}.",)

    @lru_cache(maxsize=1)
    def mesh_of(part: Path) -> tuple[Array, dict[int, tuple[str, Array]]]:
        with netCDF4.Dataset(part) as file:
            return _points(file), _blocks(file)

    def snapshot(index: int) -> Snapshot:
        part, step, _ = steps[index]
        with reading(part):
            points, blocks = mesh_of(part)
            with netCDF4.Dataset(part) as file:
                if name in nodal:
                    return Snapshot(points, list(blocks.values()), _nodal(file, name, step))
                number = _names(file, "name_elem_var").index(name) + 1
                keys = {block: f"vals_elem_var{number}eb{block}" for block in blocks}
                held = [block for block in blocks if keys[block] in file.variables]
                values = np.ma.concatenate([file[keys[block]][step] for block in held])
                return Snapshot(points, [blocks[block] for block in held], values, on_cells=True)

    return MeshRecording(len(steps), snapshot, np.array([step[2] for step in steps]), notes=notes)


def _names(file: Any, variable: str) -> list[str]:
    if variable not in file.variables:
        return []
    file[variable].set_auto_mask(False)
    rows = file[variable][:]
    return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]


def _points(file: Any) -> Array:
    if "coord" in file.variables:
        return np.array(file["coord"][:]).T
    names = [f"coord{letter}" for letter in "xyz"]
    return np.column_stack([np.array(file[name][:]) for name in names if name in file.variables])


def _blocks(file: Any) -> dict[int, tuple[str, Array]]:
    blocks = {}
    for number in range(1, len(file.dimensions["num_el_blk"]) + 1):
        if (variable := file.variables.get(f"connect{number}")) is not None:
            kind = str(variable.elem_type)
            if kind[:3].upper() not in _SHAPES:
                raise InputError(f"Elements of type {kind} are not read. Export the volume's.")
            blocks[number] = (_SHAPES[kind[:3].upper()], np.array(variable[:], dtype=np.int64) - 1)
    return blocks


def _nodal(file: Any, name: str, step: int) -> Array:
    index = _names(file, "name_nod_var").index(name)
    if "vals_nod_var" in file.variables:
        return file["vals_nod_var"][step, index]
    return file[f"vals_nod_var{index + 1}"][step]
