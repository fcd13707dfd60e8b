"""Detection of frames that are repeated, swapped or missing.

φ moves smoothly, so fourth divided differences in time are small beside its steps. A repair of the
order, or of the times, is made if it removes nearly all of those differences around one frame,
and if they stand out from those of the whole run. Flicker and jitter make all frames rough, and an
exchange of two may smooth them by chance.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....grid import TINY, Array
from ..noise import divided_difference
from ..trajectory import Trajectory

WINDOW = 5  # The frames of a fourth difference.
MIN_SMOOTHING = 8  # A repair must divide the squared differences by this, beyond the noise.
# Before that, they must be this share of a squared step. Less is the detail of exact frames.
MIN_ROUGHNESS = 0.02
USUAL_QUANTILE = 0.6  # This quantile of the squares is usual. Mishaps may spoil those above it.
MAX_REPEAT_STEP = 0.15  # A repeated frame moves less than this share of the steps beside it.
MISSING_COUNTS = (-1, 1, 2, 3)  # How many frames a gap may lack. −1 undoes an inserted repeat.
EVEN_TOLERANCE = 1e-3  # Times are even if their steps agree this well. Others were measured.
MAX_REPAIRED_SHARE = 0.2  # More faults than this share of the frames are no mishaps.


class FrameOrder(NamedTuple):
    """Some `frames` in the order in which they were taken, and their `times`."""

    frames: list[int]
    times: Array


def true_order(path: Trajectory, first: int) -> FrameOrder | None:
    """Return the order, if it is not the given one. Frames before `first` take no part."""
    steps = np.diff(path.times)
    if len(steps) <= WINDOW:
        return None
    path = replace(path, points=path.points[:, 1:])  # The mean of φ tells only of the lamp.
    every = list(range(len(path.times)))
    usual = _usual(_roughnesses(path, FrameOrder(every, path.times))) - path.noise
    kept = [index for index in every if not _is_repeat(path, index, usual)]
    order = given = FrameOrder(kept, path.times[kept])
    step = float(steps[0]) if np.ptp(steps) < EVEN_TOLERANCE * steps[0] else None
    for _ in range(1 + int(MAX_REPAIRED_SHARE * len(steps))):
        gain, better = max(
            _repairs(path, order, first, step), key=lambda x: x[0], default=(0, order)
        )
        if not gain:
            return None if order is given and len(kept) == len(path.times) else order
        order = better
    return None


def _is_repeat(path: Trajectory, index: int, usual: float) -> bool:
    """Whether a frame is the one before: to the last digit, or though φ moves fast around it.

    A squared step as small as the run's `usual` roughness can be chance.
    """
    points, last = path.points, len(path.times) - 1
    if not index:
        return False
    step = float(np.linalg.norm(points[index] - points[index - 1]))
    if not step:  # An exact movie may come to rest, but then no frame before it is new either.
        noisy_or_moving = path.distance(max(index - 2, 0), index) > path.distance(0, last) / last**2
        return noisy_or_moving or not np.array_equal(points[index], points[last])
    if not 1 < index < last:
        return False
    beside = min(path.distance(index - 2, index - 1), path.distance(index, index + 1))
    gaps = np.diff(path.times[index - 2 : index + 2])
    moved = np.sqrt(max(step**2 - 2 * path.noise, 2 * path.noise_error, usual))
    return bool(moved / gaps[1] < MAX_REPEAT_STEP * beside / gaps.max())


def _repairs(
    path: Trajectory, order: FrameOrder, first: int, step: float | None
) -> Iterator[tuple[float, FrameOrder]]:
    """Yield each repair between two neighbours that smooths the path enough, with its gain."""
    frames, times = order
    roughness = _roughnesses(path, order)
    starts = range(len(roughness))
    for place in range(first, len(frames) - 1):
        around = starts[max(place - WINDOW + 1, first) : place + 2]
        before = float(np.sum(roughness[around] - path.noise))
        floor = len(around) * path.noise_error
        moved = path.distance(frames[place], frames[place + 1])
        if len(around) < 2 or before <= max(floor, MIN_ROUGHNESS * moved**2):
            continue
        swapped = [*frames[:place], frames[place + 1], frames[place], *frames[place + 2 :]]
        trials = [FrameOrder(swapped, times)]
        if step and first < place < len(frames) - 2:  # The speed must be known on both sides.
            later, gap = np.arange(len(times)) > place, times[place + 1] - times[place]
            counts = (count for count in MISSING_COUNTS if gap / step + count > 0.5)
            trials += [FrameOrder(frames, times + count * step * later) for count in counts]
        for trial in trials:
            left = roughness - path.noise
            left[around] = [_roughness(path, trial, start) - path.noise for start in around]
            after, usual = float(left[around].sum()), len(around) * _usual(left)
            level = max(after - floor / 2, usual - floor / 2, TINY)
            if before - after > floor and before > MIN_SMOOTHING * level:
                yield before - after, trial


def _usual(roughnesses: Array) -> float:
    return float(np.quantile(roughnesses, USUAL_QUANTILE))


def _roughnesses(path: Trajectory, order: FrameOrder) -> Array:
    return np.array([_roughness(path, order, x) for x in range(len(order.frames) - WINDOW + 1)])


def _roughness(path: Trajectory, order: FrameOrder, start: int) -> float:
    window = slice(start, start + WINDOW)
    difference = divided_difference(path.points[order.frames[window]], order.times[window])
    return float(difference @ difference)
