"""Where a run keeps its frames: in memory, or in a folder from which it can resume."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from ..errors import SolverError
from ..frames import Frames
from ..grid import Array
from ..parallel import Comm
from ..series import Series


class RunStopped(SolverError):
    """A run that could not go on. `series` holds its frames so far."""

    series: Series


class Record:
    """Frames as values at all nodes, in rank 0's memory. A `Checkpoint` also keeps the state."""

    def __init__(self, comm: Comm) -> None:
        self.comm = comm
        self._frames: list[Array] = []

    def __len__(self) -> int:
        return len(self._frames)

    def held(self, inputs: Iterable[Path]) -> AbstractContextManager[None]:
        """Return the context in which a run with these input files has the record to itself."""
        return nullcontext()

    def append(self, frame: Array) -> None:
        self._frames.append(frame)

    def frames(self) -> Frames:
        """Hand the frames of a finished run to every rank, since any of them may read one."""
        frames = self._frames
        for index, frame in enumerate(frames):
            frames[index] = self.comm.bcast(frame)
        return Frames((len(frames), len(frames[0])), frames.__getitem__)

    def wants_state(self) -> bool:
        return False

    def save_state(self, state: dict[str, Array]) -> None:
        """Nothing could resume from it."""

    def resume(self) -> dict[str, Array] | None:
        """Return the state that was saved last, if any, and go back to the frames it had.

        It is empty except on rank 0.
        """
        return None
