"""One reader a format. Each module has `read(path, options)`, and is imported when needed."""

from importlib import import_module
from pathlib import Path

from ...errors import InputError
from ...files.guard import reading
from ..options import Options
from ..recording import Content

READERS = {
    "npy": (".npy",),
    "npz": (".npz",),
    "hdf5": (".h5", ".hdf5", ".hdf"),
    "netcdf": (".nc", ".nc4", ".cdf"),
    "matlab": (".mat",),
    "tiff": (".tif", ".tiff"),
    "image": (".png", ".bmp", ".pgm", ".jpg", ".jpeg"),
    "vtk": (".vti", ".vtr", ".vts", ".vtu", ".vtp", ".vtk", ".pvti", ".pvtr", ".pvts", ".pvtu"),
    "pvd": (".pvd",),
    "xdmf": (".xdmf", ".xmf"),
    "exodus": (".e", ".exo", ".ex2", ".exii"),
    "table": (".csv", ".tsv", ".txt", ".dat", ".asc"),
}


def suffix_of(path: Path) -> str:
    """Return the suffix in lower case. That of a later part, such as out.e-s002, is the first's."""
    return path.suffix.lower().partition("-s")[0]


def reader_of(path: Path) -> str | None:
    """Return the name of the module that reads a file, by its suffix."""
    suffix = suffix_of(path)
    return next((name for name, suffixes in READERS.items() if suffix in suffixes), None)


def read_file(path: Path, options: Options) -> Content:
    """Return what a file holds. Its frames are read later, on demand."""
    with reading(path):
        size = path.stat().st_size
        if (name := reader_of(path)) is None:
            known = " ".join(suffix for suffixes in READERS.values() for suffix in suffixes)
            raise InputError(f"The suffix names no known format. These are read: {known}.")
        if not size:
            raise InputError("The file is empty. Copy or export it again.")
        return import_module(f"{__name__}.{name}").read(path, options)
