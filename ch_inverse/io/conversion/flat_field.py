"""Flat-field correction: each frame is divided by a picture of a uniform sample."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...frames import Frames
from ..options import PathLike
from ..recording import Recording
from .companions import Companion, lined_up

FLAT_FIELD = Companion("flat field", "flat_field", "a picture of a uniform sample")
MIN_GAIN = 0.05  # A pixel with less than this share of the typical gain counts as missing.
MAX_DEAD_SHARE = 0.25  # With more such pixels, a picture is not of a uniform, lit sample.


def with_flat_field(recording: Recording, given: ArrayLike | PathLike) -> Recording:
    """Divide the stored values by the pixels' gains, which are scaled to a mean of 1."""
    picture, order = lined_up(recording, given, FLAT_FIELD)
    picture = np.nan_to_num(picture.astype(float), posinf=0, neginf=0)
    alive = picture > MIN_GAIN * max(np.median(picture), 0)
    if alive.mean() < 1 - MAX_DEAD_SHARE:
        raise InputError(
            f"The flat field is dark or negative on {1 - alive.mean():.0%} of its pixels. Give "
            "--flat-field a picture of a uniform, lit sample."
        )
    gains, frames = np.where(alive, picture / picture[alive].mean(), np.nan), recording.frames
    note = (
        f"Divided the frames by the flat field, read as {','.join(order)}: its gains run from "
        f"{np.nanmin(gains):.3g} to {np.nanmax(gains):.3g}."
    )
    evened = Frames(frames.shape, lambda index: np.asarray(frames.read(index)) / gains)
    return replace(recording, frames=evened, mesh=None, notes=(*recording.notes, note))
