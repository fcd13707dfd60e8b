"""PNG and other pictures, a frame a file or animated. Rows are y, and columns x."""

from pathlib import Path

from ...options import Options
from ...recording import Recording
from .bitmaps import read_bitmap
from .chunks import Survey, survey_png, survey_webp
from .footage import require_times, to_recording
from .gif import read_gif
from .netpbm import MARKS, read_netpbm


def read(path: Path, options: Options) -> Recording:
    with path.open("rb") as file:
        head = file.read(12)
    if head.startswith(MARKS):
        return to_recording(read_netpbm(path), path, options)
    if head.startswith(b"GIF8"):
        footage = read_gif(path, options)
    elif head.startswith(b"\x89PNG"):
        footage = read_bitmap(path, survey_png(path), options)
    else:
        footage = read_bitmap(path, survey_webp(path) if head[8:] == b"WEBP" else Survey(), options)
    recording = to_recording(footage, path, options)
    if footage.shape[0] > 1:
        require_times(recording.count, options)
    return recording
