"""Whether a palette gives the picture, or is only a way to display the stored values."""

import numpy as np
from tifffile import PHOTOMETRIC

from ....grid import Array
from ...options import Options
from .pages import Page, page_values

STORED = "index"
"""The --field that reads a palette's indices, whatever its colours."""
_JUMP = 1 / 8  # Neighbours in a look-up table differ by less than this share of the full scale,
_STRIDE = 8  # and the path through this many of them
_DETOUR = 1.25  # is at most so many times as long as the straight line.


def palette_of(page: Page) -> Array | None:
    """Return a page's palette as (entry, colour), on the scale of 16 bits."""
    key = page.keyframe
    if key.photometric != PHOTOMETRIC.PALETTE or key.colormap is None:
        return None
    colours = np.asarray(key.colormap, np.uint16).reshape(3, -1).T
    return colours if colours.max() > np.iinfo(np.uint8).max else colours * 257


def shown_type(first: Page, last: Page, measured: bool, options: Options) -> np.dtype | None:
    """Return the type of the palette's colours if they are to be read, and None if the indices are.

    `measured` says that the writer stores measured values, whatever the look-up table.
    """
    palette = palette_of(first)
    if palette is None or (options.field or "").strip().lower() == STORED:
        return None
    coarse = palette >> 8
    fine = len(np.unique(coarse, axis=0)) < len(np.unique(palette, axis=0))
    shown = np.dtype(np.uint16 if fine else np.uint8)
    if options.colormap is not None:
        return shown
    if not np.ptp(coarse, axis=1).any():
        unchanged = np.array_equal((palette if fine else coarse)[:, 0], np.arange(len(palette)))
        return None if unchanged and measured else shown
    if measured or (
        _is_ramp(palette) and np.array_equal(first.keyframe.colormap, last.keyframe.colormap)
    ):
        return None
    if options.field or options.several or first.offset != last.offset:
        return shown
    used = palette[np.unique(page_values(first)).astype(int)]
    is_mask = len(used) <= 2 and np.ptp(used, axis=1).any()
    return None if is_mask else shown


def shown_colours(page: Page, indices: Array, dtype: np.dtype) -> Array:
    """Return the colours of a page by its own palette, along a last axis."""
    palette = palette_of(page)
    assert palette is not None
    return (palette >> 8 * (2 - dtype.itemsize)).astype(dtype).take(indices, axis=0)


def _is_ramp(palette: Array) -> bool:
    """Whether the colours follow one smooth line. The two ends may mark saturation.

    A palette that was made for one picture may do so too, but it is then filled up with black.
    """
    line = palette[1:-1] / np.iinfo(np.uint16).max
    if len(line) < _STRIDE or line[-1].max() < _JUMP:
        return False
    steps = np.diff(line, axis=0)
    strides = np.diff([*line[::_STRIDE], line[-1]], axis=0)
    direct = np.abs(steps).sum() <= _DETOUR * np.abs(strides).sum()
    return bool(direct and np.abs(steps).max() < _JUMP)
