"""Frames that do not follow one from another: out of order, shifted, or unevenly lit.

All three make a frame unlike the next. Only frames out of order stay so once they are aligned and
equally lit, and then get more alike in another order.
"""

from collections.abc import Sequence
from itertools import combinations, pairwise, permutations

import numpy as np

from ....errors import InputError, UnfittableError
from ....grid import TINY
from ....parallel import divide
from ..prepared import PreparedSeries
from ..scan import CHECKED_FRAMES, spread_out
from .likeness import Change, Pictures

ORDER_FRAMES = 200  # The most frames whose order is tested.
TURN_SLACK = (1.1, 1e-3)  # φ turns back if it does by this factor, plus this share of the spread.
ERRATIC_SHARE = 0.2  # From this share of such frames on, they are no single jumps.
LEAST_OVERLAP = 0.1  # The correlation of successive frames below which they are unrelated.
ALIGNMENT_ERROR = 3e-4  # The mismatch that aligning can leave between equal frames.
BETTER_ORDER = (1.25, 1.6)  # Chance shortens neither the sum of steps nor their median this much,
ALIKE = 0.25  # and leaves them longer than this.
SHIFT_SHARE = 0.5  # A shift counts if it accounts for this share of the change.
SHIFT_LEFT = 0.4  # A match by chance leaves more than this share of the pattern's change.
LEVEL_SHARE = 0.4  # Of the change. A lamp also changes the contrast, by about as much at most.


def disorder(data: PreparedSeries) -> InputError | None:
    """Return the refusal of frames that turn back and forth or are unrelated. Collective."""
    turns, overlap = _turns(data), _overlap(data)
    if not turns and overlap >= LEAST_OVERLAP:
        return None
    pictures = Pictures(data)
    steps = [(n + step, n + step + 1) for n in turns for step in (0, 1)]
    changes = _typical(data, pictures, steps or list(pairwise(range(len(data)))))
    shift = _shift(changes)
    if not shift and (gain := _gain_of_reordering(data, pictures, turns)):
        return InputError(_out_of_order(data, gain))
    if cause := shift or _level(data, changes):
        symptom = "φ goes back and forth" if turns else "Successive frames hardly correlate"
        return UnfittableError(f"{symptom}, which no fit can follow. {cause}")
    if overlap >= LEAST_OVERLAP:
        return None
    return UnfittableError(
        f"Successive frames are unrelated: their correlation is {overlap:.2f}. They may be pure "
        "noise, or far too far apart. Check --field, --axes and --times, or record more often."
    )


def unsteadiness(data: PreparedSeries) -> tuple[str, bool] | None:
    """Return a warning of such frames, if any, and whether most frames are so. Collective."""
    if turns := _turns(data):
        return (
            f"φ goes back and forth: {len(turns) / min(len(data) - 2, ORDER_FRAMES):.0%} of the "
            "frames resemble the next but one more than the next. Check their order, and that "
            "the recording is steady."
        ), True
    cuts = data.trajectory.unresolved(range(data.first, len(data)))
    changes = _typical(data, Pictures(data), cuts) if cuts else []
    if not (cause := _shift(changes) or _level(data, changes)):
        return None
    return (
        f"φ changes abruptly in {len(cuts)} of {len(data) - 1} intervals, the first from "
        f"t = {data.times[cuts[0][0]]:g}. {cause}"
    ), 2 * len(cuts) > len(data)


def _turns(data: PreparedSeries) -> list[int]:
    """Return the frames that are nearer to the next but one than the next is, if there are many."""
    trajectory, (factor, share) = data.trajectory, TURN_SLACK
    picks = spread_out(len(data) - 2, ORDER_FRAMES) if len(data) > 4 else []
    found = [
        first
        for first in picks
        if max(trajectory.distance(first, first + 1), trajectory.distance(first + 1, first + 2))
        > factor * np.linalg.norm(trajectory.points[first + 2] - trajectory.points[first])
        + share * data.scales.spread
    ]
    return found if len(found) >= max(ERRATIC_SHARE * len(picks), 2) else []


