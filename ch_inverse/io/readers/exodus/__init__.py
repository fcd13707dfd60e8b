"""Exodus II as MOOSE writes it: one file, or the pieces and continuations of a run."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import netCDF4
import numpy as np

from ....errors import InputError
from ....files.guard import reading
from ....files.limits import check_frames
from ....grid import Array
from ...options import Options
from ...recording import MeshRecording, Snapshot, choose_field, real
from ..netcdf import open_whole
from .exodus_file import Blocks, check_sizes, has_cells, mesh_in, names_in, times_in, values_in
from .nemesis import run_files

_SAME_TIME = 1e-6  # The share by which a time in single precision differs from itself in double.


def read(path: Path, options: Options) -> MeshRecording:
    stages, found = run_files(path)
    stepped = [pieces for pieces in map(_with_cells, stages) if any(map(len, pieces.values()))]
    if not stepped:
        raise InputError("The file holds no time steps on a mesh. Give the run's output.")
    first = max(stepped[0], key=lambda piece: len(stepped[0][piece]))
    with reading(first), netCDF4.Dataset(first) as file:
        nodal, elemental = names_in(file, False), names_in(file, True)
    name, notes = choose_field(dict.fromkeys(nodal + elemental), options.field)
    on_cells, notes = name not in nodal, notes + found
    steps: list[tuple[tuple[Path, ...], int, float]] = []
    for pieces in stepped:
        times, lost = _common_times(pieces, name, on_cells)
        check_frames((len(steps) + len(times),))
        files, notes = tuple(pieces), notes + lost
        steps += [(files, index, time) for index, time in enumerate(times)]
    if not steps:
        raise InputError(f"No time step is complete. {notes[-1]} Give a longer run's output.")
    mesh_of = lru_cache(maxsize=1)(_joined_mesh)

    def snapshot(index: int) -> Snapshot:
        files, step, _ = steps[index]
        points, nodes, blocks = mesh_of(files)
        held = []
        for piece in files:
            with reading(piece), netCDF4.Dataset(piece) as file:
                held.append(values_in(file, name, on_cells, step))
        arrays = [real(array) for own in held for array in own.values()]
        if not arrays:
            raise InputError(f"No element has the field {name!r}. Choose another with --field.")
        values = np.concatenate(arrays)
        if on_cells:
            cells = [own[key] for own, keys in zip(blocks, held, strict=True) for key in keys]
            return Snapshot(points, cells, values, on_cells)
        if nodes is not None:
            values = np.bincount(nodes, values) / np.bincount(nodes)
        return Snapshot(points, [block for own in blocks for block in own.values()], values)

    parts = tuple(piece for pieces in stages for piece in pieces if piece != path)
    times = np.array([step[2] for step in steps])
    return MeshRecording(len(steps), snapshot, times, parts=parts, notes=notes)


def _with_cells(pieces: Sequence[Path]) -> dict[Path, Array]:
    """Return the times of each piece but those of ranks that had no elements."""
    times = {}
    for piece in pieces:
        with reading(piece):
            if not piece.stat().st_size:
                raise InputError("The file is empty. Copy or export it again.")
            with open_whole(piece) as file:
                check_sizes(file, piece)
                if has_cells(file):
                    times[piece] = times_in(file)
    return times


def _common_times(
    pieces: dict[Path, Array], name: str, on_cells: bool
) -> tuple[Array, tuple[str, ...]]:
    """Return the times that all pieces have values for, and a note if there are more."""
    counts = {piece: len(times) for piece, times in pieces.items()}
    for piece, times in pieces.items():
        if len(times):
            with reading(piece), netCDF4.Dataset(piece) as file:
                last = values_in(file, name, on_cells, len(times) - 1).values()
            unwritten = bool(last) and all(np.ma.getmaskarray(array).all() for array in last)
            counts[piece] -= int(unwritten or np.isnan(times[-1]))
    shortest = min(counts, key=counts.__getitem__)
    common, most = pieces[shortest][: counts[shortest]], max(map(len, pieces.values()))
    for piece, times in pieces.items():
        if not np.allclose(times[: len(common)], common, _SAME_TIME, 0, equal_nan=True):
            raise InputError(
                f"The pieces {shortest.name} and {piece.name} have different times. "
                "Copy all pieces from one run."
            )
    note = f"{shortest.name} has values for {len(common)} of {most} steps. The rest are left out."
    return common, (note,) if len(common) < most else ()


def _joined_mesh(pieces: Sequence[Path]) -> tuple[Array, Array | None, list[Blocks]]:
    """Return the points, each shared one once; which of them each stored node is; and the cells."""
    meshes = []
    for piece in pieces:
        with reading(piece), netCDF4.Dataset(piece) as file:
            meshes.append(mesh_in(file))
        check_frames((1, sum(len(points) for points, _ in meshes)))
    if len(meshes) == 1:
        return meshes[0][0], None, [meshes[0][1]]
    points, nodes = np.unique(np.vstack([own for own, _ in meshes]), axis=0, return_inverse=True)
    nodes = nodes.ravel()
    starts = np.cumsum([0, *(len(own) for own, _ in meshes)])
    blocks = [
        {number: (shape, nodes[start + cells]) for number, (shape, cells) in own.items()}
        for (_, own), start in zip(meshes, starts, strict=False)
    ]
    return points, nodes, blocks
