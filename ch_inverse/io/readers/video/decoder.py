"""The frames of a video's one stream, by PyAV: counted once, and then decoded from a key frame."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.stream import Disposition

from ....errors import InputError
from ....files.guard import not_read
from ....files.limits import check_frames
from ....grid import Array
from ..image.footage import UNTURNED, Turn
from .containers import container_of
from .pixel_format import PixelFormat

_MOST_PIXELS = 2**26  # Twice those of 8K video. A decoder holds many frames at once.
# The parameters of H.264 in a High profile with no hues. Its grey is full range, though unmarked.
_GREY_H264 = re.compile(rb"(\x01.{7}|\x00+\x01)\x67[\x64\x6e\x7a\xf4]..[\xc0-\xff]", re.DOTALL)
_CONVERT = "Convert it with the program that wrote it, or: ffmpeg -i FILE -c:v ffv1 movie.mkv"


class Decoder:
    """Headers and packets miscount the frames, so all are decoded when the file is opened.

    Time stamps may be absent or out of order, so a frame is known by the number of its packet.

    Attributes:
        packets: The number of each frame's packet, in the order of showing.
        starts: The frames from which decoding can start.
        stamps: The times at which the frames are shown, in any unit, where the file gives them.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.container = path, container_of(path)
        self.packets: list[int] = []
        self.starts = [0]
        self._marks: list[tuple[int | None, int | None, bool]] = []
        with self._opened() as stream:
            self.codec, self.aspect = stream.codec_context.codec, stream.sample_aspect_ratio
            head = stream.codec_context.extradata or b""
            self._monochrome = self.codec.name == "h264" and bool(_GREY_H264.match(head))
            for frame in _decoded(stream, self._listed(stream)):
                self._count(frame)
        if not self.packets:
            raise InputError("The video holds no frame. Export it again.")
        stamps = (self._marks[number][1] for number in self.packets)
        self.stamps = sorted(stamp for stamp in stamps if stamp is not None)

    def play(self, start: int) -> Iterator[Callable[[], Array]]:
        """Yield a function that returns the samples of each frame, from one of the `starts` on."""
        number = start
        with self._opened() as stream:
            for frame in _decoded(stream, self._from(stream, self.packets[start] if start else 0)):
                if frame.pts == self.packets[number]:
                    yield partial(self.pixels.samples, frame)
                    number += 1
        raise InputError(f"Frame {number} cannot be decoded out of turn. {_CONVERT}")

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        limits = {"max_pixels": str(_MOST_PIXELS)}
        keywords: dict[str, Any] = {"options": limits}
        keywords["container_options"] = {"protocol_whitelist": "none"}
        if "metadata_errors" in (av.open.__doc__ or ""):  # Older PyAV refuses titles in Latin-1.
            keywords["metadata_errors"] = "replace"
        with (
            self.path.open("rb") as file,
            av.open(file, "r", self.container, **keywords) as opened,
        ):
            videos = opened.streams.video
            streams = [x for x in videos if Disposition.attached_pic not in x.disposition]
            if len(streams) != 1:
                raise not_read(
                    f"{len(streams)} streams of video" if streams else "sound or text and no video",
                    "Save one video alone: ffmpeg -i FILE -map 0:v:0 -c copy movie.mkv"
                    if streams
                    else "Check the path.",
                )
            context = streams[0].codec_context
            if context is None:
                raise not_read("video in a codec that FFmpeg lacks", "Export it as TIFF.")
            if not 0 < context.width * context.height <= _MOST_PIXELS:
                raise InputError(
                    f"The video's frames have no size, or one beyond the limit of {_MOST_PIXELS:,} "
                    "pixels. Export a part of them."
                )
            context.options, context.thread_count = limits, 1
            yield streams[0]

    def _listed(self, stream: Any) -> Iterator[tuple[int, av.Packet]]:
        for packet in _packets(stream):
            if packet.is_corrupt:
                raise _damaged(len(self.packets))
            # AVI has no times of showing, and FFmpeg guesses them.
            stamp = packet.dts if self.container == "avi" else packet.pts
            self._marks.append((packet.pos, stamp, packet.is_keyframe))
            yield len(self._marks) - 1, packet

    def _count(self, frame: av.VideoFrame) -> None:
        size, pixels = (frame.height, frame.width), PixelFormat.of(frame, self._monochrome)
        if not self.packets:
            self.size, self.pixels, self.turn = size, pixels, _turn(frame)
        elif (size, pixels) != (self.size, self.pixels):
            raise InputError(
                f"The frames are unequal: the size or the kind of pixel changes at frame "
                f"{len(self.packets)}. Save each part of the video on its own."
            )
        if frame.is_corrupt or frame.pts is None:
            raise _damaged(len(self.packets))
        # A palette is stored with the first frame that uses it, and not with each key frame.
        key = frame.key_frame and self._marks[frame.pts][2] and not frame.format.has_palette
        if key and self.packets:
            self.starts.append(len(self.packets))
        self.packets.append(frame.pts)
        check_frames((len(self.packets),))

    def _from(self, stream: Any, first: int) -> Iterator[tuple[int, av.Packet]]:
        """Yield the packets from this one on. Seeking may overshoot, so its place is checked."""
        place, stamp, _ = self._marks[first]
        if first and place is not None and stamp is not None:
            stream.container.seek(stamp, stream=stream)
            number = None
            for packet in _packets(stream):
                if number is None and (packet.pos is None or packet.pos > place):
                    break
                if number is not None or packet.pos == place:
                    number = first if number is None else number + 1
                    yield number, packet
            if number is not None:
                return
        with self._opened() as afresh:
            yield from (entry for entry in enumerate(_packets(afresh)) if entry[0] >= first)


def _packets(stream: Any) -> Iterator[av.Packet]:
    return (packet for packet in stream.container.demux(stream) if packet.size)


def _decoded(stream: Any, packets: Iterator[tuple[int, av.Packet]]) -> Iterator[av.VideoFrame]:
    """Yield the frames, each with the number of its packet in place of its time."""
    for number, packet in packets:
        packet.pts = number
        yield from stream.codec_context.decode(packet)
    yield from stream.codec_context.decode(None)


def _damaged(number: int) -> InputError:
    return InputError(
        f"The file is damaged: the decoder finds errors at frame {number}. Copy or export it again."
    )


def _turn(frame: av.VideoFrame) -> Turn:
    """Return the quarter turns and reflections of the display matrix."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return UNTURNED
    a, b, _, c, d = np.frombuffer(matrix, np.int32)[:5].tolist()
    return Turn(True, b < 0, c < 0) if abs(b) > abs(a) else Turn(False, d < 0, a < 0)
