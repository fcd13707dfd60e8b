"""Which container a video is in, by its first bytes, and whether the file is as long as it says."""

from collections.abc import Callable
from pathlib import Path

from ....errors import InputError
from ....files.guard import truncated

_FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free", b"skip", b"pnot")
_EBML = b"\x1a\x45\xdf\xa3"
_SEGMENT = b"\x18\x53\x80\x67"
_UNSET = (0, 2**32 - 1)  # The size of an AVI list whose writer could not go back to fill it in.

type Peek = Callable[[int], bytes]


def container_of(path: Path) -> str:
    """Return FFmpeg's name for the container. No other is tried, since playlists name files."""
    size = path.stat().st_size
    with path.open("rb") as file:

        def peek(place: int) -> bytes:
            file.seek(place)
            return file.read(16)

        head = peek(0)
        if head[:4] == b"RIFF" and head[8:11] == b"AVI":
            name, end = "avi", _end_of_avi(peek, size)
        elif head[:4] == _EBML:
            name, end = "matroska", _end_of_matroska(peek, size)
        elif head[4:8] in _FIRST_BOXES:
            name, end = "mov", _end_of_mp4(peek, size)
        else:
            raise InputError(
                "The file does not start as a video in MP4, MOV, AVI, MKV or WebM does. If it is "
                "another kind of video, convert it: ffmpeg -i FILE -c:v ffv1 movie.mkv"
            )
    if end > size:
        raise truncated(f"it has {size:,} bytes, and its parts need {end:,} or more")
    return name


def _end_of_avi(peek: Peek, size: int) -> int:
    place, streamed = 0, False
    while place < size:
        head = peek(place)
        length = int.from_bytes(head[4:8], "little")
        if head[:4] in (b"RIFF", b"LIST") and length in _UNSET:
            place, streamed = place + 12, True
        elif streamed or head[:4] == b"RIFF":
            place += 8 + length
            place += length % 2 if place < size else 0
        else:
            break
    return place


def _end_of_mp4(peek: Peek, size: int) -> int:
    place, kinds = 0, [b""]
    while place < size:
        head = peek(place)
        length, kind = int.from_bytes(head[:4]), head[4:8]
        length = int.from_bytes(head[8:]) if length == 1 else length or size - place
        if len(head) < 8 and b"moof" in kinds:
            return place + 8
        if length < 8 or (place + length > size and kind not in (*_FIRST_BOXES, b"moof")):
            break  # Some cameras add data of their own.
        place += length
        kinds.append(kind)
    if place <= size and b"moov" not in kinds:
        raise truncated("it lacks the index of its frames, which is written last")
    return place + 8 * (kinds[-1] == b"moof")


def _end_of_matroska(peek: Peek, size: int) -> int:
    place = 0
    while place < size:
        head = peek(place).ljust(24, b"\x80")
        start = 9 - head[0].bit_length()
        width = 9 - head[start].bit_length()
        unknown = 2 ** (7 * width) - 1
        length = int.from_bytes(head[start : start + width]) & unknown
        place += start + width + (0 if length == unknown else length)
        if head[:4] == _SEGMENT and length != unknown:
            break
    return place
