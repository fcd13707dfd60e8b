"""Detection of burnt-in overlays, such as scale bars and time stamps.

Graphics are drawn pixel by pixel, while all that passed through the optics is smooth. So an overlay
is a small part of the field whose second differences are far larger than any elsewhere, in several
frames, and whose absence leaves most of the movie's change.
"""

import numpy as np
from scipy import ndimage

from ....grid import Array, Mask
from ....observation.alignment import filled
from ....observation.repairs import Corners
from ....parallel import Comm, divide
from ..scan import Scan, evenly_spaced_indices

FRAME_COUNT = 12  # In this many frames, each digit of a time stamp is likely to show.
MIN_FRAMES = 4
MIN_EDGE_HEIGHT = 0.2  # An overlay's edge is at least this share of the range of the grey values.
USUAL_QUANTILE = 0.85  # The sharpness of this share of the field is the specimen's own.
MIN_SHARPNESS_RATIO = 3.5  # An overlay is this many times sharper than that.
# Outside the overlays, next to nothing may be even this share as sharp as they must be. Otherwise
# they are only the sharpest of the specimen's own interfaces.
MAX_OTHER_SHARPNESS, OTHER_QUANTILE = 0.7, 0.998
MIN_CHANGE_LEFT = 0.6  # The share of the movie's squared change that must lie outside.
MIN_PIXELS = 12  # Fewer sharp pixels are a blemish of the sensor.
LETTER_GAP = 7  # Sharp pixels this close belong to one overlay.
MARGIN = 1  # The pixels around an overlay that smoothed or compressed letters spoil too.


def find_overlays(scan: Scan, comm: Comm) -> tuple[Corners, ...]:
    """Return the boxes around the overlays of a plane's frames. Collective."""
    series = scan.series
    if len(series.shape) != 2 or len(series) < MIN_FRAMES:
        return ()
    # The first frame is skipped, since a simulation may start from sharp or random values.
    picks = [1 + index for index in evenly_spaced_indices(len(series) - 1, FRAME_COUNT)]
    each = divide(comm, lambda index: _sharpness(series.frame(index)), picks)
    sharpness = np.sort(each, axis=0)[-2]  # What shows in a single frame is no overlay.
    first, last = (filled(series.frame(index)) for index in (picks[0], picks[-1]))
    height = float(np.ptp(np.quantile(last, (0.02, 0.98))))
    usual = float(np.quantile(sharpness, USUAL_QUANTILE))
    limit = max(MIN_EDGE_HEIGHT * height, MIN_SHARPNESS_RATIO * usual)
    boxes = _boxes(sharpness > limit)
    outside = np.ones(series.shape, bool)
    for corners in boxes:
        outside[tuple(slice(*ends) for ends in corners)] = False
    if not boxes or not outside.any():
        return ()
    change = ndimage.gaussian_filter(last - first, 1) ** 2
    apart = np.quantile(sharpness[outside], OTHER_QUANTILE) < MAX_OTHER_SHARPNESS * limit
    return boxes if apart and change[outside].sum() > MIN_CHANGE_LEFT * change.sum() else ()


def _sharpness(frame: Array) -> Array:
    """Return the larger second difference along x and y, and 0 beside missing samples."""
    result = np.zeros((2, *frame.shape), np.float32)
    result[0, 1:-1], result[1, :, 1:-1] = (np.diff(frame, 2, axis) for axis in (0, 1))
    return np.nan_to_num(np.abs(result)).max(axis=0)


def _boxes(sharp: Mask) -> tuple[Corners, ...]:
    labels, _ = ndimage.label(ndimage.maximum_filter(sharp, LETTER_GAP))
    labels *= sharp
    sizes, boxes = np.bincount(labels.ravel())[1:], []
    for box, size in zip(ndimage.find_objects(labels), sizes, strict=True):
        if size >= MIN_PIXELS:
            sides = zip(box, sharp.shape, strict=True)
            boxes.append(
                tuple((max(x.start - MARGIN, 0), min(x.stop + MARGIN, n)) for x, n in sides)
            )
    return tuple(boxes)
