"""Masks from files and arrays, lined up with the frames."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...grid import Array
from ..options import PathLike
from ..recording import Recording
from .companions import Companion, lined_up

MASK = Companion("mask", "mask", "a picture in black and white")


def with_mask(recording: Recording, given: ArrayLike | PathLike) -> Recording:
    """Apply a mask whose element [i, j] belongs to the stored frame's element [i, j]."""
    values, order = lined_up(recording, given, MASK)
    mask, shape = np.nan_to_num(values) != 0, values.shape
    if mask.T.shape == shape and mask.ndim > 1:
        _check_not_transposed(mask, np.asarray(recording.frames.read(recording.count - 1)))
    note = f"Read the mask as {','.join(order)}: {mask.mean():.0%} of the samples are inside."
    if recording.mask is not None and recording.mask.shape == shape:
        mask = mask & recording.mask
    return replace(recording, mask=mask, mesh=None, notes=(*recording.notes, note))


def _check_not_transposed(mask: Array, frame: Array) -> None:
    def blank(values: Array) -> bool:
        finite = values[np.isfinite(values)]
        return not finite.size or bool((finite == finite[0]).all())

    if not blank(frame[~mask]) and blank(frame[~mask.T]):
        raise InputError(
            "The frames are blank outside the mask only if it is transposed. Transpose the mask, "
            "so that its rows and columns are those of a stored frame."
        )
