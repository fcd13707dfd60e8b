"""What the coordinates of samples show: their step, and where the walls are."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...files.limits import check_frames
from ...frames import Frames
from ...grid import Array
from ..cache import cached
from ..recording import Recording

SAME_PLACE = 1e-3  # In steps: coordinates that were rounded when they were stored.
_MOST_DIGITS = 9  # A coordinate with this many is no round number.
_UNEVEN = 0.1  # In steps. Coordinates that are further off an even line are interpolated,
_MOST_REFINED = 8  # onto at most this many times as many samples,
_SPLINE_DEGREE = 5  # by a spline that has a smooth third derivative.


def step_of(line: Array) -> float:
    return float(abs(line[-1] - line[0]) / (len(line) - 1))


def digits(value: float, step: float) -> int:
    """Return how many digits place a value on a grid with this step."""
    if abs(value) < SAME_PLACE * step:
        return 0
    gaps = {n: abs(float(f"{value:.{n}g}") - value) for n in range(1, _MOST_DIGITS)}
    return next((n for n in gaps if gaps[n] < SAME_PLACE * step), _MOST_DIGITS)


def centering_of(line: Array) -> str:
    """Samples lie on the walls if the coordinates start at 0, or end on the rounder numbers."""
    low, high, step = line.min(), line.max(), step_of(line)
    if not digits(low, step) or not digits(low - step / 2, step):
        return "cell" if digits(low, step) else "node"
    nodes = digits(low, step) + digits(high, step)
    cells = digits(low - step / 2, step) + digits(high + step / 2, step)
    return "node" if nodes < cells and abs(low - step) > SAME_PLACE * step else "cell"


def evenly_spaced(recording: Recording) -> Recording:
    """Interpolate along the axes whose coordinates are unevenly spaced."""
    lines = list(recording.coordinates or ())
    for axis, line in enumerate(lines):
        steps = np.diff(line)
        if not np.isfinite(line).all() or not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(f"The coordinates {'xyz'[axis]} neither rise nor fall. Correct them.")
        if np.abs(line - np.linspace(line[0], line[-1], len(line))).max() > _UNEVEN * step_of(line):
            count = round(np.ptp(line) / np.median(np.abs(steps))) + 1
            count = min(max(count, len(line)), _MOST_REFINED * len(line))
            lines[axis] = even = np.linspace(line.min(), line.max(), count)
            recording = replace(_interpolated(recording, axis, line, even), coordinates=lines)
    return recording


def _interpolated(recording: Recording, axis: int, old: Array, new: Array) -> Recording:
    from scipy.interpolate import make_interp_spline

    frames, rising = recording.frames, np.argsort(old)
    shape = (*frames.shape[: axis + 1], len(new), *frames.shape[axis + 2 :])
    check_frames(shape)

    def read(index: int) -> Array:
        values = np.asarray(frames.read(index), dtype=float).take(rising, axis)
        if recording.mask is not None or not np.isfinite(values).all():
            raise InputError(
                "Unevenly spaced samples with a mask or missing values cannot be interpolated. "
                "Resample the frames on an even grid."
            )
        degree = min(_SPLINE_DEGREE, len(old) - 1)
        return make_interp_spline(old[rising], values, degree, axis=axis)(new)

    note = f"Interpolated the uneven {'xyz'[axis]} onto {len(new)} even samples, by a spline."
    return replace(recording, frames=cached(Frames(shape, read)), notes=(*recording.notes, note))
