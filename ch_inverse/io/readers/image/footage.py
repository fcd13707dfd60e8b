"""The pictures of a file, and the recording that they make."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....files.guard import Unchanged
from ....files.limits import check_frames
from ....grid import Array
from ...arrays.axis_order import Clues
from ...arrays.colour import COLOURS, GREY, colour_notes, one_channel
from ...arrays.named import from_array
from ...arrays.stored import Index, Stored
from ...options import Options
from ...recording import Recording


class Turn(NamedTuple):
    """How a stored picture is shown: rows and columns are swapped, and then either is reversed."""

    swap: bool = False
    upside_down: bool = False
    mirrored: bool = False

    def apply(self, picture: Array) -> Array:
        picture = picture.swapaxes(0, 1) if self.swap else picture
        return picture[:: -1 if self.upside_down else 1, :: -1 if self.mirrored else 1]


UNTURNED = Turn()


@dataclass(frozen=True)
class Footage:
    """Pictures that are decoded on demand.

    Attributes:
        shape: (pictures, rows, columns, channels), with one channel or red, green and blue.
        white: The level of white, unless the values are no grey levels.
        tinted: A codec may have tinted greys.
    """

    shape: tuple[int, int, int, int]
    picture: Callable[[int], Array]
    white: int | None
    turn: Turn = UNTURNED
    tinted: bool = False
    notes: tuple[str, ...] = ()


def to_recording(footage: Footage, path: Path, options: Options) -> Recording:
    """Return the pictures as they are shown, in one channel."""
    count, rows, columns, channels = footage.shape
    check_frames((count, columns, rows))
    shape = (count, columns, rows, channels) if footage.turn.swap else footage.shape
    unchanged = Unchanged(path)

    def part(index: Index) -> Array:
        unchanged.check()
        pictures = [footage.turn.apply(footage.picture(n)) for n in range(count)[index[0]]]
        return np.stack(pictures)[(slice(None), *index[1:])]

    image = Stored(shape, np.dtype(float), part, ("t", "y", "x", ""), slow=count > 1)
    names = COLOURS if channels > 1 else GREY
    image = one_channel(image, 3, names, options, white=footage.white, lossy=footage.tinted)
    recording = from_array(image, options, Clues(habit="image"))
    turned = ("Turned the pictures as the file says they are shown.",) * any(footage.turn)
    notes = (*recording.notes, *turned, *footage.notes, *colour_notes(options))
    return replace(recording, white=footage.white, notes=notes)


def check_declared(width: int, height: int, room: int) -> None:
    """Refuse a size beyond the limits, or beyond the `room` for pixels that the file has."""
    check_frames((1, width, height))
    if width * height > room:
        raise InputError(
            f"The file declares {width} × {height} pixels, more than it can hold. Export it again."
        )


def require_times(count: int, options: Options) -> None:
    """Refuse a movie for which the user has given no times."""
    if count > 1 and options.dt is None and options.times is None:
        raise InputError(
            f"No times are stored for the {count} frames: a movie's rate of playback is seldom "
            "that of the experiment, and is not used. Give the time between two frames with --dt, "
            "or a file of times with --times."
        )


def without_alpha(picture: Array) -> Array:
    """Drop the last of two or four channels. What it makes fully transparent is missing."""
    if picture.shape[-1] not in (2, 4):
        return picture
    colours, shown = picture[..., :-1], picture[..., -1:] > 0
    if shown.all() or not shown.any():  # Some writers leave the channel unused, at zero.
        return colours
    return np.where(shown, colours, np.float32(np.nan))
