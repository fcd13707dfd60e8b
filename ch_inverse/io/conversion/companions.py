"""An image that goes with the frames, such as a mask, from a file or an array."""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...files.guard import FileError, reading
from ...grid import Array
from ..options import Options, PathLike
from ..readers import read_file, reader_of
from ..recording import Recording


class Companion(NamedTuple):
    """What messages call such an image, its array's name in a file, and its usual `picture`."""

    noun: str
    field: str
    picture: str


def lined_up(
    recording: Recording, given: ArrayLike | PathLike, kind: Companion
) -> tuple[Array, str]:
    """Return the image as [x, y, z], and the order of the axes in which it was read.

    Its element [i, j] belongs to the stored frame's element [i, j]. Where the data have no stored
    array, a picture's rows are y, and any other array is [x, y, z].
    """
    shape = recording.frames.shape[1:]
    letters = "xyz"[: len(shape)]
    order = recording.order or letters
    if isinstance(given, str | os.PathLike):
        stored, placed = _read(Path(given), letters, kind)
        if placed:
            order = letters
        elif recording.order is None and reader_of(Path(given)) in ("image", "tiff"):
            order = letters[::-1]
    else:
        try:
            stored = np.squeeze(np.asarray(given, dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"The {kind.noun} must be a file, or an array of numbers.") from None
    image = (
        stored.transpose(np.argsort(list(order)).tolist()) if stored.ndim == len(shape) else stored
    )
    if image.shape != shape and image.T.shape == shape:
        image, order = image.T, order[::-1]
    if image.shape != shape:
        expected = tuple(shape[letters.index(letter)] for letter in order)
        raise InputError(
            f"The {kind.noun} has shape {stored.shape}, and it must match a frame: {expected}. "
            f"Crop the {kind.noun} as the frames were cropped."
        )
    return image, order


def _read(path: Path, letters: str, kind: Companion) -> tuple[Array, bool]:
    """Return a file's array as it is stored, and whether its own coordinates placed it."""
    options = Options(axes=letters, length=np.ones(len(letters)), dt=1.0)
    for field in (kind.field, None):
        try:
            content = read_file(path, replace(options, field=field))
            with reading(path):
                if not isinstance(content, Recording) or content.count > 1:
                    raise InputError("This is not one frame on a grid.")
                return np.asarray(content.frames.read(0)), content.order is None
        except InputError as error:
            fault = error
    raise FileError(
        f"A {kind.noun} is one frame: {kind.picture}, or an array that is alone in its file or "
        f"named {kind.field!r}. {fault}"
    )
