"""Some frames of a series, side by side."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from ...grid import Array, Axis, Units
from ...results.replays import thinned
from ..dimensions import at_time, labelled
from . import drawing
from .planes import colours, plane_axes, show_plane, tallness, value_range

SHOWN_SAMPLES = (4096, 512, 256)  # Along a line, plane or volume: more than a panel can show.
COLUMNS = 4  # Further frames go in further rows.


def frames_figure(
    name: str,
    frames: Sequence[tuple[float, Callable[[], Array]]],
    axes: Sequence[Axis],
    units: Units,
    shown: bool,
) -> Figure:
    """Draw frames, each given by its time and a function that reads it."""
    length, unit = [axis.length for axis in axes], drawing.legible(units.length or "")
    fields = [thinned(read(), SHOWN_SAMPLES[len(axes) - 1]) for _, read in frames]
    planes = plane_axes(length) if len(axes) > 1 else ()
    columns = min(len(frames), COLUMNS)
    bands = -(-len(frames) // columns)
    heights = [min(2.1 * tallness(length, plane), 3) + 0.6 for plane in planes] * bands
    size = (2.3 * columns + 1.4, sum(heights) + 0.5) if planes else (7.2, 3.6)
    figure = drawing.new_figure(size, "constrained", shown)
    with drawing.style():
        figure.suptitle(drawing.legible(name, "bold"), size=11, weight="bold")
        titles = [drawing.legible(at_time(time, units)) for time, _ in frames]
        if not planes:
            _lines(figure, titles, fields, axes[0], unit)
            return figure
        grid, limits = (
            figure.add_gridspec(len(heights), columns, height_ratios=heights),
            value_range(*fields),
        )
        for index, (title, field) in enumerate(zip(titles, fields, strict=True)):
            band, column = divmod(index, columns)
            for row, plane in enumerate(planes):
                panel = figure.add_subplot(grid[band * len(planes) + row, column])
                values = field[row] if len(planes) > 1 else field
                image = show_plane(panel, values, length, plane, clim=limits)
                across, up = (labelled("xyz"[axis], unit) for axis in plane)
                panel.set(xlabel=across, ylabel="" if column else up, title="" if row else title)
                panel.set_box_aspect(tallness(length, plane))
                panel.tick_params(labelleft=not column)
        figure.colorbar(image, ax=figure.axes, label="φ", shrink=0.8, aspect=8 * len(heights) + 10)
    return figure


def _lines(figure: Figure, titles: list[str], fields: list[Array], axis: Axis, unit: str) -> None:
    panel, x = figure.add_subplot(), thinned(axis.coordinates, SHOWN_SAMPLES[0])
    shades = colours()(np.linspace(0, 0.85, len(fields)))
    for title, field, shade in zip(titles, fields, shades, strict=True):
        panel.plot(x, field, color=shade, lw=1.3, label=title)
    panel.set(xlim=(0, axis.length), xlabel=labelled("x", unit), ylabel="φ")
    figure.legend(loc="outside right center")
