"""The project's own format: `phi[time, x, y, z]`, `t`, `length` and what the edges are."""

import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from ...files.atomic import replacing
from ..recording import FORMAT
from .savable import Savable, geometry, known_units


def write(series: Savable, path: Path) -> None:
    small: dict[str, ArrayLike] = {
        "ch_inverse_format": FORMAT,
        "t": series.times,
        **geometry(series),
        "mask_edge": series.mask_edge,
        **known_units(series),
    }
    if series.mask is not None:
        small["mask"] = series.mask
    if series.mesh:
        small |= {"mesh_points": series.mesh.points, "mesh_cells": series.mesh.cells}
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        shape = (len(series.times), *(axis.size for axis in series.axes))
        _stream(archive, "phi", shape, series.frame)
        if series.mesh:
            _stream(archive, "mesh_phi", series.mesh.values.shape, series.mesh.values.read)
        for name, value in small.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(value), allow_pickle=False)


def _stream(
    archive: zipfile.ZipFile, name: str, shape: tuple[int, ...], read: Callable[[int], ArrayLike]
) -> None:
    header = {"descr": "<f8", "fortran_order": False, "shape": tuple(map(int, shape))}
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        npy.write_array_header_1_0(member, header)
        for index in range(shape[0]):
            member.write(np.asarray(read(index), dtype="<f8").reshape(shape[1:]).tobytes())
