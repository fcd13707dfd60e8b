"""One reader a format. Each module has `read(path, options)`, and is imported when needed."""

from importlib import import_module
from pathlib import Path

from ...errors import InputError
from ..guard import reading
from ..options import Options
from ..recording import Recording

READERS = {
    "npy": (".npy",),
    "npz": (".npz",),
}


def reader_of(path: Path) -> str | None:
    """Return the name of the module that reads a file, by its suffix."""
    suffix = path.suffix.lower()
    return next((name for name, suffixes in READERS.items() if suffix in suffixes), None)


def read_file(path: Path, options: Options) -> Recording:
    """Return what a file holds. Its frames are read later, on demand."""
    with reading(path):
        size = path.stat().st_size
        if (name := reader_of(path)) is None:
            known = " ".join(suffix for suffixes in READERS.values() for suffix in suffixes)
            raise InputError(f"The suffix names no known format. These are read: {known}.")
        if not size:
            raise InputError("The file is empty. Copy or export it again.")
        return import_module(f"{__name__}.{name}").read(path, options)
