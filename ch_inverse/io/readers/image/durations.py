"""Writers of animations store equal frames as one that is shown longer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....files.limits import check_frames
from ....grid import Indices
from ...options import Options
from .footage import Footage

_PAUSE = 5  # A first or last frame that lasts this many times as long is held for the viewer.
_UNEVEN = (
    "The frames are shown for unequal times. --dt takes them as evenly spaced: if they are not, "
    "give --times."
)


def with_repeats(
    footage: Footage, durations: Sequence[float], tick: float, options: Options
) -> Footage:
    """Return the frames as they were before merging. `tick` is what `durations` are rounded to."""
    if len(durations) < 2 or (options.times is not None and len(options.times) == len(durations)):
        return footage
    repeats, notes = _repeats(np.array(durations, dtype=float), tick)
    if options.times is None or len(options.times) != repeats.sum():
        for end, which in ((0, "first"), (-1, "last")):
            if repeats[end] >= _PAUSE:
                repeats[end] = 1
                notes.append(f"Took the long showing of the {which} frame for a pause.")
    count = int(repeats.sum())
    check_frames((count,))
    if count > len(repeats):
        notes.append(
            f"Read the {len(repeats)} stored frames as {count}: those that are shown longer are "
            f"repeated, since writers merge equal frames. --times with {len(repeats)} times reads "
            "each once."
        )
    stored = np.repeat(np.arange(len(repeats)), repeats)
    return replace(
        footage,
        shape=(count, *footage.shape[1:]),
        picture=lambda number: footage.picture(int(stored[number])),
        notes=(*footage.notes, *notes),
    )


def _repeats(durations: np.ndarray, tick: float) -> tuple[Indices, list[str]]:
    """Return how many frames each stands for, and a note if that is not plain."""
    once = np.ones(len(durations), dtype=int)
    if not np.ptp(durations):
        return once, []
    shortest = durations.min() or durations[:-1].min()  # The last may have none.
    if shortest <= tick:
        return once, [_UNEVEN]
    step = durations[np.abs(durations - shortest) <= tick].mean()
    repeats = np.maximum(np.rint(durations / step), 1).astype(int)
    whole = np.abs(durations - repeats * step) <= repeats * tick
    return (repeats, []) if whole[:-1].all() else (once, [_UNEVEN])
