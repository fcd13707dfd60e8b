"""When frames are saved."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..files.limits import MAX_FRAMES
from ..grid import STORED_ROUNDING, Array
from ..model import positive

MAX_STEPS = 1_000_000_000  # More would take weeks, so such a step is likely a mistake.
DEFAULT_INTERVALS = 100  # Enough frames for an identification.
SAME_TIME = 1e-12  # The share of the run within which a listed time is its start or its end.


def frame_times(
    start: float,
    end: float,
    step: float | None,
    save_every: float | None,
    save_at: ArrayLike | None,
) -> Array:
    """Return the times of the frames, of which the first is `start` and the last is `end`."""
    for name, value in (("start", start), ("end", end)):
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{name} must be a finite number, not {value!r}.")
    duration = end - start
    if duration <= 0:
        raise InputError(f"The run starts at t = {start:g}, so end must be later, not {end:g}.")
    if step is not None and duration / positive(step, "step") > MAX_STEPS:
        raise InputError(
            f"step = {step:g} makes more than {MAX_STEPS:,} steps. "
            "Use a longer one, or leave it out for adaptive steps."
        )
    if save_at is not None:
        if save_every is not None:
            raise InputError("Both save_every and save_at were given. Keep one.")
        inner = _listed(save_at, start, end)
    else:
        if save_every is None:
            save_every = duration / DEFAULT_INTERVALS
            if step is not None:
                save_every = step * max(math.ceil(save_every / step - STORED_ROUNDING), 1)
        if duration / positive(save_every, "save_every") > MAX_FRAMES:
            raise InputError(
                f"save_every = {save_every:g} makes more than {MAX_FRAMES:,} frames. "
                "Save less often."
            )
        inner = start + save_every * np.arange(
            1, math.ceil(duration / save_every - STORED_ROUNDING)
        )
    return np.unique(np.concatenate([[start], inner, [end]], dtype=float))


def _listed(save_at: ArrayLike, start: float, end: float) -> Array:
    try:
        times = np.array(save_at, dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"save_at must be a list of times, not {save_at!r}.") from error
    slack = SAME_TIME * (end - start)
    if len(times) > MAX_FRAMES or not ((times >= start - slack) & (times <= end + slack)).all():
        raise InputError(
            f"save_at must hold at most {MAX_FRAMES:,} times, all from {start:g} to {end:g}."
        )
    return times[(times > start) & (times < end - slack)]
