"""PGM and PPM, whose stored numbers are kept: white is the maximum value in the header."""

import math
import re
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....files.guard import not_read, truncated
from ....files.limits import MAX_TEXT_BYTES, check_bytes, check_frames
from ....grid import Array
from .footage import Footage

MARKS = (b"P2", b"P3", b"P5", b"P6")
_HEADER_BYTES = 2**16  # More than any program writes in comments.
_COMMENT = rb"#[^\r\n]*+"
_HEADER = re.compile(
    rb"\s*(P[2356])" + 3 * (rb"(?:\s|%b)++(\d{1,18}+)" % _COMMENT) + rb"(?:%b)?\s" % _COMMENT
)


def read_netpbm(path: Path) -> Footage:
    mark, width, height, white, start = _header(path, 0)
    check_frames((1, width, height))
    shape = (height, width, 3 if mark in (b"P3", b"P6") else 1)
    dtype = np.dtype(">u2" if white > 255 else "u1")
    if mark in (b"P2", b"P3"):
        values, notes = _plain(path, start, shape, white)
        return Footage((1, *shape), lambda _: _checked(values, white), white, notes=notes)
    starts = _starts(path, math.prod(shape) * dtype.itemsize)

    def picture(number: int) -> Array:
        values = np.fromfile(path, dtype, math.prod(shape), offset=starts[number])
        return _checked(values.reshape(shape), white)

    return Footage((len(starts), *shape), picture, white)


def _header(path: Path, offset: int) -> tuple[bytes, int, int, int, int]:
    """Return the mark, the width, the height, the maximum value, and where the samples start."""
    with path.open("rb") as file:
        file.seek(offset)
        found = _HEADER.match(file.read(_HEADER_BYTES))
    if not found or not all(map(int, found.groups()[1:])) or int(found[4]) >= 2**16:
        raise InputError(
            f"The header at byte {offset} does not give a width, a height and a maximum value from "
            "1 to 65535. Copy or export the file again."
        )
    return found[1], int(found[2]), int(found[3]), int(found[4]), offset + found.end()


def _starts(path: Path, size: int) -> list[int]:
    """Return where the samples of each picture start. A file may hold several in a row."""
    *first, start = _header(path, 0)
    starts = [start]
    with path.open("rb") as file:
        while (lacking := starts[-1] + size - path.stat().st_size) <= 0:
            file.seek(starts[-1] + size)
            if not file.read(8).lstrip().startswith(b"P"):
                return starts
            *other, start = _header(path, starts[-1] + size)
            if other != first:
                raise not_read("pictures of unequal size or depth", "Save all frames alike.")
            starts.append(start)
    raise truncated(f"picture {len(starts)} lacks {lacking:,} of its {size:,} bytes")


def _plain(
    path: Path, start: int, shape: tuple[int, int, int], white: int
) -> tuple[Array, tuple[str, ...]]:
    check_bytes(path.stat().st_size, MAX_TEXT_BYTES)
    text = re.sub(_COMMENT, b" ", path.read_bytes()[start:])
    words, count = text.split(), math.prod(shape)
    if len(words) < count:
        raise truncated(f"it holds {len(words):,} of its {count:,} samples")
    if len(words) > count or not all(word.isdigit() and len(word) < 10 for word in words):
        raise InputError(
            f"The header is not followed by just {count:,} whole numbers. Export the file again."
        )
    values = np.array(list(map(int, words))).reshape(shape)
    if text[-1:].isspace() or 10 * values.flat[-1] > white:
        return values, ()
    doubt = "The last line has no end, so the last number may have lost digits"
    if all(len(words[-1]) < len(str(near)) for near in values[-2:, -2:, -1].flat[:-1]):
        raise InputError(f"{doubt}. Copy the file again or, if it is whole, end that line.")
    return values, (f"{doubt}.",)


def _checked(values: Array, white: int) -> Array:
    if values.max() > white:
        raise InputError(
            f"A sample is {values.max()}, and the header gives {white} as the maximum. Correct the "
            "header, or export the file again."
        )
    return values.astype(np.uint16)
