"""The extent of each axis, where its samples lie, and what its edges are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...frames import Frames
from ...grid import BOUNDARIES, CENTERINGS, Array, per_axis
from ..options import Options
from ..recording import Recording
from .coordinates import centering_of, step_of
from .ends import repeated_ends

_SQUARE = (0.02, 0.002)  # Pixels are oblong from the first difference on, square below the second.


def settle_geometry(recording: Recording, options: Options, cut: Sequence[int]) -> Recording:
    """Return the recording with its length, boundary and centering all set.

    The axes `cut` will be cropped, so that doubts about their ends need no note.
    """
    shape = recording.frames.shape[1:]
    dimension = len(shape)
    boundary = options.boundary or recording.boundary or "periodic"
    boundaries = per_axis("boundary", boundary, BOUNDARIES, dimension)
    stated = options.centering or recording.centering
    shown = [centering_of(line) for line in recording.coordinates or ()]
    centerings = per_axis("centering", stated or shown or "cell", CENTERINGS, dimension)
    length, spacing, notes = _scale(recording, options)
    if not stated and "no-flux" in boundaries and recording.may_repeat:
        where = {"cell": "at cell centres", "node": "from wall to wall"}
        places = " and ".join(dict.fromkeys(where[centering] for centering in centerings))
        notes.append(f"Took the samples to lie {places}. --centering says otherwise.")
    repeated, remarks = repeated_ends(recording, options, boundaries)
    notes += [remark for axis, remark in remarks.items() if axis in repeated or axis not in cut]
    kinds = list(zip(boundaries, centerings, strict=True))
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
        return None, np.array([step_of(line) for line in recording.coordinates]), []
    if recording.spacing:
        size = " × ".join(f"{step:g}" for step in recording.spacing)
        return None, np.array(recording.spacing), [f"The file gives a pixel size of {size}."]
    wanted = " ".join(f"L{letter}" for letter in "XYZ"[: len(shape)])
    raise InputError(
        f"The file does not say how large a frame of {' × '.join(map(str, shape))} samples is. "
        f"Give --length {wanted}, or --pixel-size."
    )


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
