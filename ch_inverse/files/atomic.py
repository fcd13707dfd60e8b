"""Writing a file so that it is either whole or not there."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .guard import writing


def beside(path: Path) -> Path:
    """Return an unused hidden name in the folder of `path`, with the same suffix."""
    return path.with_name(f".{path.stem[:100]}.{secrets.token_hex(4)}.part{path.suffix}")


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path to write, and move it to `path` if no error is raised.

    Missing folders are made. On an error, whatever was at `path` stays as it was.
    """
    target = Path(os.path.realpath(path))
    temporary = beside(target)
    try:
        with writing(path):
            target.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()
