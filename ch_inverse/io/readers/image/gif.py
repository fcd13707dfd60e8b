"""GIF. Pillow decodes each patch, and they are laid over each other here.

Pillow's own animation takes the indices of a local palette for greys after a grey first frame, and
does not tell where a file ends early.
"""

import io
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL.GifImagePlugin import GifImageFile

from ....errors import InputError
from ....files.guard import truncated
from ....grid import Array
from ...options import Options
from .durations import with_repeats
from .footage import Footage, check_declared, without_alpha
from .playback import Playback

_CONTROL = 0xF9  # The extension that says how the next patch is shown.
_HAS_PALETTE, _INTERLACED = 0x80, 0x40  # Flags of the screen and of a patch.
_CLEAR, _RESTORE = 2, 3  # What becomes of a patch after it was shown.
_PIXELS_A_BYTE = 4096  # LZW packs no more than this.
_GREYS = bytes(np.arange(256, dtype=np.uint8).repeat(3))


@dataclass(frozen=True)
class _Patch:
    """`box` is (left, top, width, height), and `data` the bytes of the file that hold the codes."""

    box: tuple[int, ...]
    interlaced: int
    palette: bytes
    data: range
    disposal: int
    duration: int
    transparent: int | None


def read_gif(path: Path, options: Options) -> Footage:
    with path.open("rb") as file:
        size, patches, ended = _contents(file)
    if not patches:
        raise truncated("it ends before its first picture does")
    shape = (len(patches), size[1], size[0])
    check_declared(*size, _PIXELS_A_BYTE * path.stat().st_size)
    starts = [
        number
        for number, patch in enumerate(patches)
        if not number
        or (patch.box == (0, 0, *size) and patch.transparent is None and patch.disposal != _RESTORE)
    ]
    playback = Playback((*shape, 4), lambda start: _play(path, size, patches[start:]), starts)
    cut = f"The file has no end mark, and may be truncated. Read its {len(patches)} whole frames."
    footage = Footage(
        (*shape, 3),
        lambda number: without_alpha(playback.picture(number)),
        white=255,
        notes=() if ended else (cut,),
    )
    return with_repeats(footage, [patch.duration for patch in patches], 1, options)


def _contents(file: BinaryIO) -> tuple[tuple[int, int], list[_Patch], bool]:
    """Return the width and height, the whole patches, and whether the end mark follows them."""

    def take(count: int) -> bytes:
        if len(data := file.read(count)) < count:
            raise EOFError
        return data

    def palette(flags: int) -> bytes:
        return take(6 << (flags & 7)) if flags & _HAS_PALETTE else b""

    def blocks() -> bytes:
        return b"".join(take(size) for size in iter(lambda: take(1)[0], 0))

    patches: list[_Patch] = []
    width = height = 0
    try:
        width, height, flags = struct.unpack("<6xHHB2x", take(13))
        common, control = palette(flags) or _GREYS, bytes(4)
        while (mark := take(1)) != b";":
            if mark == b"!":
                label, body = take(1)[0], blocks()
                control = body if label == _CONTROL else control
            elif mark == b",":
                *box, flags = struct.unpack("<4HB", take(9))
                colours, start = palette(flags) or common, file.tell()
                take(1), blocks()
                shown, duration, index = struct.unpack_from("<BHB", control)
                timing = (shown >> 2 & 7, duration, index if shown & 1 else None)
                data, control = range(start, file.tell()), bytes(4)
                patches.append(_Patch(tuple(box), flags & _INTERLACED, colours, data, *timing))
                width, height = max(width, box[0] + box[2]), max(height, box[1] + box[3])
            elif mark != b"\0":
                raise InputError(
                    f"The file is damaged: no block starts at byte {file.tell() - 1}. "
                    "Copy or export it again."
                )
    except EOFError:
        return (width, height), patches, False
    return (width, height), patches, True


def _play(
    path: Path, size: tuple[int, int], patches: list[_Patch]
) -> Iterator[Callable[[], Array]]:
    screen = np.zeros((size[1], size[0], 4), np.uint8)
    for patch in patches:
        left, top, width, height = patch.box
        region = screen[top : top + height, left : left + width]
        before, indices = region.copy(), _indices(path, patch)
        colours = np.full((256, 4), 255, np.uint8)
        colours[:, :3] = np.frombuffer(patch.palette.ljust(768, b"\0"), np.uint8).reshape(-1, 3)
        np.copyto(region, colours[indices], where=(indices != patch.transparent)[..., None])
        yield screen.copy
        if patch.disposal in (_CLEAR, _RESTORE):
            region[:] = before if patch.disposal == _RESTORE else 0


def _indices(path: Path, patch: _Patch) -> Array:
    """Decode a patch, as a file of its own that has no palette."""
    size = patch.box[2:]
    head = struct.pack("<6sHH3xc4xHHB", b"GIF89a", *size, b",", *size, patch.interlaced)
    with path.open("rb") as file:
        file.seek(patch.data.start)
        alone = head + file.read(len(patch.data)) + b";"
    return np.asarray(GifImageFile(io.BytesIO(alone)))
