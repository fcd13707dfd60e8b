"""Detection of frames that are out of order, shifted by the stage, or lit by a flickering lamp.

All three faults make a frame unlike the next. Only frames that are out of order still differ after
alignment and brightness correction, and become more alike in another order.
"""

from collections.abc import Sequence
from itertools import combinations, pairwise, permutations

import numpy as np

from ....errors import InputError, UnfittableError
from ....grid import TINY
from ....parallel import divide
from ..prepared import PreparedSeries
from ..scan import CHECKED_FRAMES, evenly_spaced_indices
from .likeness import Change, CoarseFrames

MAX_TESTED_FRAMES = 200  # At most this many frames are tested for reversals.
# φ reverses if one of two successive steps is longer than MIN_REVERSAL_RATIO × the distance across
# both steps + MIN_REVERSAL_SIZE × the spread of φ.
MIN_REVERSAL_RATIO = 1.1
MIN_REVERSAL_SIZE = 1e-3
MIN_REVERSAL_SHARE = 0.2  # Reversals in a smaller share of the frames are isolated jumps.
MIN_EITHER_STEP_SHARE = 0.2  # Each of the two steps must be the long one in this share of them.
MIN_CORRELATION = 0.1  # Successive frames that correlate less are unrelated.

# The mismatch (1 − correlation) that alignment can leave between equal frames.
ALIGNMENT_ERROR = 3e-4
# Frames are out of order if another order reduces the total and the median mismatch of successive
# frames by these factors, which chance does not reach.
MIN_TOTAL_GAIN = 1.25
MIN_MEDIAN_GAIN = 1.6
MAX_REORDERED_MISMATCH = 0.25  # The best order of unrelated frames leaves a larger median mismatch.

MIN_SHIFT_SHARE = 0.5  # A shift counts if it accounts for this share of the change.
MAX_SHIFT_RESIDUAL = 0.4  # A chance match leaves more than this share of the pattern's change.
# A jump of the mean counts if it accounts for this share of the change. A lamp also changes the
# contrast, which accounts for at most about as much again.
MIN_BRIGHTNESS_SHARE = 0.4


def disorder(data: PreparedSeries) -> InputError | None:
    """Return an error for frames that go back and forth or are unrelated. Collective."""
    reversals, correlation = _reversals(data), successive_correlation(data)
    if not reversals and correlation >= MIN_CORRELATION:
        return None
    coarse = CoarseFrames(data)
    steps = [(n + step, n + step + 1) for n in reversals for step in (0, 1)]
    changes = _sampled_changes(data, coarse, steps or list(pairwise(range(len(data)))))
    shift = _shift_message(changes)
    if not shift and (gain := _gain_of_reordering(data, coarse, reversals)):
        return InputError(_out_of_order_message(data, gain))
    if cause := shift or _brightness_message(data, changes):
        # Masks give only a law of motion, which allows for shifts and for a changing threshold.
        if data.scan.two_valued:
            return None
        symptom = "φ goes back and forth" if reversals else "Successive frames hardly correlate"
        return UnfittableError(f"{symptom}, which no fit can follow. {cause}")
    if correlation >= MIN_CORRELATION:
        return None
    return UnfittableError(
        f"Successive frames are unrelated: their correlation is {correlation:.2f}. They may be "
        "pure noise, or far too far apart. Check --field, --axes and --times, or record more often."
    )


def unsteady_motion_warning(data: PreparedSeries) -> tuple[str, bool] | None:
    """Return a warning of reversals or abrupt changes, and whether they affect most frames.

    The result is None for a steady series. Collective.
    """
    if reversals := _reversals(data):
        return (
            "φ goes back and forth: "
            f"{len(reversals) / min(len(data) - 2, MAX_TESTED_FRAMES):.0%} of the frames resemble "
            "the next but one more than the next. Check their order, and that the recording is "
            "steady."
        ), True
    cuts = data.trajectory.unresolved(range(data.first, len(data)))
    changes = _sampled_changes(data, CoarseFrames(data), cuts) if cuts else []
    if not (cause := _shift_message(changes) or _brightness_message(data, changes)):
        return None
    return (
        f"φ changes abruptly in {len(cuts)} of {len(data) - 1} intervals, the first from "
        f"t = {data.times[cuts[0][0]]:g}. {cause}"
    ), 2 * len(cuts) > len(data)


