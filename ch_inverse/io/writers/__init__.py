"""Writing a series in the format that a path's suffix names, with one writer a format."""

import tempfile
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ...errors import InputError
from ...files.guard import writing
from ...files.inputs import refuse_replacing
from ...parallel import Comm, run_once
from .savable import Savable

WRITERS = {".npz": "npz", ".pvd": "pvd"}
"""The module for each suffix. Each has `write(series, path)`. It may have `check(path)` and, if a
series takes several files, `parts(path)`."""


def save_series(series: Savable, path: str | Path, comm: Comm | None = None) -> None:
    """Write a series frame by frame, whole or not at all. Collective: rank 0 alone writes."""
    run_once(lambda: checked_writer(path, series.inputs).write(series, Path(path)), comm)


def checked_writer(path: str | Path, inputs: Iterable[Path] = ()) -> ModuleType:
    """Return the writer for `path`, if it can write there and would replace none of `inputs`."""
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
    refuse_replacing(replaced_files(path), inputs, "Give the output another name.")
    writer = _writer(path)
    if hasattr(writer, "check"):
        writer.check(path)
    return writer


def replaced_files(path: Path) -> list[Path]:
    """Return the existing files that saving a series as `path` would replace."""
    writer = _writer(path)
    return list(
        filter(Path.exists, [path, *(writer.parts(path) if hasattr(writer, "parts") else ())])
    )


def _writer(path: Path) -> ModuleType:
    return import_module(f"{__name__}.{WRITERS[path.suffix.lower()]}")
