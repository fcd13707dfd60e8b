"""A frame with its outlines, on which a user can check the segmentation."""

import numpy as np
from scipy import ndimage

from ...grid import TINY, Array, spacings
from ...observation.alignment import filled
from ...results import OutlinedFrame
from .segmentation import Segmentation

SHOWN_PIXELS = 400  # A picture is thinned to about this many pixels along its longer side.
CUT_LEVEL = 0.1  # Where two droplets touch, the level set is put this far into the matrix.


def outlined(
    segmentation: Segmentation, index: int, labels: Array | None = None, bright: bool = True
) -> OutlinedFrame:
    """Return a frame with two phases. `labels` tell its bright or dark droplets apart."""
    from skimage import measure, transform  # They are slow to import.

    def plane(field: Array) -> Array:
        return field[..., field.shape[2] // 2] if field.ndim == 3 else field

    frame, series = segmentation.two_phases(index), segmentation.series
    grey = filled(plane(series.frame(index)))
    grey = grey.clip(0, 1) if segmentation.kind == "labels" else grey
    level_set = plane(frame.phases.level_set) * (1 if bright else -1)
    if labels is not None:
        touches = (plane(labels) > 0) & (ndimage.maximum_filter(plane(labels), 3) > plane(labels))
        level_set = np.where(touches, -CUT_LEVEL, level_set)
    contours = measure.find_contours(level_set, 0.0, mask=plane(frame.visible))
    simple = [measure.approximate_polygon(x, max(grey.shape) / SHOWN_PIXELS / 4) for x in contours]
    lines = np.vstack([np.zeros((0, 2)), *(np.r_[x, [[np.nan] * 2]] for x in simple)])
    if (factor := SHOWN_PIXELS / max(grey.shape)) < 1:
        grey = transform.resize(grey, np.ceil(factor * np.array(grey.shape)), preserve_range=True)
    low, high = np.quantile(grey, (0.001, 0.999))
    picture = np.round(255 * ((grey - low) / (high - low + TINY)).clip(0, 1)).astype(np.uint8)
    spacing = spacings(frame.axes)[:2]
    width, height = (spacing * level_set.shape).tolist()
    return OutlinedFrame(
        float(series.times[index]), (width, height), picture, (lines + 0.5) * spacing
    )
