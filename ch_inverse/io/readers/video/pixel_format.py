"""From a decoded frame to levels of grey, or of red, green and blue, at the stored depth.

FFmpeg's own conversion to RGB is made for speed, and is off by a level or two.
"""

import re
from dataclasses import dataclass

import numpy as np
from av import VideoFrame
from av.video.plane import VideoPlane

from ....files.guard import not_read
from ....grid import Array

_FULL_RANGE = 2  # FFmpeg's number for it.
_LIMITED = (16, 219, 224)  # In 8 bits: black, its distance from white, and the span of a hue.
# The shares of red and blue in brightness, by FFmpeg's number for the standard.
_SHARES = {1: (0.2126, 0.0722), 4: (0.30, 0.11), 7: (0.212, 0.087), 9: (0.2627, 0.0593)}
_BT601 = (0.299, 0.114)  # Those of the standard that FFmpeg writes unless it names another.
_YCGCO = 8  # The number of the first standard that has no such shares.


@dataclass(frozen=True)
class PixelFormat:
    """How a video stores its pixels. `kind` is "grey", "rgb" or "yuv"."""

    kind: str
    bits: int
    limited: bool
    shares: tuple[float, float]
    subsampled: tuple[bool, bool]

    @staticmethod
    def of(frame: VideoFrame, monochrome: bool) -> "PixelFormat":
        """`monochrome` says that any planes of hue are the decoder's own filling."""
        form = frame.format
        bits = max(8, *(component.bits for component in form.components))
        coloured = form.is_rgb or form.has_palette or form.name.startswith("mono")
        kind = "rgb" if coloured else "grey" if monochrome or len(form.components) < 3 else "yuv"
        unusual = kind == "yuv" and frame.colorspace >= _YCGCO and frame.colorspace not in _SHARES
        if unusual or re.search(r"f\d\d|bayer|xyz", form.name) or bits > 16:
            raise not_read(
                f"pixels of an unusual kind ({form.name})",
                "Convert it: ffmpeg -i FILE -c:v ffv1 -pix_fmt gray16le movie.mkv",
            )
        full = frame.color_range == _FULL_RANGE or form.name.startswith("yuvj")
        hue = form.components[1 if kind == "yuv" else 0]
        halved = (hue.height < frame.height, hue.width < frame.width)
        shares = _SHARES.get(frame.colorspace, _BT601)
        return PixelFormat(kind, bits, kind == "yuv" and not full, shares, halved)

    @property
    def white(self) -> int:
        return 2**self.bits - 1

    @property
    def channels(self) -> int:
        return 1 if self.kind == "grey" else 3

    def samples(self, frame: VideoFrame) -> Array:
        """Return the stored whole numbers, as (rows, columns, channels)."""
        if self.kind == "rgb" and self.bits == 8:
            return frame.to_ndarray(format="rgb24")
        family = {"grey": "gray", "rgb": "gbrp", "yuv": "yuv444p"}[self.kind]
        if not re.fullmatch(r"(gray|gbra?p|yuv[aj]?4\d\dp)(\d+le)?", frame.format.name):
            frame = frame.reformat(format=family + (f"{self.bits}le" if self.bits > 8 else ""))
        order = (2, 0, 1) if self.kind == "rgb" else range(self.channels)
        return np.dstack([self._plane(frame.planes[number], frame) for number in order])

    def levels(self, samples: Array) -> Array:
        """Return grey, or red, green and blue. Values beyond black and white are not clipped."""
        if self.kind != "yuv":
            return samples
        black, span, hue_span = (level * 2 ** (self.bits - 8) for level in _LIMITED)
        brightness = samples[..., :1].astype(np.float32)
        hues = samples[..., 1:].astype(np.float32) - 2 ** (self.bits - 1)
        if self.limited:
            brightness = (brightness - black) * self.white / span
            hues *= self.white / hue_span
        if not hues.any():
            return np.broadcast_to(brightness, samples.shape)
        from scipy.ndimage import correlate1d

        for axis in np.flatnonzero(self.subsampled):  # Repeated hues become interpolated ones.
            hues = correlate1d(hues, [1, 2, 1], axis, mode="nearest") / 4
        red, blue = self.shares
        to_red, to_blue, green = 2 * (1 - red), 2 * (1 - blue), 1 - red - blue
        mixture = [[0, -to_blue * blue / green, to_blue], [to_red, -to_red * red / green, 0]]
        return brightness + hues @ np.array(mixture, dtype=np.float32)

    def _plane(self, plane: VideoPlane, frame: VideoFrame) -> Array:
        lines = np.frombuffer(plane, "<u2" if self.bits > 8 else "u1").reshape(plane.height, -1)
        values = lines[:: -1 if plane.line_size < 0 else 1, : plane.width]
        for axis, size in enumerate((frame.height, frame.width)):
            values = values.repeat(-(-size // values.shape[axis]), axis)
        return values[: frame.height, : frame.width]
