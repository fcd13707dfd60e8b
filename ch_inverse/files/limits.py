"""Limits on size, checked from a file's header before anything is allocated."""

import math
from collections.abc import Sequence

from ..errors import InputError

MAX_SAMPLES = 2**28  # In a frame: 2 GiB in double precision, of which a fit holds several.
MAX_FRAMES = 10**6  # More are, as a rule, an axis of space that was taken for time.
MAX_WHOLE_BYTES = 2**32  # Of what is read at once, which a workstation can still hold.
MAX_TEXT_BYTES = 2**29  # Parsing text takes many times its size.


def check_frames(shape: Sequence[int]) -> None:
    """Refuse a series of shape (time, x, y, z) that is beyond the limits."""
    if shape[0] > MAX_FRAMES:
        raise InputError(
            f"There are {shape[0]:,} frames, and the limit is {MAX_FRAMES:,}. "
            "Keep fewer, or name the axis of time with --axes."
        )
    if math.prod(shape[1:]) > MAX_SAMPLES:
        raise InputError(
            f"A frame has {' × '.join(map(str, shape[1:]))} samples, and the limit is "
            f"{MAX_SAMPLES:,}. Crop or bin the frames in the program that wrote them."
        )


def check_bytes(size: int, limit: int = MAX_WHOLE_BYTES) -> None:
    """Refuse something that would have to be held in memory whole, and is too large."""
    if size > limit:
        raise InputError(
            f"{size / 2**20:,.0f} MiB would have to be read at once, and the limit for this format "
            f"is {limit / 2**20:,.0f} MiB. Use one file a frame, or NPY or HDF5."
        )
