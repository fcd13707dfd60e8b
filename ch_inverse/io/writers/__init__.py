"""Writing a series in the format that a path's suffix names, with one writer a format."""

import tempfile
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ...errors import InputError
from ...files.guard import writing
from ...parallel import Comm, run_once
from .savable import Savable

WRITERS = {".npz": "npz", ".pvd": "pvd"}
"""The module for each suffix. Each has `write(series, path)`, and may have `check(path)`."""


def save_series(series: Savable, path: str | Path, comm: Comm | None = None) -> None:
    """Write a series frame by frame, whole or not at all. Collective: rank 0 alone writes."""
    run_once(lambda: checked_writer(path).write(series, Path(path)), comm)


def checked_writer(path: str | Path) -> ModuleType:
    """Return the writer for `path`, if it can write there. It leaves nothing behind."""
    path = Path(path)
    if path.suffix.lower() not in WRITERS:
        raise InputError(
            f"A series cannot be saved as {path.name!r}. End the name in {' or '.join(WRITERS)}."
        )
    with writing(path, "Choose another folder."):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        tempfile.TemporaryFile(dir=folder).close()
    writer = import_module(f"{__name__}.{WRITERS[path.suffix.lower()]}")
    if hasattr(writer, "check"):
        writer.check(path)
    return writer
