"""Frames for which a file has made room, and which were never written."""

import math
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...frames import Frames
from ..options import Options
from ..recording import Recording
from .stored import Gaps


def without_unwritten(
    recording: Recording, gaps: Gaps, axis: int | None, options: Options
) -> Recording:
    """Leave out the frames that hold nothing. `axis` is that of time in the stored array.

    One between others stays, as missing samples, unless the file's times keep the rest in place.
    """
    frames, times, count = recording.frames, recording.times, recording.count
    if not gaps.written:
        raise InputError(
            "The field has a shape, but no value of it was ever written. "
            "Let the run finish, or choose another array with --field."
        )
    filled = np.flatnonzero([True] if axis is None else gaps.along(axis))
    partly = gaps.written < len(filled) * math.prod(frames.shape[1:])
    while len(filled) > 1 and filled[-1] < count - 1:
        last = np.asarray(frames.read(int(filled[-1])))
        if not ((last == gaps.fill) | np.isnan(last)).all():
            break
        filled = filled[:-1]  # It only shares a chunk with frames that were written.
    timed = times is not None and len(times) in (count, len(filled))
    stated = options.times is not None and len(options.times) == len(filled)
    kept = np.arange(filled[-1] + 1)
    if stated or (timed and options.times is None and not options.dt):
        kept = filled
    notes = []
    if len(kept) < count:
        notes.append(f"Left out {count - len(kept)} of {count} frames, which were never written.")
    if partly or len(filled) < len(kept):
        notes.append("Some samples were never written, and are taken as missing.")
    return replace(
        recording,
        frames=Frames((len(kept), *frames.shape[1:]), lambda index: frames.read(int(kept[index]))),
        times=times[kept] if times is not None and len(times) == count else times,
        notes=(*recording.notes, *notes),
    )
