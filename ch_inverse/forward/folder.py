"""The files of a checkpoint's folder, and the lock that gives the folder to one run at a time.

The lock is the operating system's, so it ends with the process that holds it, however that ends.
"""

import errno
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from ..files.guard import writing
from ..files.inputs import refuse_replacing
from ..parallel import Comm, together

STATE = "state.npz"
DESCRIPTION = "run.txt"
LOCK = ".run.lock"

_FRAME = re.compile(r"frame-\d+\.npy")
_PART = re.compile(r"\.(state|run|frame-\d+)\.\w+\.part\.(npz|npy|txt)")  # Left by a kill.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # As some cluster file systems answer.


class CheckpointFolder(os.PathLike[str]):
    """The path of a checkpoint. Rank 0 alone looks into the folder and changes it.

    Args:
        temporary: Remove the folder if a run leaves it empty, even if that run did not make it.
    """

    def __init__(self, path: str | os.PathLike[str], *, temporary: bool = False) -> None:
        self._temporary = temporary
        self.path = Path(path).absolute()
        self._held = False

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return str(self.path)

    @property
    def state(self) -> Path:
        return self.path / STATE

    @property
    def description(self) -> Path:
        return self.path / DESCRIPTION

    def frame(self, index: int) -> Path:
        return self.path / f"frame-{index}.npy"

    def files(self) -> list[Path]:
        """Return the files here that have the names of a checkpoint's."""
        return [
            path
            for path in sorted(self.path.glob("*"))
            if path.name in (STATE, DESCRIPTION)
            or _FRAME.fullmatch(path.name)
            or _PART.fullmatch(path.name)
        ]

    def clear(self) -> None:
        """Delete the checkpoint. The state goes first, since it vouches for the frames."""
        with writing(f"The checkpoint {self}"):
            for path in sorted(
                self.files(), key=lambda x: (x != self.state, x == self.description)
            ):
                path.unlink()

    @contextmanager
    def held(self, comm: Comm, inputs: Iterable[Path] = ()) -> Iterator[None]:
        """Keep other runs out, or raise if one is here. Collective, and it may be nested.

        Args:
            inputs: The files that the run reads, none of which may be a file of the checkpoint.
        """
        outer = self._held
        with ExitStack() as stack:
            with together(comm):
                if comm.rank == 0 and not outer:
                    stack.enter_context(self._locked())
                    refuse_replacing(self.files(), inputs, "Copy it to another folder first.")
            self._held = True
            try:
                yield
            finally:
                self._held = outer

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Hold the lock. Afterwards its file is gone, and so are folders that were made for it."""
        from filelock import FileLock, Timeout  # Slow to import, and only rank 0 needs it.

        lock = FileLock(self.path / LOCK, blocking=False, fallback_to_soft=False)
        with ExitStack() as undo:
            with writing(f"The checkpoint {self}"):
                for folder in reversed([self.path, *self.path.parents]):
                    if not folder.exists() or (self._temporary and folder == self.path):
                        undo.callback(_remove_if_empty, folder)
                self.path.mkdir(parents=True, exist_ok=True)
                try:
                    undo.enter_context(lock)
                except Timeout:
                    raise InputError(
                        f"Another run is using the checkpoint {self}. Wait for it or stop it, or "
                        "give this run another output or checkpoint."
                    ) from None
                except OSError as error:
                    if error.errno not in _NO_LOCKS:
                        raise
            # The file goes while it is still locked, so that it is never another run's.
            undo.callback((self.path / LOCK).unlink, missing_ok=True)
            yield


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
