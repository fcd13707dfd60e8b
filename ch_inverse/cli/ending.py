"""How a run ends: with one message, one status on every rank, and no rank left waiting."""

import os
import signal
import time
import traceback
from collections.abc import Callable
from contextlib import suppress

from ..errors import ChInverseError
from ..parallel import Comm, world
from .console import complain, on_first_rank
from .launch import launcher_rank

PATIENCE = 3.0
"""The seconds for which a rank that failed waits for the others, before it aborts the job."""


class UsageError(ChInverseError):
    """Arguments that do not make a command."""


def supervise(work: Callable[[], object]) -> int:
    """Run `work` on every rank, report its first failure, and return the exit status."""
    ranks = None
    if launcher_rank() is not None:
        with suppress(ChInverseError):  # If the work needs MPI, it meets this error again.
            ranks = world().Dup()
    try:
        work()
        status, message = 0, ""
    except (Exception, KeyboardInterrupt) as error:
        status, message = _explain(error)
    if ranks is not None and ranks.size > 1:
        return _agree(ranks, status, message)
    if message and on_first_rank():
        complain(message)
    return status


def _explain(error: BaseException) -> tuple[int, str]:
    match error:
        case KeyboardInterrupt():
            return 130, "Interrupted."
        case BrokenPipeError():
            return 141, ""
        case UsageError():
            return 2, f"Error: {error}"
        case ChInverseError() | OSError():
            return 1, f"Error: {error}"
        case MemoryError():
            return 1, "Error: Out of memory. Use a smaller grid, fewer frames or more machines."
    trace = "".join(traceback.format_exception(error))
    return 1, f"{trace}This is a fault in ch-inverse. Please report it with the lines above."


def _agree(ranks: Comm, status: int, message: str) -> int:
    """Let the lowest rank that failed speak, or abort if others wait for this one elsewhere."""
    from array import array

    from mpi4py import MPI

    signal.signal(signal.SIGINT, signal.SIG_IGN if status else signal.SIG_DFL)
    statuses = array("i", [0] * ranks.size)
    mine = array("i", [status])
    request = ranks.Iallgather([mine, MPI.INT], [statuses, MPI.INT])
    # Later ranks wait longer, so that the first abort ends the job before they speak.
    deadline = time.monotonic() + PATIENCE + min(ranks.rank, 8) / 2
    while not request.Test():
        if status and time.monotonic() > deadline:
            complain(f"{message} (Rank {ranks.rank} stopped the job.)")
            time.sleep(0.2)  # The launcher drops output that it has not passed on yet.
            MPI.COMM_WORLD.Abort(status)
            os._exit(status)  # An abort may return before the launcher has ended this rank.
        time.sleep(0.002)
    speaker = next((rank for rank, code in enumerate(statuses) if code), 0)
    if message and ranks.rank == speaker:
        complain(message)
    ranks.Barrier()
    return statuses[speaker]
