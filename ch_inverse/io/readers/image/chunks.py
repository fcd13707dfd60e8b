"""What the chunks of PNG and WebP tell without decoding, and Pillow does not."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ....files.guard import truncated
from ....files.limits import check_frames
from .footage import check_declared

_PIXELS_A_BYTE = 8 * 1032  # Deflate packs no more of one bit each.


@dataclass(frozen=True)
class Survey:
    """What is known of a picture before it is opened.

    Attributes:
        durations: How long each frame of an animation is shown, in milliseconds.
        deep_colour: It has several channels of 16 bits, which Pillow would cut to 8.
        exif: It may have EXIF tags. To look for them, Pillow decodes a PNG.
    """

    durations: tuple[float, ...] = ()
    deep_colour: bool = False
    exif: bool = True
    lossy: bool = False


def survey_png(path: Path) -> Survey:
    chunks = [(b"", b"")]
    with path.open("rb") as file:
        place, end = 8, path.stat().st_size
        while chunks[-1][0] != b"IEND":
            file.seek(place)
            head = file.read(40)
            place += 12 + int.from_bytes(head[:4])
            if place > end:
                raise truncated("it ends before its last chunk does")
            chunks.append((head[4:8], head[8:]))
    width, height, depth, colour_type = struct.unpack_from(">IIBB", chunks[1][1])
    check_declared(width, height, _PIXELS_A_BYTE * end)
    delays = [struct.unpack_from(">HH", body, 20) for kind, body in chunks if kind == b"fcTL"]
    return Survey(
        tuple(1000 * above / (below or 100) for above, below in delays),
        deep_colour=depth == 16 and colour_type != 0,
        exif=any(kind == b"eXIf" for kind, _ in chunks),
    )


def survey_webp(path: Path) -> Survey:
    chunks = list(_webp_chunks(path))
    for kind, body in chunks:
        if kind == b"VP8X":  # The decoder sets aside the whole canvas when the file is opened.
            check_frames((1, *(1 + int.from_bytes(body[n : n + 3], "little") for n in (4, 7))))
    return Survey(
        tuple(int.from_bytes(body[12:15], "little") for kind, body in chunks if kind == b"ANMF"),
        lossy=any(kind == b"VP8 " for kind, _ in chunks),
    )


def _webp_chunks(path: Path) -> Iterator[tuple[bytes, bytes]]:
    """Yield the kind and the first bytes of each chunk, and of those within a frame."""
    with path.open("rb") as file:
        place, end = 12, 8 + int.from_bytes(file.read(8)[4:], "little")
        if end > (size := path.stat().st_size):
            raise truncated(f"it has {size:,} of its {end:,} bytes")
        while place < end:
            file.seek(place)
            head = file.read(24)
            yield head[:4], head[8:]
            length = 16 if head[:4] == b"ANMF" else int.from_bytes(head[4:8], "little")
            place += 8 + length + length % 2
