"""The folder into which a run streams its frames, and from which it resumes.

`state.npz` holds the version, what identifies the run, the times of the frames that are safely
written, and the solver's state. `frame-N.npy` holds φ at the nodes. Both number the nodes in a way
that does not depend on the ranks, and each file is replaced whole, so a kill at any moment leaves
a folder that can be resumed.
"""

import shutil
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.atomic import replacing
from ..files.guard import reading
from ..frames import Frames
from ..grid import Array
from ..parallel import Comm, on_root, together
from .record import Record

FORMAT = 2
STATE = "state.npz"
PATIENCE = 30  # The run goes on for this many times as long as saving its state took.
ROUNDING = 1e-11  # The relative difference between two machines' values of one run.

_SINCE_FORMAT_2 = {
    "identity/thermal energy": np.zeros(1),
    "identity/seed": np.empty(0),
    "state/draws": np.array(0),
}
"""What format 1 lacks, as it is for a run without noise."""

_CURE = "Delete it, or pass --restart, to start anew."


@dataclass
class Checkpoint(Record):
    """A record on disk. Calls that write are collective, and rank 0 alone writes.

    Attributes:
        identity: Numbers that a resumed run must share with the first, by the name of their source.
        times: Those of all the frames that the run is to make.
        seconds: How often the state is saved. By default every second, or less often if that would
            take more than about 3% of the time.
    """

    folder: Path
    identity: Mapping[str, Array]
    times: Array
    node_count: int
    seconds: float | None
    comm: Comm

    def __post_init__(self) -> None:
        self._count, self._asked_at = 0, time.monotonic()
        self._due = self._asked_at + (self.seconds or 1)

    def __len__(self) -> int:
        return self._count

    def append(self, frame: Array) -> None:
        def write() -> None:
            with replacing(self._frame_path(self._count)) as temporary:
                np.save(temporary, frame)

        on_root(self.comm, write)
        self._count += 1

    def frames(self) -> Frames:
        def read(index: int) -> Array:
            with reading(self._frame_path(index)):
                return np.load(self._frame_path(index)).reshape(self.node_count)

        return Frames((self._count, self.node_count), read)

    def wants_state(self) -> bool:
        self._asked_at = time.monotonic()
        return self.comm.bcast(self._asked_at >= self._due)

    def save_state(self, state: dict[str, Array]) -> None:
        def write() -> None:
            arrays = {f"identity/{name}": value for name, value in self.identity.items()}
            arrays |= {f"state/{name}": value for name, value in state.items()}
            arrays |= {"format": np.array(FORMAT), "times": self.times[: self._count]}
            with replacing(self.folder / STATE) as temporary:
                np.savez(temporary, **arrays)  # type: ignore[arg-type]

        on_root(self.comm, write)
        now = time.monotonic()
        self._due = now + (self.seconds or max(1, PATIENCE * (now - self._asked_at)))

    def resume(self) -> dict[str, Array] | None:
        with together(self.comm):
            count, state = self._read() if self.comm.rank == 0 else (0, {})
        self._count, found = self.comm.bcast((count, state is not None))
        return state if found else None

    def _read(self) -> tuple[int, dict[str, Array] | None]:
        count, state = 0, None
        if (self.folder / STATE).exists():
            try:
                with (self.folder / STATE).open("rb") as file, np.load(file) as archive:
                    count, state = self._check(dict(archive))
            except InputError:
                raise
            except Exception as error:  # Zip and NumPy raise many kinds on a damaged file.
                raise InputError(
                    f"The checkpoint {self.folder} is damaged ({error}). {_CURE}"
                ) from error
        needed = 8 * self.node_count * (len(self.times) - count)
        free = shutil.disk_usage(next(filter(Path.exists, self._frame_path(0).parents))).free
        if needed > free:
            raise InputError(
                f"The frames need {needed / 1e9:.3g} GB in {self.folder}, and {free / 1e9:.3g} GB "
                "are free. Save less often, or write elsewhere."
            )
        return count, state

    def _check(self, arrays: dict[str, Array]) -> tuple[int, dict[str, Array]]:
        if arrays["format"] > FORMAT:
            raise InputError(
                f"The checkpoint {self.folder} has the format {arrays['format']}, which is newer "
                f"than this version's {FORMAT}. Upgrade ch-inverse."
            )
        if arrays["format"] == 1:
            arrays |= _SINCE_FORMAT_2
        count = len(arrays["times"])
        absent = np.empty(0)  # A checkpoint has no entry for a term that its version lacked.
        stored = {name: arrays.get(f"identity/{name}", absent) for name in self.identity}
        changed = [name for name in self.identity if not _same(self.identity[name], stored[name])]
        beyond = count < len(self.times) and arrays["state/clock"][0] >= self.times[count]
        if beyond or not _same(arrays["times"], self.times[:count]):
            changed.append("times of the frames")
        if changed:
            raise InputError(
                f"The checkpoint {self.folder} is of another run: it differs in the "
                f"{' and the '.join(changed)}. {_CURE}"
            )
        for index in range(count):
            if self._frame_path(index).stat().st_size < 8 * self.node_count:
                raise ValueError(f"frame {index} is cut short")
        return count, {key[6:]: arrays[key] for key in arrays if key.startswith("state/")}

    def _frame_path(self, index: int) -> Path:
        return self.folder / f"frame-{index}.npy"


def remove_checkpoint(folder: Path) -> None:
    """Delete a checkpoint's own files, and its folder if nothing else is in it. Not collective."""
    for pattern in (STATE, "frame-*.npy", ".state.*.part.npz", ".frame-*.part.npy"):
        for path in folder.glob(pattern):
            path.unlink()
    with suppress(OSError):
        folder.rmdir()


def _same(left: Array, right: Array) -> bool:
    """Compare up to the rounding by which two machines may differ."""
    if left.shape != right.shape:
        return False
    sizes = np.abs(left[np.isfinite(left)])
    slack = ROUNDING / 10 * np.median(sizes) if sizes.size else 0
    return np.allclose(left, right, rtol=ROUNDING, atol=slack, equal_nan=True)
