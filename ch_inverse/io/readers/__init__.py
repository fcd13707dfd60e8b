"""One reader a format. Each module has `read(path, options)`, and is imported when needed.

`read` returns what the file holds or, for separate movies such as stage positions, a list of them.
"""

import re
from importlib import import_module
from pathlib import Path

from ...errors import InputError
from ...files.guard import FileError, reading
from ..options import Options
from ..recording import Content

READERS = {
    "npy": (".npy",),
    "npz": (".npz",),
    "hdf5": (".h5", ".hdf5", ".hdf"),
    "netcdf": (".nc", ".nc4", ".cdf"),
    "matlab": (".mat",),
    "tiff": (".tif", ".tiff", ".btf", ".tf8"),
    "image": (".png", ".bmp", ".pgm", ".ppm", ".pnm", ".jpg", ".jpeg", ".gif", ".webp"),
    "video": (".mp4", ".m4v", ".avi", ".mov", ".mkv", ".webm"),
    "nd2": (".nd2",),
    "czi": (".czi",),
    "lif": (".lif",),
    "vtk": (".vti", ".vtr", ".vts", ".vtu", ".vtp", ".vtk", ".pvti", ".pvtr", ".pvts", ".pvtu"),
    "pvd": (".pvd",),
    "xdmf": (".xdmf", ".xmf"),
    "exodus": (".e", ".exo", ".ex2", ".exii", ".nem"),
    "table": (".csv", ".tsv", ".txt", ".dat", ".asc"),
}


def suffix_of(path: Path) -> str:
    """Return the suffix in lower case. That of out.e-s002 and of out.e.4.0, its parts, is ".e"."""
    whole = Path(re.sub(r"(?<=[a-zA-Z\d])(-s\d+)?(\.\d+\.\d+)?$", "", path.name))
    parted = whole.suffix.lower() in READERS["exodus"]
    return (whole if parted else path).suffix.lower()


def reader_of(path: Path) -> str | None:
    """Return the name of the module that reads a file, by its suffix."""
    suffix = suffix_of(path)
    return next((name for name, suffixes in READERS.items() if suffix in suffixes), None)


def read_file(path: Path, options: Options) -> Content:
    """Return what a file holds. Its frames are read later, on demand."""
    content, *others = read_movies(path, options)
    if others:
        raise FileError(
            f"{path} holds {len(others) + 1} positions, and one is wanted here. Save each alone."
        )
    return content


def read_movies(path: Path, options: Options) -> list[Content]:
    """Return each of the separate movies in a file."""
    with reading(path):
        size = path.stat().st_size
        if (name := reader_of(path)) is None:
            known = " ".join(suffix for suffixes in READERS.values() for suffix in suffixes)
            raise InputError(f"The suffix names no known format. These are read: {known}.")
        if not size:
            raise InputError("The file is empty. Copy or export it again.")
        found = import_module(f"{__name__}.{name}").read(path, options)
        return found if isinstance(found, list) else [found]
