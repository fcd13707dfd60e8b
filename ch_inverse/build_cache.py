"""A cache of compiled code that survives interruptions, damage and concurrent processes.

Code is built in a private folder, which is then renamed to NAME/CHECKSUM-TOKEN and never changed.
A build that was killed is therefore never seen, and no process waits for another. A folder is used
only if its files still have the checksum, since loading a truncated library is a bus error.
"""

import atexit
import hashlib
import secrets
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

ABANDONED_SECONDS = 86_400  # An unfinished build of this age belongs to a process that was killed.

_UNFINISHED = "unfinished-"


class CompilerError(Exception):
    """The C compiler is missing, or it failed."""


BUILD_FAILURES = (CompilerError, OSError, ImportError)
"""What is raised when code cannot be compiled, written or loaded."""


def load_cached[T](
    folder: Path | None, name: str, build: Callable[[Path], object], load: Callable[[Path], T]
) -> T:
    """Return `load` of the folder that `build` filled, now or in an earlier call with this `name`.

    If the cache in `folder` is read-only, full or forbids execution, a temporary one stands in.

    Raises:
        BUILD_FAILURES: If the temporary cache fails too.
    """

    def load_from(root: Path) -> T:
        return load(_intact(root / name) or _built(root / name, build))

    if folder is not None:
        with suppress(*BUILD_FAILURES):
            return load_from(folder.absolute())
    return load_from(temporary_folder())


@cache
def temporary_folder() -> Path:
    """Return a folder of this process's own, which is deleted when it exits."""
    folder = tempfile.mkdtemp(prefix="ch-inverse-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder).absolute()


def _intact(entry: Path) -> Path | None:
    """Return a build whose files are as they were written, and delete damaged ones on the way."""
    for candidate in sorted(entry.glob("*")):
        with suppress(OSError):
            if candidate.name.startswith(_checksum(candidate)):
                return candidate
            shutil.rmtree(candidate)
    return None


def _built(entry: Path, build: Callable[[Path], object]) -> Path:
    root = entry.parent
    root.mkdir(parents=True, exist_ok=True)
    for leftover in root.glob(f"{_UNFINISHED}*"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > ABANDONED_SECONDS:
                shutil.rmtree(leftover)
    token = secrets.token_hex(8)
    private = root / f"{_UNFINISHED}{token}"
    try:
        private.mkdir()
        build(private)
        entry.mkdir(exist_ok=True)
        return private.rename(entry / f"{_checksum(private)}-{token}")
    finally:
        shutil.rmtree(private, ignore_errors=True)


def _checksum(folder: Path) -> str:
    digest = hashlib.sha256()
    for file in sorted(filter(Path.is_file, folder.iterdir())):
        digest.update(file.name.encode())
        digest.update(file.read_bytes())
    return digest.hexdigest()[:24]
