"""How a run ends: with one message, one status on every rank, and no rank left waiting."""

import os
import signal
import sys
import time
import traceback
from array import array
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import NoReturn

from ..errors import ChInverseError
from ..parallel import Comm, launcher_rank, world
from .console import complain, on_first_rank, quiet_libraries
from .launch import prepare_environment

PATIENCE = 3.0
"""The seconds for which a rank that failed waits for the others, before it aborts the job."""
STAGGERED_RANKS = 8  # These wait longer in turn, so that the first abort comes before they speak.
FLUSH_SECONDS = 0.2  # On an abort, the launcher drops output that it has not passed on yet.
POLL_SECONDS = 0.002  # Short enough not to delay the exit, and long enough to leave the core free.


class UsageError(ChInverseError):
    """Arguments that do not make a command."""


def run_script(main: Callable[[], object]) -> NoReturn:
    """Call `main` on every rank and exit. A failure on any ends all of them, with one message."""
    prepare_environment()
    sys.exit(supervise(main))


def supervise(work: Callable[[], object], blame: str = "") -> int:
    """Run `work` on every rank, and return the exit status.

    The command takes the `blame` for its work: that text follows a traceback, and libraries are
    kept quiet. A user's script keeps its warnings and its log.
    """
    ranks = None
    if launcher_rank() is not None:
        with suppress(ChInverseError):  # If the work needs MPI, it meets this error again.
            ranks = world().Dup()
    try:
        with quiet_libraries() if blame else nullcontext():
            work()
        status, message = 0, ""
    except BaseException as error:
        status, message = _explain(error, blame)
    if ranks is not None and ranks.size > 1:
        return _agree(ranks, status, message)
    if message and on_first_rank():
        complain(message)
    return status


def _explain(error: BaseException, blame: str) -> tuple[int, str]:
    match error:
        case KeyboardInterrupt():
            return 130, "Interrupted."
        case SystemExit(code=code):
            return (code or 0, "") if isinstance(code, int | None) else (1, str(code))
        case BrokenPipeError():
            return 141, ""
        case UsageError():
            return 2, f"Error: {error}"
        case ChInverseError() | OSError():
            return 1, f"Error: {error}"
        case MemoryError():
            return 1, "Error: Out of memory. Use a smaller grid, fewer frames or more machines."
    return 1, "".join([*traceback.format_exception(error), blame]).rstrip()


def _agree(ranks: Comm, status: int, message: str) -> int:
    """Let the lowest rank that failed speak, or abort if others wait for this one elsewhere."""
    from mpi4py import MPI

    signal.signal(signal.SIGINT, signal.SIG_IGN if status else signal.SIG_DFL)
    statuses = array("i", [0] * ranks.size)
    mine = array("i", [status])
    request = ranks.Iallgather([mine, MPI.INT], [statuses, MPI.INT])
    deadline = time.monotonic() + PATIENCE + min(ranks.rank, STAGGERED_RANKS) / 2
    while not request.Test():
        if status and time.monotonic() > deadline:
            complain(f"{message} (Rank {ranks.rank} stopped the job.)")
            time.sleep(FLUSH_SECONDS)
            MPI.COMM_WORLD.Abort(status)
            os._exit(status)  # An abort may return before the launcher has ended this rank.
        time.sleep(POLL_SECONDS)
    speaker = next((rank for rank, code in enumerate(statuses) if code), 0)
    if message and ranks.rank == speaker:
        complain(message)
    ranks.Barrier()
    return statuses[speaker]
