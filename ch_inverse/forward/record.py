"""Where a run keeps its frames: in memory, or in a folder from which it can resume."""

from ..errors import SolverError
from ..frames import Frames
from ..grid import Array
from ..series import Series


class RunStopped(SolverError):
    """A run that could not go on. `series` holds its frames so far."""

    series: Series


class Record:
    """Frames as values at all nodes, in memory. A `Checkpoint` also keeps the state of the run."""

    def __init__(self) -> None:
        self._frames: list[Array] = []

    def __len__(self) -> int:
        return len(self._frames)

    def append(self, frame: Array) -> None:
        self._frames.append(frame)

    def frames(self) -> Frames:
        return Frames((len(self), len(self._frames[0])), self._frames.__getitem__)

    def wants_state(self) -> bool:
        return False

    def save_state(self, state: dict[str, Array]) -> None:
        """Nothing could resume from it."""

    def resume(self) -> dict[str, Array] | None:
        """Return the state that was saved last, if any, and go back to the frames it had."""
        return None
