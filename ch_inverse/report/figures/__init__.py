"""All the figures of a fit."""

import numpy as np
from matplotlib.figure import Figure

from ...results import FitData
from . import diagnostics, drawing
from .forecasts import forecast_figure
from .overview import parts_of
from .residuals import residual_figure

MOST_FORECASTS = 3  # An early, a middle and a late one, which keeps the page small.


def draw_figures(fit: FitData) -> dict[str, bytes]:
    """Return the PNG of each figure that the fit has the data for, by the stem of its file name."""
    forecasts = fit.verdict.forecasts if fit.verdict else ()
    shown = np.linspace(0, len(forecasts) - 1, min(len(forecasts), MOST_FORECASTS)).round()
    with drawing.style():
        figures: dict[str, Figure | None] = {
            name: drawing.drawn(draw)
            for part in parts_of(fit).values()
            for name, draw in part.items()
        }
        figures["regularization"] = diagnostics.regularization_figure(fit)
        figures["observability"] = diagnostics.observability_figure(fit)
        figures["independence"] = diagnostics.independence_figure(fit)
        figures["residual"] = residual_figure(fit)
        for count, index in enumerate(shown, start=1):
            figures[f"forecast_{count}"] = forecast_figure(
                forecasts[int(index)], fit.units, ensemble=fit.thermal_energy is not None
            )
        return {name: drawing.png(figure) for name, figure in figures.items() if figure is not None}
