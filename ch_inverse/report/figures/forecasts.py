"""A frame, its re-simulation and their difference, side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...grid import NO_UNITS, Array, Units
from ...results import Forecast
from ..dimensions import at_time, labelled
from . import drawing
from .planes import centred_range, colours, plane_axes, show_plane, tallness, value_range

TITLES = ("Data", "Re-simulation", "Re-simulation − data")
ENSEMBLE_TITLES = ("Data", "Mean of noisy simulations", "Mean − data")
LINE_COLOURS = (drawing.INK, drawing.BLUE, drawing.ORANGE)
WIDTH = 9.6  # In inches: that of two other figures side by side.


def simulated_from(time: float, start: float, units: Units) -> str:
    return f"{at_time(time, units)}, simulated from the frame at {at_time(start, units)}"


def forecast_figure(
    forecast: Forecast, units: Units = NO_UNITS, ensemble: bool = False
) -> Figure | None:
    """Return the comparison, or None if no sample was compared.

    With `ensemble`, the forecast is the mean of noisy simulations.
    """
    difference = forecast.simulated - forecast.data
    if not np.isfinite(difference).any():
        return None
    title = simulated_from(forecast.time, forecast.start_time, units)
    fields = (forecast.data, forecast.simulated, difference)
    draw = _lines if forecast.data.ndim == 1 else _planes
    figure, top_row = draw(title, fields, forecast.length, drawing.legible(units.length or ""))
    for axes, heading in zip(top_row, ENSEMBLE_TITLES if ensemble else TITLES, strict=True):
        axes.set_title(heading, size=10)
    return figure


def _lines(
    title: str, fields: tuple[Array, ...], length: tuple[float, ...], unit: str
) -> tuple[Figure, list[Axes]]:
    figure = drawing.sheet(title, WIDTH, 2.7)
    x = (np.arange(len(fields[0])) + 0.5) * length[0] / len(fields[0])
    low, high = value_range(*fields[:2])
    margin = 0.06 * (high - low)
    for index, left in enumerate((0.65, 3.6, 6.85)):
        axes = drawing.place(figure, left, 0.5, 2.5, 1.55)
        axes.plot(x, fields[index], color=LINE_COLOURS[index], linewidth=1.1)
        axes.set(xlim=(0, length[0]), xlabel=labelled("x", unit))
        if index < 2:
            axes.set_ylim(low - margin, high + margin)
    figure.axes[0].set_ylabel("φ")
    figure.axes[1].set_yticks([])
    return figure, figure.axes


def _planes(
    title: str, fields: tuple[Array, ...], length: tuple[float, ...], unit: str
) -> tuple[Figure, list[Axes]]:
    """Draw a row for each plane. Return the figure and its top row."""
    planes, top_row = plane_axes(length), []
    tallest = 2.8 if len(planes) == 1 else 1.7
    shapes = [tallness(length, plane) for plane in planes]
    heights = [min(2.4 * shape, tallest) for shape in shapes]
    figure = drawing.sheet(title, WIDTH, sum(heights) + 0.55 * len(planes) + 0.6)
    for row, (plane, shape, height) in enumerate(zip(planes, shapes, heights, strict=True)):
        width, bottom = height / shape, 0.5 + sum(x + 0.55 for x in heights[row + 1 :])
        for index, left in enumerate((0.65, 3.15, 6.35)):
            axes = drawing.place(figure, left + (2.4 - width) / 2, bottom, width, height)
            values = fields[index][row] if len(planes) > 1 else fields[index]
            limits = value_range(*fields[:2]) if index < 2 else centred_range(fields[2])
            image = show_plane(axes, values, length, plane, cmap=colours(index == 2), clim=limits)
            if index:
                axes.set(xticks=[], yticks=[])
            else:
                across, up = (labelled("xyz"[axis], unit) for axis in plane)
                axes.set(xlabel=across, ylabel=up)
            if not row:
                top_row.append(axes)
            if index and not row:
                bar = drawing.place(figure, left + (2.4 + width) / 2 + 0.08, bottom, 0.11, height)
                figure.colorbar(image, cax=bar).ax.yaxis.set_offset_position("left")
    return figure, top_row
