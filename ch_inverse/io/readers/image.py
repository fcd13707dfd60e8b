"""PNG and other pictures, a frame a file or animated. Rows are y, and columns x."""

from dataclasses import replace
from pathlib import Path

import imageio.v3 as imageio
import numpy as np

from ...files.limits import check_frames
from ...grid import Array
from ..arrays.axis_order import Clues
from ..arrays.colour import COLOURS, one_channel
from ..arrays.named import from_array
from ..arrays.stored import Index, Stored
from ..options import Options
from ..recording import Recording


def read(path: Path, options: Options) -> Recording:
    properties = imageio.improps(path, plugin="pillow", index=...)  # type: ignore[arg-type]
    check_frames(properties.shape)
    count, channels = properties.shape[0], properties.shape[3:]

    def part(index: Index) -> Array:
        pictures = [imageio.imread(path, plugin="pillow", index=n) for n in range(count)[index[0]]]
        return np.stack(pictures)[(slice(None), *index[1:])]

    names = ("t", "y", "x", "")[: len(properties.shape)]
    image = Stored(properties.shape, properties.dtype, part, names, slow=count > 1)
    if channels:
        image = one_channel(image, 3, COLOURS if channels[0] > 2 else ["grey"], options)
    recording = from_array(image, options, Clues(habit="image"))
    lossy = path.suffix.lower() in (".jpg", ".jpeg")
    note = "JPEG compression distorts fine detail. Use TIFF or PNG if you can."
    return replace(recording, notes=(*recording.notes, note)) if lossy else recording
