"""Gmsh meshes of triangles or tetrahedra, in the formats 2.2 and 4.1."""

from pathlib import Path

import meshio
import numpy as np

from ...errors import InputError
from ...files.guard import reading
from ...files.limits import check_bytes
from ...grid import STORED_ROUNDING, Array, Indices

_PLANE = 1e-9  # The thickness of a flat mesh, relative to its extent, that is rounding.
_SIMPLICES = {2: "triangle", 3: "tetra"}


def read_gmsh(path: str | Path) -> tuple[Array, Indices, list[bool]]:
    """Return the vertices, the cells, and for each axis whether the file ties its two ends.

    Curved cells are read as the straight ones with the same corners.
    """
    with reading(path):
        if Path(path).suffix.lower() == ".geo":
            raise InputError("This is a mesh's source. Mesh it with `gmsh -2` or `gmsh -3` first.")
        check_bytes(Path(path).stat().st_size)
        with Path(path).open("rb") as file:
            file.seek(max(Path(path).stat().st_size - 256, 0))
            if b"$End" not in file.read():
                raise InputError("This is not a whole Gmsh file. Save the mesh again as .msh.")
        mesh = meshio.gmsh.read(path)
        dimension = max((block.dim for block in mesh.cells), default=0)
        blocks = [block for block in mesh.cells if block.dim == dimension]
        kinds = {block.type.rstrip("0123456789") for block in blocks}
        if kinds != {_SIMPLICES.get(dimension)}:
            raise InputError(
                f"The mesh has cells of the kinds {sorted(kinds)}, and only triangles or "
                "tetrahedra can be used. Mesh it without recombining, with its surface or "
                "volume in a physical group."
            )
        # Format 2.2 repeats a cell for each physical group that it belongs to.
        corners = np.vstack([block.data[:, : dimension + 1] for block in blocks])
        cells = np.unique(np.sort(corners, axis=1), axis=0)
        if cells.min() < 0 or not np.isfinite(mesh.points).all():
            raise InputError("Some of the mesh's nodes are missing. Save it again.")
        extent = np.ptp(mesh.points[np.unique(cells)], axis=0)
        if (extent[dimension:] > _PLANE * extent.max()).any():
            raise InputError("The triangles do not lie in a plane z = const. Mesh the volume.")
        return mesh.points[:, :dimension], cells, _tied_axes(mesh, extent[:dimension])


def _tied_axes(mesh: meshio.Mesh, extent: Array) -> list[bool]:
    tied = np.zeros(len(extent), dtype=bool)
    for _, _, affine, pairs in mesh.gmsh_periodic or ():
        if affine is not None and len(affine) == 16:
            shift = np.asarray(affine)[3:12:4]
        elif len(pairs):
            shift = np.subtract(*mesh.points[pairs[0]])
        else:
            continue
        tied |= np.isclose(np.abs(shift[: len(extent)]), extent, rtol=STORED_ROUNDING, atol=0)
    return tied.tolist()
