"""The folder into which a run streams its frames, and from which it resumes.

`state.npz` holds the version, what identifies the run, the times of the frames that are safely
written, and the solver's state. `frame-N.npy` holds φ at the nodes. Both number the nodes in a way
that does not depend on the ranks, and each file is replaced whole, so a kill at any moment leaves
a folder that can be resumed. `run.txt` describes the run for people. It is written first, and so
tells the frames of a run that has saved no state yet from a user's files of the same names.
"""

import shutil
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ..errors import InputError, listed
from ..files.atomic import replacing
from ..files.guard import reading
from ..frames import Frames
from ..grid import Array
from ..parallel import Comm, on_root, together
from .folder import CheckpointFolder
from .identity import Identity, same
from .record import Record

FORMAT = 3
PATIENCE = 30  # The run goes on for this many times as long as saving its state took.

_HEADING = "A checkpoint of ch-inverse, for this run:"
_CURE = "Delete it, or pass --restart, to start anew."


@dataclass
class _Stored:
    """The contents of `state.npz`, as the current format has them. `time` is that of the state."""

    identity: dict[str, Array]
    state: dict[str, Array]
    times: Array
    time: float

    @classmethod
    def of(cls, arrays: dict[str, Array]) -> "_Stored":
        identity, state = (
            {key.removeprefix(part): arrays[key] for key in arrays if key.startswith(part)}
            for part in ("identity/", "state/")
        )
        if arrays["format"] < 2:  # There was no thermal noise.
            state["draws"] = np.array(0)
        if arrays["format"] < 3:  # The seed was a list of digits. What was absent was empty, or 0.
            if len(digits := identity.pop("seed", np.empty(0))):
                identity["seed"] = np.array("".join(str(int(digit)) for digit in digits))
            identity = {name: x for name, x in identity.items() if x.tolist() not in ([], [0])}
        return cls(identity, state, arrays["times"], float(state["clock"][0]))


@dataclass
class Checkpoint(Record):
    """A record on disk. Calls that write are collective, and rank 0 alone writes.

    Attributes:
        identity: What a resumed run must share with the first.
        times: Those of all the frames that the run is to make.
        seconds: How often the state is saved. By default every second, or less often if that would
            take more than about 3% of the time.
    """

    folder: CheckpointFolder
    identity: Identity
    times: Array
    node_count: int
    seconds: float | None
    comm: Comm

    def __post_init__(self) -> None:
        self._count, self._asked_at = 0, time.monotonic()
        self._due = self._asked_at + (self.seconds or 1)

    def __len__(self) -> int:
        return self._count

    def held(self, inputs: Iterable[Path]) -> AbstractContextManager[None]:
        return self.folder.held(self.comm, inputs)

    def append(self, frame: Array) -> None:
        def write() -> None:
            if not self._count:
                with replacing(self.folder.description) as temporary:
                    temporary.write_text(f"{_HEADING}\n{self.identity}\n", "utf-8")
            with replacing(self.folder.frame(self._count)) as temporary:
                np.save(temporary, frame)

        on_root(self.comm, write)
        self._count += 1

    def frames(self) -> Frames:
        def read(index: int) -> Array:
            with reading(self.folder.frame(index)):
                return np.load(self.folder.frame(index)).reshape(self.node_count)

        return Frames((self._count, self.node_count), read)

    def wants_state(self) -> bool:
        self._asked_at = time.monotonic()
        return self.comm.bcast(self._asked_at >= self._due)

    def save_state(self, state: dict[str, Array]) -> None:
        def write() -> None:
            arrays = {f"identity/{name}": value for name, value in self._entries.items()}
            arrays |= {f"state/{name}": value for name, value in state.items()}
            arrays |= {"format": np.array(FORMAT), "times": self.times[: self._count]}
            with replacing(self.folder.state) as temporary:
                np.savez(temporary, **arrays)  # type: ignore[arg-type]

        on_root(self.comm, write)
        now = time.monotonic()
        self._due = now + (self.seconds or max(1, PATIENCE * (now - self._asked_at)))

    def resume(self) -> dict[str, Array] | None:
        with together(self.comm):
            count, state = self._read() if self.comm.rank == 0 else (0, {})
        self._count, found = self.comm.bcast((count, state is not None))
        return state if found else None

    @cached_property
    def _entries(self) -> dict[str, Array]:
        return self.identity.entries()

    def _read(self) -> tuple[int, dict[str, Array] | None]:
        count, state = 0, None
        if self.folder.state.exists():
            count, state = self._check(self._stored())
        else:
            self._refuse_foreign_files()
        needed = 8 * self.node_count * (len(self.times) - count)
        free = shutil.disk_usage(self.folder).free
        if needed > free:
            raise InputError(
                f"The frames need {needed / 1e9:.3g} GB in {self.folder}, and {free / 1e9:.3g} GB "
                "are free. Save less often, or write elsewhere."
            )
        return count, state

    def _refuse_foreign_files(self) -> None:
        with suppress(OSError), self.folder.description.open(errors="replace") as text:
            if text.read(len(_HEADING)) == _HEADING:
                return
        if foreign := [path for path in self.folder.files() if not path.name.startswith(".")]:
            raise InputError(
                f"{foreign[0]} is not part of a checkpoint, and could be overwritten. Move it, or "
                "choose another folder for the checkpoint."
            )

    def _stored(self) -> _Stored:
        try:
            with self.folder.state.open("rb") as file, np.load(file) as archive:
                arrays = dict(archive)
            if arrays["format"] > FORMAT:
                raise InputError(
                    f"The checkpoint {self.folder} has the format {arrays['format']}, which is "
                    f"newer than this version's {FORMAT}. Upgrade ch-inverse."
                )
            stored = _Stored.of(arrays)
            for index in range(len(stored.times)):
                if self.folder.frame(index).stat().st_size < stored.state["phi"].nbytes:
                    raise ValueError(f"frame {index} is cut short")
        except InputError:
            raise
        except Exception as error:  # Zip and NumPy raise many kinds on a damaged file.
            raise InputError(
                f"The checkpoint {self.folder} is damaged ({error}). {_CURE}"
            ) from error
        return stored

    def _check(self, stored: _Stored) -> tuple[int, dict[str, Array]]:
        changed = self.identity.differences(stored.identity) | self._other_times(stored)
        if changed:
            details = " ".join([*filter(None, changed.values()), _CURE])
            raise InputError(
                f"The checkpoint {self.folder} is of another run: it differs in the "
                f"{' and the '.join(changed)}. {details}"
            )
        return len(stored.times), stored.state

    def _other_times(self, stored: _Stored) -> dict[str, str]:
        """Return how the times of this run fail to continue the stored ones, if they do."""
        times, count = self.times, len(stored.times)
        if not same(stored.times[:1], times[:1]):
            return {"start": f"The start was {stored.times[0]}, and is now {times[0]}."}
        if stored.time > times[-1] and not same(np.array([stored.time]), times[-1:]):
            return {"end": f"It has reached t = {stored.time}, and the end is now {times[-1]}."}
        reached = times[: max(count, np.searchsorted(times, stored.time, "right"))]
        if not same(stored.times, reached):
            before, now = (listed([f"{t:g}" for t in x], 4) for x in (stored.times, reached))
            return {"times of the frames": f"They were {before}, and are now {now}."}
        return {}
