"""A ParaView collection: NAME.pvd, and one VTK file a frame in the folder NAME_frames.

A periodic axis is closed with a copy of its first sample, so that the whole box is drawn.
"""

import re
import shutil
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from ...files.atomic import beside, replacing
from ...frames import MeshFrames
from ..recording import FORMAT
from .savable import Savable, geometry, known_units

_HIDDEN_POINT = 2  # VTK's flag for a point that is not drawn.
_SIMPLEX_TYPES = {2: 3, 3: 5, 4: 10}


def check(path: Path) -> None:
    """Refuse to replace a folder of frames that holds anything else."""
    folder = _folder(path)
    if not folder.exists():
        return
    names = [file.name for file in folder.iterdir()] if folder.is_dir() else [""]
    if not all(re.fullmatch(r"phi_\d+\.vt[iu]", name) for name in names):
        raise InputError(f"{folder} is in the way of the frames. Move it, or choose another name.")


def parts(path: Path) -> list[Path]:
    """Return the files beside `path` that writing it would replace."""
    return list(_folder(path).glob("*"))


def write(series: Savable, path: Path) -> None:
    folder = _folder(path)
    new, old = beside(folder), beside(folder)
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    try:
        with replacing(path) as temporary:
            new.mkdir()
            for index, time in enumerate(series.times.tolist()):
                name = _write_frame(series, index, new)
                entry = {"timestep": repr(time), "part": "0", "file": f"{folder.name}/{name}"}
                ElementTree.SubElement(collection, "DataSet", entry)
            ElementTree.indent(root)
            ElementTree.ElementTree(root).write(temporary, encoding="utf-8", xml_declaration=True)
            if folder.exists():
                folder.rename(old)
            new.rename(folder)
    finally:
        if old.exists() and not folder.exists():
            old.rename(folder)
        for leftover in (new, old):
            shutil.rmtree(leftover, ignore_errors=True)


def _folder(path: Path) -> Path:
    path = path.resolve()
    return path.with_name(f"{path.stem}_frames")


def _write_frame(series: Savable, index: int, folder: Path) -> str:
    data = _mesh(series.mesh, index) if series.mesh else _image(series, index)
    about = {
        "ch_inverse_format": [FORMAT],
        "TimeValue": [series.times[index]],
        **geometry(series),
        "mask_edge": [series.mask_edge],
        # VTK's strings must be ASCII.
        **{key: [quote(name)] for key, name in known_units(series).items()},
    }
    for key, value in about.items():
        data.field_data[key] = np.array(value)
    file = folder / f"phi_{index:06d}.{'vtu' if series.mesh else 'vti'}"
    data.save(file)
    # VTK reports a full disk as a message alone.
    with file.open("rb") as written:
        written.seek(max(0, file.stat().st_size - 20))
        if b"</VTKFile>" not in written.read():
            raise OSError(f"{file.name} is incomplete")
    return file.name


def _image(series: Savable, index: int) -> Any:
    import pyvista

    closing = [(0, int(axis.periodic)) for axis in series.axes]
    frame, flat = np.pad(series.frame(index), closing, "wrap"), 3 - len(series.axes)
    image = pyvista.ImageData(
        dimensions=frame.shape + flat * (1,),
        spacing=[axis.spacing for axis in series.axes] + flat * [1.0],
        origin=[axis.coordinates[0] for axis in series.axes] + flat * [0.0],
    )
    image.point_data["phi"] = frame.ravel(order="F")
    if series.mask is not None:
        inside = np.pad(series.mask, closing, "wrap").ravel(order="F")
        image.point_data["mask"] = inside.astype(np.uint8)
        image.point_data["vtkGhostType"] = (_HIDDEN_POINT * ~inside).astype(np.uint8)
    return image


def _mesh(mesh: MeshFrames, index: int) -> Any:
    import pyvista

    points = np.pad(np.asarray(mesh.points, dtype=float), [(0, 0), (0, 3 - mesh.points.shape[1])])
    grid = pyvista.UnstructuredGrid({_SIMPLEX_TYPES[mesh.cells.shape[1]]: mesh.cells}, points)
    grid.point_data["phi"] = np.array(mesh.values.read(index), dtype=float)
    return grid