def _reversals(data: PreparedSeries) -> list[int]:
    """Return each n for which frame n + 2 moves back towards frame n, or [] if there are few."""
    trajectory = data.trajectory
    picks = evenly_spaced_indices(len(data) - 2, MAX_TESTED_FRAMES) if len(data) > 4 else []

    def overshoots(first: int) -> list[bool]:
        leap = np.linalg.norm(trajectory.points[first + 2] - trajectory.points[first])
        least = MIN_REVERSAL_RATIO * leap + MIN_REVERSAL_SIZE * data.scales.spread
        return [bool(trajectory.distance(n, n + 1) > least) for n in (first, first + 1)]

    marks = np.reshape([overshoots(first) for first in picks], (-1, 2))
    found = [first for first, own in zip(picks, marks, strict=True) if own.any()]
    # Where a narrow front grows as it advances, only the later step is ever the long one.
    both_ways = marks.sum(axis=0).min() >= MIN_EITHER_STEP_SHARE * len(found)
    return found if both_ways and len(found) >= max(MIN_REVERSAL_SHARE * len(picks), 2) else []


def successive_correlation(data: PreparedSeries) -> float:
    """Return the correlation of successive frames, or 1 if there are too few frames to tell."""
    if len(data) < 4:
        return 1.0
    patterns = data.trajectory.points[:, 1:]  # Column 0 is the mean of φ.
    products = np.sum(patterns[1:] * patterns[:-1], axis=1)
    norms = np.linalg.norm(patterns, axis=1)
    sizes = norms[1:] * norms[:-1] + TINY
    # Frames without a pattern lower the mean correlation, and a few strong frames far apart in time
    # lower the pooled correlation. Take the larger of the two.
    return float(max(np.mean(products / sizes), products.sum() / sizes.sum()))


def _gain_of_reordering(
    data: PreparedSeries, coarse: CoarseFrames, reversals: list[int]
) -> float | None:
    """Return the factor by which another order reduces the total mismatch, if significant.

    All permutations are tried of two sets of frames: one spread over the whole series, and one of
    consecutive frames near a reversal.
    """
    count = min(len(data), CHECKED_FRAMES)
    orders = np.array(list(permutations(range(count))))  # The given order comes first.
    start = min(reversals[len(reversals) // 4], len(data) - count) if reversals else 0
    for frames in dict.fromkeys(
        [(*evenly_spaced_indices(len(data)),), (*range(start, start + count),)]
    ):
        changes = _changes(data, coarse, list(combinations(frames, 2)))
        mismatches = np.zeros((count, count))
        mismatches[np.triu_indices(count, 1)] = [one.mismatch + ALIGNMENT_ERROR for one in changes]
        steps = (mismatches + mismatches.T)[orders[:, 1:], orders[:, :-1]]
        given, best = ([x.sum(), np.median(x)] for x in steps[[0, steps.sum(axis=1).argmin()]])
        gains = np.divide(given, np.add(best, coarse.noise * np.array([count - 1, 1])))
        if (gains > (MIN_TOTAL_GAIN, MIN_MEDIAN_GAIN)).all() and best[1] < MAX_REORDERED_MISMATCH:
            return float(gains[0])
    return None


def _out_of_order_message(data: PreparedSeries, gain: float) -> str:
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


def _sampled_changes(
    data: PreparedSeries, coarse: CoarseFrames, steps: Sequence[tuple[int, int]]
) -> list[Change]:
    """Return the changes over a sample of the `steps`, omitting any within the noise."""
    changes = _changes(data, coarse, [steps[n] for n in evenly_spaced_indices(len(steps))])
    return [one for one in changes if one.whole > 0]


def _shift_message(changes: list[Change]) -> str | None:
    """Return a message if a rigid shift accounts for most of the `changes`."""
    shifts = [
        one.pixels
        for one in changes
        if one.pattern - one.aligned > MIN_SHIFT_SHARE * one.whole
        and one.aligned < MAX_SHIFT_RESIDUAL * one.pattern
    ]
    if 2 * len(shifts) <= len(changes):
        return None
    return (
        f"The pattern moves as a whole, by about {np.median(shifts):.3g} pixels at a time. If the "
        "stage moved, align the frames; if the material did, record more often."
    )


def _brightness_message(data: PreparedSeries, changes: list[Change]) -> str | None:
    """Return a message if a jump of the mean of φ accounts for most of the `changes`."""
    levels = [one.level for one in changes if one.level > MIN_BRIGHTNESS_SHARE * one.whole]
    if 2 * len(levels) <= len(changes):
        return None
    step = np.sqrt(np.median(levels)) * data.scales.spread
    return f"The mean of φ jumps, by about {step:.2g} at a time. If the light varies, correct that."


def _changes(
    data: PreparedSeries, coarse: CoarseFrames, pairs: Sequence[tuple[int, int]]
) -> list[Change]:
    return divide(data.comm, lambda pair: coarse.change(*pair), pairs)
