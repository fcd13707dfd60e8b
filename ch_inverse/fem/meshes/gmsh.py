"""Gmsh meshes of triangles or tetrahedra, in the formats 2 and 4."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files.guard import reading
from ...files.limits import check_bytes
from ...grid import STORED_ROUNDING, Array, Indices
from .msh_layouts import ElementBlock, MshFile, other_cells, parse_msh

_PLANE = 1e-9  # The thickness of a flat mesh, relative to its extent, that is rounding.
_SIMPLICES = {2: "triangles", 3: "tetrahedra"}


def read_gmsh(path: str | Path) -> tuple[Array, Indices, list[bool]]:
    """Return the vertices, the cells, and for each axis whether the file ties its two ends.

    Curved cells are read as the straight ones with the same corners.
    """
    with reading(path):
        if Path(path).suffix.lower() == ".geo":
            raise InputError("This is a mesh's source. Mesh it with `gmsh -2` or `gmsh -3` first.")
        files = _partitions(Path(path))
        blocks = [block for file in files for block in _cells(file)]
        dimension = max((block.dimension for block in blocks), default=0)
        blocks = [block for block in blocks if block.dimension == dimension]
        if (shapes := {block.shape for block in blocks}) != {_SIMPLICES.get(dimension)}:
            raise other_cells(" and ".join(sorted(shapes)) or "no elements")
        tags = np.concatenate([np.empty(0, int), *(x for file in files for x in file.tags)])
        points = np.vstack([np.empty((0, 3)), *(x for file in files for x in file.points)])
        corners = np.vstack([block.nodes[:, : dimension + 1] for block in blocks])
        if not np.isin(corners, tags).all() or not np.isfinite(points).all():
            raise InputError("Some of the mesh's nodes are missing. Save it again.")
        if (points[_rows(tags, tags)] != points).any():
            raise InputError("Two different nodes have the same tag. Save the mesh again.")
        # Format 2.2 repeats a cell for each physical group that it belongs to.
        cells = np.unique(np.sort(_rows(corners, tags), axis=1), axis=0)
        extent = np.ptp(points[np.unique(cells)], axis=0)
        if (extent[dimension:] > _PLANE * extent.max()).any():
            raise InputError("The triangles do not lie in a plane z = const. Mesh the volume.")
        tied = np.zeros(dimension, dtype=bool)
        for shift in (shift for file in files for shift in _shifts(file, tags, points)):
            tied |= np.isclose(np.abs(shift), extent, rtol=STORED_ROUNDING, atol=0)[:dimension]
        return points[:, :dimension], cells, tied.tolist()


def _read(path: Path) -> MshFile:
    with reading(path):
        check_bytes(path.stat().st_size)
        return parse_msh(path.read_bytes())


def _partitions(path: Path) -> list[MshFile]:
    """Return the file or, if it holds one partition of several, NAME_1.msh, NAME_2.msh, …"""
    file = _read(path)
    held = {n for x in _cells(file) for n in file.owners.get((x.dimension, x.entity), ())}
    if len(held) != 1 or file.partitions < 2:
        return [file]
    stem, _, number = path.stem.rpartition("_")
    files = []
    for partition in range(1, file.partitions + 1):
        other = path.with_stem(f"{stem}_{partition}")
        if number != str(min(held)) or not other.is_file():
            raise InputError(
                f"The file holds partition {min(held)} of {file.partitions} alone. Keep them all "
                "beside it, with Gmsh's names, or save with Mesh.PartitionSplitMeshFiles = 0."
            )
        files.append(file if other == path else _read(other))
    return files


def _cells(file: MshFile) -> list[ElementBlock]:
    """Return the elements of highest dimension that are no ghosts."""
    dimension = max((block.dimension for block in file.blocks), default=0)
    return [x for x in file.blocks if x.dimension == dimension and x.entity not in file.ghosts]


def _rows(wanted: Indices, tags: Indices) -> Indices:
    """Return where each wanted tag first comes. Tags may have any gaps."""
    distinct, first = np.unique(tags, return_index=True)
    return first[np.searchsorted(distinct, wanted)]


def _shifts(file: MshFile, tags: Indices, points: Array) -> Iterator[Array]:
    for affine, pairs in file.ties:
        if len(affine) == 16:
            yield affine[3:12:4]
        elif len(known := pairs[np.isin(pairs, tags).all(axis=1)]):
            yield np.subtract(*points[_rows(known[0], tags)])
