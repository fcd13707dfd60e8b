"""Videos for the tests of the readers."""

from fractions import Fraction

import av
import numpy as np


def write_video(
    path, frames, codec="libx264", pixels="yuv420p", stamps=None, muxing=None, **options
):
    """Write frames, which are arrays of grey or of RGB or PyAV's own, with a key frame in five."""
    with av.open(str(path), "w", options=muxing or {}) as container:
        stream = container.add_stream(codec, rate=30, options=options)
        context = stream.codec_context
        for number, frame in enumerate(frames):
            if isinstance(frame, np.ndarray):
                deep = frame.dtype == np.uint16
                kind = "rgb24" if frame.ndim == 3 else "gray16le" if deep else "gray"
                frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(frame), format=kind)
            if not number:
                context.width, context.height = frame.width, frame.height
                context.pix_fmt, context.gop_size, context.thread_count = pixels, 5, 1
            frame.pts, frame.time_base = stamps[number] if stamps else number, Fraction(1, 30)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def waves(count=12, rows=32, columns=48):
    """Return a smooth movie of values between 0.05 and 0.95, as (time, rows, columns)."""
    t, y, x = np.ogrid[:count, :rows, :columns]
    return 0.5 + 0.45 * np.sin(x / 9 + 0.3 * t) * np.cos(y / 7 + 0.1 * t)
