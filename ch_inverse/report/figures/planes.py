"""Frames as images, with x across and y upwards."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.image import AxesImage

from ...grid import Array, Interval
from ...results.replays import PLANES
from . import drawing

SLIMMEST = 4  # A plane that is longer than this many times its width is drawn stretched.


def colours(difference: bool = False) -> Colormap:
    return mpl.colormaps["RdBu_r" if difference else "viridis"].with_extremes(bad=drawing.GREY)


def plane_axes(length: Sequence[float]) -> Sequence[tuple[int, int]]:
    """Return the two axes of each plane that shows a field of this extent."""
    return PLANES if len(length) == 3 else PLANES[:1]


def tallness(length: Sequence[float], plane: tuple[int, int]) -> float:
    """Return the height with which a plane is drawn, over its width."""
    return float(np.clip(length[plane[1]] / length[plane[0]], 1 / SLIMMEST, SLIMMEST))


def show_plane(
    axes: Axes, values: Array, length: Sequence[float], plane: tuple[int, int], **style: Any
) -> AxesImage:
    axes.spines[:].set_visible(True)
    extent = (0, length[plane[0]], 0, length[plane[1]])
    style = {"cmap": colours(), "aspect": "auto", "interpolation": "nearest", **style}
    return axes.imshow(values.T, extent=extent, origin="lower", **style)


def value_range(*fields: Array) -> Interval:
    """Return limits that hold all finite values, and that differ."""
    values = np.concatenate([field[np.isfinite(field)] for field in fields])
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    room = 0.0 if high > low else 0.01 * abs(low) or 1.0
    return low - room, high + room


def centred_range(difference: Array) -> Interval:
    largest = float(np.abs(value_range(difference)).max())
    return -largest, largest
