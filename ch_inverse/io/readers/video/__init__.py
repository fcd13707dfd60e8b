"""Video in MP4, MOV, AVI, MKV and WebM. Rows are y, and columns x."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...options import Options
from ...recording import Recording
from ..image.footage import Footage, require_times, to_recording
from ..image.playback import Playback
from .decoder import Decoder

_UNEVEN = 0.3  # Rounded time stamps move a frame by less than this share of a step.


def read(path: Path, options: Options) -> Recording:
    video = Decoder(path)
    pixels = video.pixels
    shape = (len(video.packets), *video.size, pixels.channels)
    playback = Playback(shape, video.play, video.starts)
    footage = Footage(
        shape,
        lambda number: pixels.levels(playback.picture(number)),
        pixels.white,
        video.turn,
        tinted=pixels.kind == "yuv" or video.codec.lossy,
        notes=tuple(_notes(video, options)),
    )
    recording = to_recording(footage, path, options)
    require_times(recording.count, options)
    return recording


def _notes(video: Decoder, options: Options) -> Iterator[str]:
    if video.codec.lossy:
        yield (
            f"The codec {video.codec.canonical_name} is lossy as a rule: it distorts fine detail "
            "and small changes between frames. Use TIFF, PNG or FFV1 if you can."
        )
    if video.pixels.limited:
        yield (
            "The video is not marked as full range, so its limited range (16 to 235 in 8 bits) was "
            f"stretched to 0 to {video.pixels.white}."
        )
    if video.aspect and video.aspect != 1:
        yield (
            f"The video says that a stored pixel is {float(video.aspect):.4g} times as wide as it "
            "is high. --length, or two values of --pixel-size, must allow for that."
        )
    steps = np.diff(video.stamps)
    if steps.size and options.times is None:
        usual = np.quantile(steps, 0.5, method="lower")
        uneven = np.flatnonzero(np.abs(steps - usual) > _UNEVEN * usual)
        if uneven.size:
            yield (
                f"The frame rate varies, or frames were dropped: {uneven.size} of {steps.size} "
                f"steps are uneven, the first after frame {uneven[0]}. --dt takes the frames as "
                "evenly spaced: if they are not, give --times."
            )