def _overlap(data: PreparedSeries) -> float:
    """Return the correlation of successive frames. A few frames cannot show that it is low."""
    if len(data) < 4:
        return 1.0
    patterns = data.trajectory.points[:, 1:]  # Without the mean.
    products = np.sum(patterns[1:] * patterns[:-1], axis=1)
    norms = np.linalg.norm(patterns, axis=1)
    sizes = norms[1:] * norms[:-1] + TINY
    # Frames without a pattern lower the mean, and a few strong ones far apart the pooled value.
    return float(max(np.mean(products / sizes), products.sum() / sizes.sum()))


def _gain_of_reordering(data: PreparedSeries, pictures: Pictures, turns: list[int]) -> float | None:
    """Try all orders of some frames from the whole series, and of some in a row near a turn."""
    count = min(len(data), CHECKED_FRAMES)
    orders = np.array(list(permutations(range(count))))  # The given order comes first.
    start = min(turns[len(turns) // 4], len(data) - count) if turns else 0
    for frames in dict.fromkeys([(*spread_out(len(data)),), (*range(start, start + count),)]):
        changes = _changes(data, pictures, list(combinations(frames, 2)))
        mismatches = np.zeros((count, count))
        mismatches[np.triu_indices(count, 1)] = [one.mismatch + ALIGNMENT_ERROR for one in changes]
        steps = (mismatches + mismatches.T)[orders[:, 1:], orders[:, :-1]]
        given, best = ([x.sum(), np.median(x)] for x in steps[[0, steps.sum(axis=1).argmin()]])
        gains = np.divide(given, np.add(best, [count - 1, 1] * np.array(pictures.noise)))
        if (gains > BETTER_ORDER).all() and best[1] < ALIKE:
            return float(gains[0])
    return None


def _out_of_order(data: PreparedSeries, gain: float) -> str:
    points = data.trajectory.points
    steps, leaps = (np.linalg.norm(points[n:] - points[:-n], axis=1) for n in (1, 2))
    if len(data) >= CHECKED_FRAMES and np.all(steps[1:] > 2 * leaps):
        return (
            "The frames seem to alternate between two channels or runs: each resembles the next "
            "but one far more than the next. Separate them, or check --axes."
        )
    return (
        f"The frames seem to be shuffled: in another order they change {gain:.1f} times less from "
        "one to the next, even when aligned and equally lit. Put them in order, or give their "
        "times with --times."
    )


def _typical(
    data: PreparedSeries, pictures: Pictures, steps: Sequence[tuple[int, int]]
) -> list[Change]:
    """Return the changes over some of these steps, as far as they exceed the noise."""
    changes = _changes(data, pictures, [steps[n] for n in spread_out(len(steps))])
    return [one for one in changes if one.whole > 0]


def _shift(changes: list[Change]) -> str | None:
    """Say so if a shift accounts for most of these changes."""
    shifts = [
        one.pixels
        for one in changes
        if one.pattern - one.aligned > SHIFT_SHARE * one.whole
        and one.aligned < SHIFT_LEFT * one.pattern
    ]
    if 2 * len(shifts) <= len(changes):
        return None
    return (
        f"The pattern moves as a whole, by about {np.median(shifts):.3g} pixels at a time. If the "
        "stage moved, align the frames; if the material did, record more often."
    )


def _level(data: PreparedSeries, changes: list[Change]) -> str | None:
    """Say so if a change of the mean does."""
    levels = [one.level for one in changes if one.level > LEVEL_SHARE * one.whole]
    if 2 * len(levels) <= len(changes):
        return None
    step = np.sqrt(np.median(levels)) * data.scales.spread
    return f"The mean of φ jumps, by about {step:.2g} at a time. If the light varies, correct that."


def _changes(
    data: PreparedSeries, pictures: Pictures, pairs: Sequence[tuple[int, int]]
) -> list[Change]:
    return divide(data.comm, lambda pair: pictures.change(*pair), pairs)
