"""Which files a computation read, so that its output never replaces one of them."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from ..errors import InputError

_collections: ContextVar[tuple[set[Path], ...]] = ContextVar("collections", default=())


@contextmanager
def collecting_inputs() -> Iterator[set[Path]]:
    """Yield a set that gains the absolute path of each file that is read inside the block."""
    paths: set[Path] = set()
    token = _collections.set((*_collections.get(), paths))
    try:
        yield paths
    finally:
        _collections.reset(token)


def note_inputs(*paths: Path | str) -> None:
    """Add those of `paths` that are files to the set of each enclosing `collecting_inputs`."""
    for collection in _collections.get():
        collection.update(Path(path).absolute() for path in filter(os.path.isfile, paths))


def refuse_replacing(replaced: Iterable[Path], inputs: Iterable[Path], cure: str) -> None:
    """Raise if a file that is to be replaced is an input, by any name or link."""
    doomed = {_identity(path): path for path in replaced}
    doomed.pop(None, None)
    for path in sorted(inputs) if doomed else ():
        if target := doomed.get(_identity(path)):
            alias = "" if target.absolute() == path else f" (it is the same file as {path})"
            raise InputError(f"{target} is an input of this run{alias}, and would be lost. {cure}")


def _identity(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_dev, status.st_ino
    return None
