"""Whether the last sample of a periodic axis is the first one again.

Ends that differ are two points. Equal ends need not be one: a flat background is equal by rounding,
and a field may be mirrored about the seam. So equal ends are dropped only on further evidence.
"""

from collections.abc import Sequence

import numpy as np

from ...grid import Array, per_axis
from ..options import Options
from ..recording import Recording
from .coordinates import SAME_PLACE, digits, step_of

ENDS = ("auto", "repeated", "distinct")
EQUAL = 0.01  # Two ends are equal if they differ by less than this share of the steps beside them.
_SEAM = 4  # The samples on each side of a seam: enough for a sixth difference without one of them.
_FRAMES = 6  # Are looked at, since a 1D frame has but one line across its seam.
_FEWEST_VALUES = 256  # From fewer, the least gap between values is no measure of their rounding.
_QUANTA = 3  # A step of more than this many roundings is real.
_MIRRORED = 0.1  # The field is mirrored where the steps on the two sides agree to this share.
_SMOOTHER = 25  # In the mean square. A zigzag from node to node can fake a factor of 10.
_ROUND = 3  # A number of more digits may be round by chance.
_SIXTH_GAIN = 77  # The mean square of a sixth difference of roundings, in squared quanta: 924/12.


def told_ends(options: Options, dimension: int) -> tuple[str, ...]:
    return per_axis("--ends", options.ends or "auto", ENDS, dimension)


def telling_frames(count: int) -> list[int]:
    """Return frames that show the seam. A run's first need not obey its boundary condition."""
    return sorted(set(np.linspace(min(1, count - 1), count - 1, _FRAMES).astype(int).tolist()))


def repeated_ends(
    recording: Recording, options: Options, boundaries: Sequence[str]
) -> tuple[list[int], dict[int, str]]:
    """Return the axes whose last sample is to be dropped, and a note for some axes."""
    shape = recording.frames.shape[1:]
    told = told_ends(options, len(shape))
    periodic = [axis for axis, kind in enumerate(boundaries) if kind == "periodic"]
    axes = [axis for axis in periodic if axis not in recording.closed]
    found: dict[int, bool | None] = {
        axis: told[axis] == "repeated" for axis in axes if told[axis] != "auto"
    }
    unknown = [a for a in axes if a not in found and recording.may_repeat and shape[a] >= _SEAM]
    for axis, seam in _seams(recording, unknown).items():
        found[axis] = _by_values(*seam, _by_length(recording, options, axis))
    # A program treats all its periodic axes alike.
    settled = {verdict for verdict in found.values() if verdict is not None}
    custom = settled.pop() if len(settled) == 1 else None
    notes = {}
    for axis, verdict in found.items():
        letter = "xyz"[axis]
        if verdict is None:
            found[axis] = _by_coordinates(recording, axis) if custom is None else custom
        if found[axis]:
            reason = "repeats" if verdict else "equals the first and seems to repeat"
            notes[axis] = (
                f"Dropped the last sample along {letter}, which {reason} "
                f"{'the first' if verdict else 'it'}. --ends distinct keeps it."
            )
        elif verdict is None:
            notes[axis] = (
                f"The first and last samples along {letter} are equal, and the values cannot show "
                "whether they are one point. Both are kept. If they are one, give --ends repeated."
            )
        elif recording.centering and _spans_nodes(recording, axis):
            notes[axis] = (
                f"The last sample along {letter} does not repeat the first, so the period is "
                "taken to be one step longer than the coordinates span."
            )
    return [axis for axis, verdict in found.items() if verdict], notes


def _spans_nodes(recording: Recording, axis: int) -> bool:
    stated = list(recording.centering or ())
    return bool(recording.coordinates) and stated[axis % len(stated)] == "node"


def _seams(recording: Recording, axes: Sequence[int]) -> dict[int, tuple[Array, float]]:
    """Return the lines across each seam, as columns, and the rounding of the values there."""
    shape = recording.frames.shape[1:]
    indices = telling_frames(recording.count) if axes else []
    slabs: dict[int, list[Array]] = {axis: [] for axis in axes}
    for index in indices:
        frame = np.asarray(recording.frames.read(index))
        for axis in axes:
            lines = len(indices) * frame.size // shape[axis]
            half = max(_SEAM, min(_FEWEST_VALUES // lines, shape[axis]) // 2)
            slab = np.moveaxis(frame.take(range(-half, half), axis, mode="wrap"), axis, 0)
            slabs[axis].append(slab.reshape(2 * half, -1).astype(float))
    seams = {}
    for axis in axes:
        slab = np.hstack(slabs[axis])
        gaps = np.diff(np.unique(slab[np.isfinite(slab)]))
        seam = slab[len(slab) // 2 - _SEAM : len(slab) // 2 + _SEAM]
        seam = seam[:, np.isfinite(seam).all(axis=0)]
        scale = np.abs(seam).max(initial=0) or 1.0
        seams[axis] = seam / scale, (gaps.min() if gaps.size else 0.0) / scale
    return seams


def _by_values(seam: Array, quantum: float, by_length: bool | None) -> bool | None:
    """Return whether the middle two of the samples round a seam are one point, if that shows."""
    before, gap, after = np.diff(seam[_SEAM - 2 : _SEAM + 2], axis=0)
    equal = np.linalg.norm(gap) <= EQUAL * np.linalg.norm([before, after])
    if not equal and not by_length:
        return False
    sloping = np.min(np.abs([before, after, before + after]), axis=0) > _QUANTA * quantum
    lopsided = np.linalg.norm((before + after)[sloping]) > _MIRRORED * np.linalg.norm(
        [before, after]
    )
    if equal and lopsided:
        return True
    if not seam.size:
        return by_length
    one, two = (
        np.mean(np.diff(reading, 6, axis=0) ** 2) + _SIXTH_GAIN * quantum**2
        for reading in (np.delete(seam, _SEAM, 0), seam)
    )
    return bool(one < two) if max(one, two) > _SMOOTHER * min(one, two) else by_length


def _by_length(recording: Recording, options: Options, axis: int) -> bool | None:
    """Return whether the samples span a stated length, or stop one step short of it."""
    size = recording.frames.shape[axis + 1]
    lengths = recording.length if options.length is None else options.length.tolist()
    steps = [step_of(line) for line in recording.coordinates or ()] or recording.spacing
    if not (lengths and steps and len(lengths) == len(steps)):
        return None
    return next(
        (ends for ends in (True, False) if abs(lengths[axis] / steps[axis] - size + ends) < EQUAL),
        None,
    )


def _by_coordinates(recording: Recording, axis: int) -> bool:
    """Return whether the coordinates end where a box would: on the rounder of the two periods."""
    if not recording.coordinates:
        return False
    line = recording.coordinates[axis]
    step, span = step_of(line), float(np.ptp(line))
    centred = abs(line.min() / step - 0.5) < SAME_PLACE
    if centred or (recording.centering and not _spans_nodes(recording, axis)):
        return False
    repeated, distinct = (min(digits(period, step), _ROUND + 1) for period in (span, span + step))
    if repeated != distinct:
        return repeated < distinct
    return recording.meshed or len(line) % 2 == 1
