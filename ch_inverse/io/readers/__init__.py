"""One reader a format. Each module has `read(path, options)`, and is imported when needed.

`read` returns what the file holds or, for separate movies such as stage positions, a list of them.
"""

import gzip
import re
import zlib
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from ...errors import InputError, unknown_choice
from ...files.guard import FileError, reading
from ...files.inputs import note_inputs
from ..options import Options
from ..recording import Content
from .foreign import refuse_foreign, refuse_misnamed

INDEXES_OF_PIECES = (".pvtu", ".pvti", ".pvtr", ".pvts", ".pvtp")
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
    "vtk": (".vti", ".vtr", ".vts", ".vtu", ".vtp", ".vtk", *INDEXES_OF_PIECES),
    "pvd": (".pvd",),
    "xdmf": (".xdmf", ".xmf"),
    "exodus": (".e", ".exo", ".ex2", ".exii", ".nem"),
    "lammps": (".lammpstrj", ".lammpsdump", ".dump"),
    "gsd": (".gsd",),
    "extxyz": (".xyz", ".extxyz"),
    "table": (".csv", ".tsv", ".txt", ".dat", ".asc"),
}


_PICTURES = ("tiff", "image", "video", "nd2", "czi", "lif")
_PACKED = (*READERS["lammps"], *READERS["extxyz"])
_DUMP_START = re.compile(rb"(\xef\xbb\xbf)?\s*ITEM: (TIME|UNITS)")
_HEAD = 32  # Bytes that are enough to show that start.


def whole_name(path: Path) -> Path:
    """Return the path, or out.e for its parts out.e-s002 and out.e.4.0."""
    whole = Path(re.sub(r"(-s\d+)?(\.\d+\.\d+)?$", "", path.name))
    return path.with_name(whole.name) if whole.suffix.lower() in READERS["exodus"] else path


def suffix_of(path: Path) -> str:
    """Return the suffix that names a file's format, in lower case.

    A trajectory may be packed. LAMMPS's dumps go by any name, such as dump.melt or dump.1000.
    """
    suffix = whole_name(path).suffix.lower()
    if suffix == ".gz" and (inner := Path(path.stem).suffix.lower()) in _PACKED:
        return inner
    named = any(suffix in suffixes for name, suffixes in READERS.items() if name != "table")
    return ".dump" if not named and _starts_as_dump(path) else suffix


def _starts_as_dump(path: Path) -> bool:
    with suppress(OSError, EOFError, zlib.error):
        if path.is_file():
            with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
                return bool(_DUMP_START.match(file.read(_HEAD)))
    return False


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
            refuse_foreign(path)
            known = " ".join(suffix for suffixes in READERS.values() for suffix in suffixes)
            raise InputError(
                f"The suffix names no known format. Rename or convert the file to one of: {known}."
            )
        if not size:
            raise InputError("The file is empty. Copy or export it again.")
        if options.colormap and name not in _PICTURES:
            raise InputError("The file holds numbers, and not colours. Leave out --colormap.")
    try:
        with reading(path):
            found = import_module(f"{__name__}.{name}").read(path, options)
    except FileError:
        with reading(path):
            refuse_misnamed(path, READERS[name])
        raise
    movies = found if isinstance(found, list) else [found]
    note_inputs(*(part for movie in movies for part in movie.parts))
    if name in _PICTURES:
        movies = [replace(movie, pictured=True) for movie in movies]
    with reading(path):
        return _chosen(movies, options.position)


def _chosen(movies: list[Content], position: str | None) -> list[Content]:
    if position is None:
        return movies
    names = [movie.position or str(n) for n, movie in enumerate(movies, 1)]
    for keys in (names, [str(n) for n in range(1, len(movies) + 1)]):
        if position in keys:
            return [movies[keys.index(position)]]
    raise unknown_choice("--position", position, names)
