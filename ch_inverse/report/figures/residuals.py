"""Where the residual lies: over the field, over time, and against φ."""

import numpy as np
from matplotlib.figure import Figure

from ...results import FitData, Residuals
from ..dimensions import labelled
from . import drawing
from .forecasts import WIDTH
from .planes import show_plane, tallness


def residual_figure(fit: FitData) -> Figure | None:
    """Return the three views, for a fit that has a misfit to show."""
    verdict = fit.verdict
    if not verdict or (verdict.grade == "good" and not verdict.lack_of_fit):
        return None
    if not (residuals := verdict.residuals):
        return None
    figure = drawing.sheet("Where the residual lies, beyond the noise", WIDTH, 3.3)
    _over_field(figure, residuals, drawing.legible(fit.units.length or ""))
    over_time, against_phi = (drawing.place(figure, x, 0.55, 2.2, 2.1) for x in (4.2, 7.2))
    over_time.plot(residuals.replay.times, np.sqrt(residuals.over_time), ".-", c=drawing.BLUE, lw=1)
    over_time.update_datalim([(residuals.replay.times[0], 0)])
    over_time.autoscale_view()
    over_time.set(xlabel=drawing.time_label(fit.units), ylim=(0, None))
    over_time.set_title("Its size in each frame", size=10)
    against_phi.axhline(0, color=drawing.GREY, linewidth=0.8)
    against_phi.plot(*residuals.against_phi[:2], ".-", color=drawing.BLUE, lw=1)
    against_phi.set_xlabel("simulated φ")
    against_phi.set_title("Mean of data − simulation", size=10)
    for axes in (over_time, against_phi):  # A factor above an axis would run into its title.
        axes.yaxis.set_major_formatter("{x:.3g}")
    return figure


def _over_field(figure: Figure, residuals: Residuals, unit: str) -> None:
    sizes, length = np.sqrt(residuals.over_field), residuals.length
    axes = drawing.place(figure, 0.7, 0.55, 2.2, 2.1)
    axes.set_title("Its size over the field", size=10)
    axes.set_xlabel(labelled("x", unit))
    if sizes.ndim == 1:
        x = (np.arange(len(sizes)) + 0.5) * length[0] / len(sizes)
        axes.plot(x, sizes, color=drawing.BLUE, lw=1)
        axes.set(xlim=(0, length[0]), ylim=(0, None))
        return
    image = show_plane(axes, sizes, length, (0, 1), vmin=0)
    axes.set(ylabel=labelled("y", unit), box_aspect=tallness(length, (0, 1)))
    figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
