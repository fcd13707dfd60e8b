"""The mesh, times and values in one Exodus file. What is empty has no variable there."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError
from ....files.guard import not_read
from ....files.limits import check_bytes, check_frames
from ....grid import Array, Indices

_SHAPES = {
    **dict.fromkeys(("EDG", "BAR", "BEA", "TRU"), "interval"),
    **dict.fromkeys(("QUA", "SHE"), "quadrilateral"),
    "TRI": "triangle",
    "TET": "tetrahedron",
    "HEX": "hexahedron",
    "WED": "wedge",
    "PYR": "pyramid",
}
_MOST_PACKED = 1100  # No array is this many times as large as its file: Deflate ends at 1032.

type Blocks = dict[int, tuple[str, Indices]]


def check_sizes(file: Any, path: Path) -> None:
    """Refuse a mesh, or a list of names or times, that is too large or cannot be in the file."""
    check_frames([len(file.dimensions.get(name, ())) for name in ("time_step", "num_nodes")])
    for name, variable in file.variables.items():
        if re.fullmatch(r"coord[xyz]?|connect\d+|name_(nod|elem)_var|time_whole", name):
            size = np.prod(variable.shape, dtype=float) * variable.dtype.itemsize
            check_bytes(int(size))
            if size > _MOST_PACKED * path.stat().st_size:
                raise InputError(
                    f"The file declares {size:,.0f} bytes of {name}, which it is too small to "
                    "hold. Export it again."
                )


def has_cells(file: Any) -> bool:
    return bool(_connections(file))


def names_in(file: Any, on_cells: bool) -> list[str]:
    if (variable := file.variables.get("name_elem_var" if on_cells else "name_nod_var")) is None:
        return []
    variable.set_auto_mask(False)
    variable.set_auto_chartostring(False)
    rows = variable[:]
    return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]


def times_in(file: Any) -> Array:
    if "time_whole" not in file.variables:
        return np.empty(0)
    return np.ma.filled(file["time_whole"][:].astype(float), np.nan)


def mesh_in(file: Any) -> tuple[Array, Blocks]:
    """Return the points, and the cells of each block by its number."""
    if "coord" in file.variables:
        points = np.array(file["coord"][:]).T
    else:
        names = [name for letter in "xyz" if (name := f"coord{letter}") in file.variables]
        points = np.column_stack([np.array(file[name][:]) for name in names])
    blocks: Blocks = {}
    for number, variable in _connections(file).items():
        kind, cells = str(variable.elem_type), np.array(variable[:], dtype=np.int64) - 1
        if kind[:3].upper() not in _SHAPES:
            raise not_read(f"elements of the type {kind}", "Export the volume's elements alone.")
        if cells.min() < 0 or cells.max() >= len(points):
            raise InputError("The cells name points that the mesh does not have. Export it again.")
        blocks[number] = (_SHAPES[kind[:3].upper()], cells)
    return points, blocks


def values_in(file: Any, name: str, on_cells: bool, step: int) -> dict[int, Array]:
    """Return the values of each block that has the field; or those of the nodes, as block 0."""
    if name not in (names := names_in(file, on_cells)):
        raise InputError(f"It lacks the field {name!r}, which the run's other files have.")
    number = names.index(name) + 1
    if on_cells:
        keys = {block: f"vals_elem_var{number}eb{block}" for block in _connections(file)}
        return {block: file[key][step] for block, key in keys.items() if key in file.variables}
    if "vals_nod_var" in file.variables:
        return {0: file["vals_nod_var"][step, number - 1]}
    return {0: file[f"vals_nod_var{number}"][step]}


def _connections(file: Any) -> dict[int, Any]:
    names = filter(None, (re.fullmatch(r"connect(\d+)", name) for name in file.variables))
    return {int(name[1]): file[name[0]] for name in names if file[name[0]].size}
