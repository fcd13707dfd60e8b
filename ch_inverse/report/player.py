"""A replay as strips of frames, of which the page's slider shows one at a time."""

import base64
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_hex
from PIL import Image

from ..grid import Array, Interval, Units
from ..results import Replay
from ..results.replays import thinned
from .dimensions import with_unit
from .figures.drawing import encoded
from .figures.forecasts import LINE_COLOURS, TITLES, simulated_from
from .figures.planes import centred_range, colours, plane_axes, tallness, value_range
from .words import number

SHADES = 255  # Of a colour map, which leaves one entry of a PNG's palette for missing samples.
LINE_POINTS = 512  # A line is drawn through at most this many, about one for each pixel.
LINE_HEIGHT = 500  # The steps in which its height is rounded,
LINE_MARGIN = 15  # and those that stay free above and below it.
LINE_TALLNESS = 0.6  # The height of its panel, over the width.


class Strip(NamedTuple):
    """All frames of one panel, each below the last: a PNG in base64, or the `path` of lines."""

    title: str
    colour: str
    png: str = ""
    path: str = ""


class View(NamedTuple):
    """Data, simulation and difference, of a line or of one plane."""

    extent: str
    tallness: float
    strips: list[Strip]


class Player(NamedTuple):
    """`scales` holds each column's least and largest value, and the colours between them."""

    run: int
    captions: list[str]
    views: list[View]
    scales: list[tuple[str, str, list[str]]]
    line_box: str


def player(replay: Replay, units: Units) -> Player:
    fields = replay.data, replay.simulated, replay.difference
    limits = [value_range(*fields[:2])] * 2 + [centred_range(replay.difference)]
    length, unit = replay.length, units.length or ""
    columns, views = list(enumerate(zip(fields, limits, strict=True))), []
    points = len(thinned(replay.data[0], LINE_POINTS))
    if len(length) == 1:
        strips = [Strip(TITLES[i], LINE_COLOURS[i], path=_path(*column)) for i, column in columns]
        views.append(
            View(f"x from 0 to {with_unit(number(length[0]), unit)}", LINE_TALLNESS, strips)
        )
    for index, plane in enumerate(plane_axes(length) if len(length) > 1 else ()):
        part = np.s_[:, index] if len(length) == 3 else np.s_[:]
        strips = [Strip(TITLES[i], "", _png(x[part], span, i == 2)) for i, (x, span) in columns]
        across, up = ("xyz"[axis] for axis in plane)
        size = with_unit(" × ".join(number(length[axis]) for axis in plane), unit)
        views.append(
            View(f"{across} across and {up} upwards, {size}", tallness(length, plane), strips)
        )
    stops = np.linspace(0, 1, 9)
    scales = [
        (number(low), number(high), [to_hex(x) for x in colours(index == 2)(stops)])
        for index, (low, high) in enumerate(limits)
    ]
    times = zip(replay.times, replay.start_times, strict=True)
    captions = [simulated_from(time, start, units) for time, start in times]
    box = f"0 0 {points - 1} {len(captions) * (LINE_HEIGHT + 2 * LINE_MARGIN)}"
    return Player(replay.run, captions, views, scales, box)


def _steps(values: Array, limits: Interval, count: int) -> Array:
    return ((values - limits[0]) * (count / (limits[1] - limits[0]))).round()


def _png(frames: Array, limits: Interval, difference: bool) -> str:
    rows = np.concatenate([frame.T[::-1] for frame in frames])
    image = Image.fromarray(
        np.nan_to_num(_steps(rows, limits, SHADES - 1), nan=SHADES).astype("u1")
    )
    palette = colours(difference)(np.r_[np.linspace(0, 1, SHADES), np.nan], bytes=True)
    image.putpalette(palette[:, :3].tobytes())
    return base64.b64encode(encoded(image)).decode()


def _path(frames: Array, limits: Interval) -> str:
    """Return an SVG path, which breaks off at missing samples."""
    parts = []
    for index, frame in enumerate(frames, start=1):
        floor = index * (LINE_HEIGHT + 2 * LINE_MARGIN) - LINE_MARGIN
        heights = floor - _steps(thinned(frame, LINE_POINTS), limits, LINE_HEIGHT)
        drawn = np.isfinite(heights)
        joined = np.r_[False, drawn[:-1]]
        parts += [f"{'ML'[int(joined[x])]}{x} {heights[x]:.0f}" for x in np.flatnonzero(drawn)]
    return "".join(parts)
