"""The extent of each axis, where its samples lie, and whether its end point is repeated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...files.limits import check_frames
from ...frames import Frames
from ...grid import BOUNDARIES, CENTERINGS, Array, per_axis
from ..cache import cached
from ..options import Options
from ..recording import Recording

_SAME_PLACE = 1e-3  # In steps: coordinates that were rounded when they were stored.
_MOST_DIGITS = 9  # A coordinate with this many is no round number.
_SQUARE = (0.02, 0.002)  # Pixels are oblong from the first difference on, square below the second.
_SEAM = 4  # The samples on each side of a seam: enough for a sixth difference without one of them.
_REPEATED = 0.01  # Two ends are one point if they differ by less than this share of a step,
_MIRRORED = 0.1  # and the field may be mirrored there if their neighbours differ by less than this.
_UNEVEN = 0.1  # In steps. Coordinates that are further off an even line are interpolated,
_MOST_REFINED = 8  # onto at most this many times as many samples,
_SPLINE_DEGREE = 5  # by a spline that has a smooth third derivative.


def settle_geometry(recording: Recording, options: Options) -> Recording:
    """Return the recording with its length, boundary and centering all set."""
    recording = _evenly_spaced(recording)
    shape = recording.frames.shape[1:]
    dimension = len(shape)
    boundary = options.boundary or recording.boundary or "periodic"
    boundaries = per_axis("boundary", boundary, BOUNDARIES, dimension)
    stated = options.centering or recording.centering
    centerings = per_axis("centering", stated or _centerings(recording), CENTERINGS, dimension)
    length, spacing, notes = _scale(recording, options)
    if not stated and "no-flux" in boundaries and recording.may_repeat:
        where = {"cell": "at cell centres", "node": "from wall to wall"}
        places = " and ".join(dict.fromkeys(where[centering] for centering in centerings))
        notes.append(f"Took the samples to lie {places}. --centering says otherwise.")
    repeated = _repeated_ends(recording, boundaries, centerings)
    for axis in repeated:
        notes.append(f"Dropped the last sample along {'xyz'[axis]}, which repeats the first.")
    kinds = list(zip(boundaries, centerings, strict=True))
    for axis, kind in enumerate(kinds):
        if kind == ("periodic", "node") and recording.may_repeat and axis not in repeated:
            notes.append(
                f"The last sample along {'xyz'[axis]} does not repeat the first, so the period is "
                "taken to be one step longer than the coordinates span."
            )
    gaps = [
        shape[axis] - (axis in repeated if kind == "periodic" else centering == "node")
        for axis, (kind, centering) in enumerate(kinds)
    ]
    if length is None:
        length = spacing * np.array(gaps)
    elif recording.assumed and options.length is not None:
        _check_orientation(length, gaps, recording)
    kept = tuple(slice(size - (axis in repeated)) for axis, size in enumerate(shape))
    frames, mask = recording.frames, recording.mask
    cropped = (recording.count, *(part.stop for part in kept))
    return replace(
        recording,
        frames=Frames(cropped, lambda index: np.asarray(frames.read(index))[kept]),
        mask=mask[kept] if mask is not None and mask.shape == shape else mask,
        length=length.tolist(),
        boundary=boundaries,
        centering=centerings,
        notes=(*recording.notes, *notes),
    )


def _scale(recording: Recording, options: Options) -> tuple[Array | None, Array, list[str]]:
    """Return the length if it is stated, or else the spacing; and notes."""
    shape, nothing = recording.frames.shape[1:], np.empty(0)
    in_file = recording.length or recording.coordinates or recording.spacing
    for given, flag in ((options.length, "--length"), (options.pixel_size, "--pixel-size")):
        if given is None:
            continue
        if len(given) != len(shape) and (flag == "--length" or len(given) > 1):
            raise InputError(
                f"{flag} has {len(given)} value(s), and a frame has shape {shape}. "
                "Give one for each of x, y and z that the data have, or correct --axes."
            )
        notes = [f"{flag} replaces the geometry in the file."] if in_file else []
        return (given, nothing, notes) if flag == "--length" else (None, given, notes)
    if recording.length:
        return np.array(recording.length, dtype=float), nothing, []
    if recording.coordinates:
        return None, np.array([_step(line) for line in recording.coordinates]), []
    if recording.spacing:
        size = " × ".join(f"{step:g}" for step in recording.spacing)
        return None, np.array(recording.spacing), [f"The file gives a pixel size of {size}."]
    wanted = " ".join(f"L{letter}" for letter in "XYZ"[: len(shape)])
    raise InputError(
        f"The file does not say how large a frame of {' × '.join(map(str, shape))} samples is. "
        f"Give --length {wanted}, or --pixel-size."
    )


def _step(line: Array) -> float:
    return float(abs(line[-1] - line[0]) / (len(line) - 1))


def _centerings(recording: Recording) -> list[str]:
    """Samples lie on the walls if the coordinates start at 0, or end on the rounder numbers."""

    def digits(value: float, step: float) -> int:
        if abs(value) < _SAME_PLACE * step:
            return 0
        gaps = {n: abs(float(f"{value:.{n}g}") - value) for n in range(1, _MOST_DIGITS)}
        return next((n for n in gaps if gaps[n] < _SAME_PLACE * step), _MOST_DIGITS)

    def centering(line: Array) -> str:
        low, high, step = line.min(), line.max(), _step(line)
        if not digits(low, step) or not digits(low - step / 2, step):
            return "cell" if digits(low, step) else "node"
        nodes = digits(low, step) + digits(high, step)
        cells = digits(low - step / 2, step) + digits(high + step / 2, step)
        return "node" if nodes < cells and abs(low - step) > _SAME_PLACE * step else "cell"

    return [centering(line) for line in recording.coordinates or ()] or ["cell"]


def _check_orientation(length: Array, gaps: Sequence[int], recording: Recording) -> None:
    """Refuse lengths that make square pixels only if the axes are the other way round."""

    def unevenness(lengths: Array) -> float:
        pixel = lengths / np.array(gaps)
        return float(pixel.max() / pixel.min() - 1)

    if unevenness(length) > _SQUARE[0] and unevenness(length[::-1]) < _SQUARE[1]:
        order = ",".join(recording.order or "")
        raise InputError(
            f"With the stored axes read as {order}, x has {gaps[0]} samples, and --length makes "
            "pixels that would be square only in the reverse order. Reverse --length (x comes "
            f"first), or state the order with --axes, such as t,{order} or t,{order[::-1]}."
        )


def _repeated_ends(
    recording: Recording, boundaries: Sequence[str], centerings: Sequence[str]
) -> list[int]:
    shape = recording.frames.shape[1:]
    axes = [axis for axis, kind in enumerate(boundaries) if kind == "periodic" and shape[axis] > 3]
    if not axes or not recording.may_repeat:
        return []
    ends: dict[int, list[Array]] = {axis: [] for axis in axes}
    for index in sorted({0, recording.count // 2, recording.count - 1}):
        frame = np.asarray(recording.frames.read(index))
        for axis in axes:
            slab = np.moveaxis(frame.take(range(-_SEAM, _SEAM), axis), axis, 0)
            ends[axis].append(slab.reshape(2 * _SEAM, -1).astype(float))

    def spanned(axis: int) -> bool:
        """Whether the coordinates reach over the whole of a stated length."""
        if not (recording.coordinates and recording.length):
            return False
        line = recording.coordinates[axis]
        return abs(np.ptp(line) - recording.length[axis]) < _REPEATED * _step(line)

    from_mesh = recording.order is None
    return [
        axis
        for axis in axes
        if spanned(axis)
        or _repeats(np.hstack(ends[axis]), from_mesh and centerings[axis] == "node")
    ]


def _repeats(seam: Array, expected: bool) -> bool:
    """Whether, of the four samples on each side of a seam, the middle two are one point.

    They are equal in a field that is mirrored about the seam, too. The reading that makes the
    field smoother tells the two apart.
    """
    seam = seam[:, np.isfinite(seam).all(axis=0)]
    gap, step = np.linalg.norm(seam[4] - seam[3]), np.linalg.norm(seam[[2, 5]] - seam[[3, 4]])
    if gap > _REPEATED * step:
        return False
    if step == 0:
        return expected
    if np.linalg.norm(seam[2] - seam[5]) > _MIRRORED * step:
        return True
    without, with_it = np.diff(np.delete(seam, 3, 0), 6, axis=0), np.diff(seam, 6, axis=0)
    return bool(np.mean(without**2) < np.mean(with_it**2))


def _evenly_spaced(recording: Recording) -> Recording:
    """Interpolate along the axes whose coordinates are unevenly spaced."""
    lines = list(recording.coordinates or ())
    for axis, line in enumerate(lines):
        steps = np.diff(line)
        if not np.isfinite(line).all() or not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(f"The coordinates {'xyz'[axis]} neither rise nor fall. Correct them.")
        if np.abs(line - np.linspace(line[0], line[-1], len(line))).max() > _UNEVEN * _step(line):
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
