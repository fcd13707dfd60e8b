"""A frame, its re-simulation and their difference, side by side."""

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...grid import NO_UNITS, Array, Units
from ...results import Forecast
from ..dimensions import labelled, with_unit
from . import drawing

TITLES = ("Data", "Re-simulation", "Re-simulation − data")
WIDTH = 9.6  # In inches: that of two other figures side by side.


def forecast_figure(forecast: Forecast, units: Units = NO_UNITS) -> Figure | None:
    """Return the comparison, or None if no sample was compared."""
    difference = forecast.simulated - forecast.data
    if not np.isfinite(difference).any():
        return None
    end, start = (
        with_unit(f"t = {time:.5g}", units.time or "")
        for time in (forecast.time, forecast.start_time)
    )
    title = f"{end}, simulated from the frame at {start}"
    fields = (forecast.data, forecast.simulated, difference)
    draw = _lines if forecast.data.ndim == 1 else _planes
    return draw(title, fields, forecast.length, drawing.legible(units.length or ""))


def _lines(title: str, fields: tuple[Array, ...], length: tuple[float, ...], unit: str) -> Figure:
    figure = drawing.sheet(title, WIDTH, 2.7)
    x = (np.arange(len(fields[0])) + 0.5) * length[0] / len(fields[0])
    low, high = _range(fields[:2])
    margin = 0.06 * (high - low)
    colours = (drawing.INK, drawing.BLUE, drawing.ORANGE)
    for index, left in enumerate((0.65, 3.6, 6.85)):
        axes = _titled(drawing.place(figure, left, 0.5, 2.5, 1.55), index)
        axes.plot(x, fields[index], color=colours[index], linewidth=1.1)
        axes.set(xlim=(0, length[0]), xlabel=labelled("x", unit))
        if index < 2:
            axes.set_ylim(low - margin, high + margin)
    figure.axes[0].set_ylabel("φ")
    figure.axes[1].set_yticks([])
    return figure


def _planes(title: str, fields: tuple[Array, ...], length: tuple[float, ...], unit: str) -> Figure:
    width, height = 2.4, 2.4 * float(np.clip(length[1] / length[0], 0.25, 4))
    width, height = width * min(1, 2.8 / height), min(height, 2.8)
    figure = drawing.sheet(title, WIDTH, height + 1.15)
    largest = float(np.abs(_range(fields[2:])).max())
    for index, left in enumerate((0.65, 3.15, 6.35)):
        axes = _titled(drawing.place(figure, left + (2.4 - width) / 2, 0.5, width, height), index)
        limits = _range(fields[:2]) if index < 2 else (-largest, largest)
        colours = mpl.colormaps["viridis" if index < 2 else "RdBu_r"]
        image = axes.imshow(
            fields[index].T,
            cmap=colours.with_extremes(bad=drawing.GREY),
            clim=limits,
            extent=(0, length[0], 0, length[1]),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        axes.spines[:].set_visible(True)
        if index:
            axes.set(xticks=[], yticks=[])
            bar = drawing.place(figure, left + (2.4 + width) / 2 + 0.08, 0.5, 0.11, height)
            figure.colorbar(image, cax=bar).ax.yaxis.set_offset_position("left")
        else:
            axes.set(xlabel=labelled("x", unit), ylabel=labelled("y", unit))
    return figure


def _titled(axes: Axes, index: int) -> Axes:
    axes.set_title(TITLES[index], size=10)
    return axes


def _range(fields: tuple[Array, ...]) -> tuple[float, float]:
    values = np.concatenate([field[np.isfinite(field)] for field in fields])
    low, high = float(values.min()), float(values.max())
    room = 0.0 if high > low else 0.01 * abs(low) or 1.0
    return low - room, high + room
