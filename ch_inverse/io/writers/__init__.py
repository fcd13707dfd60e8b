"""Writing a series in the format that a path's suffix names, with one writer a format."""

import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ...errors import InputError
from ...parallel import Comm, on_root, world
from .savable import Savable

WRITERS = {
    ".npz": "npz",
    ".pvd": "pvd",
}
"""The module for each suffix. Each has `write(series, path)`."""

_LAUNCHERS = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def save_series(series: Savable, path: str | Path, comm: Comm | None = None) -> None:
    """Write a series frame by frame, whole or not at all. Collective: rank 0 alone writes."""
    if comm is None and "mpi4py.MPI" not in sys.modules and not any(map(os.getenv, _LAUNCHERS)):
        write_series(series, path)
    else:
        on_root(comm or world(), lambda: write_series(series, path))


def write_series(series: Savable, path: str | Path) -> None:
    """Write a series from this process. Not collective."""
    check_writable(path)
    _writer(Path(path)).write(series, Path(path))


def check_writable(path: str | Path) -> None:
    """Refuse a path that a series cannot be saved to. Not collective, and leaves nothing behind."""
    path = Path(path)
    writer = _writer(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Choose another folder."
        ) from error
    if hasattr(writer, "check"):
        writer.check(path)


def _writer(path: Path) -> ModuleType:
    if path.suffix.lower() not in WRITERS:
        raise InputError(
            f"A series cannot be saved as {path.name!r}. End the name in {' or '.join(WRITERS)}."
        )
    return import_module(f"{__name__}.{WRITERS[path.suffix.lower()]}")
