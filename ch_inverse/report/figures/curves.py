"""Figures of b, f′, F and c, each with its band, over a histogram of the data."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...results import Curve, FitData, Observability
from .. import words
from ..dimensions import unit_of
from . import drawing

_MARKS = {"potential_curvature": "spinodal", "potential": "binodal"}


def curve_figure(fit: FitData, name: str) -> Figure | None:
    """Return the figure of the curve `name`, or None if the fit did not determine it."""
    curve: Curve = getattr(fit, name)
    if not words.determined(fit, name):
        return None
    figure, axes = drawing.panel(words.curve_title(fit, name))
    axes.set_ylabel(drawing.legible(unit_of(fit, name)))
    if fit.failed:  # A band assumes that the model fits.
        curve = Curve(curve.s, curve.value)
    low, high = _limits(curve, fit.identified)
    axes.set(xlim=fit.s[[0, -1]], ylim=(low - 0.22 * (high - low), high + 0.06 * (high - low)))
    axes.plot(fit.s, curve.value, color=drawing.BLUE, zorder=3, label=_origin(fit, name))
    if curve.lower is not None and curve.upper is not None and (curve.upper > curve.lower).any():
        edges = np.clip([curve.lower, curve.upper], 2 * low - high, 2 * high - low)
        axes.fill_between(fit.s, *edges, color=drawing.BAND, lw=0, zorder=2, label="95% band")
    if low < 0 < high:
        axes.axhline(0, color=drawing.GREY, linewidth=0.8, zorder=1)
    if fit.observability is not None:
        _histogram(axes, fit.observability)
    drawing.shade_unidentified(axes, fit)
    _mark_points(axes, fit, name)
    drawing.add_legend(figure)
    return figure


def _origin(fit: FitData, name: str) -> str:
    source = "potential" if name.startswith("potential") else name
    if source in fit.given and not fit.constants:
        return "given"
    return "not identified" if fit.failed else "estimate"


def _limits(curve: Curve, identified: np.ndarray) -> tuple[float, float]:
    """Show all that is identified, and of the rest as much as does not dwarf it."""
    finite = np.isfinite(curve.value)
    shown = identified & finite if (identified & finite).any() else finite
    low, high = curve.value[shown].min(), curve.value[shown].max()
    room = max(high - low, 0.1 * max(abs(low), abs(high))) or 1.0
    band = [edge for edge in (curve.lower, curve.upper) if edge is not None]
    inner = np.clip([edge[shown] for edge in (curve.value, *band)], low - 3 * room, high + 3 * room)
    outer = np.clip([curve.value, *band], low - room / 2, high + room / 2)
    low, high = min(np.nanmin(inner), np.nanmin(outer)), max(np.nanmax(inner), np.nanmax(outer))
    spare = max(room - (high - low), 0) / 2
    return low - spare, high + spare


def _histogram(axes: Axes, seen: Observability) -> None:
    shares = np.nan_to_num(seen.histogram)
    if shares.any():
        axes.fill_between(
            seen.s,
            0.2 * np.sqrt(shares / shares.max()),
            step="mid",
            transform=axes.get_xaxis_transform(),
            color=drawing.GREY,
            linewidth=0,
            zorder=0,
            label="data (√count)",
        )


def _mark_points(axes: Axes, fit: FitData, name: str) -> None:
    kind = _MARKS.get(name)
    points = [
        point.value
        for key, point in fit.properties.items()
        if kind and key.startswith(kind) and fit.s[0] <= point.value <= fit.s[-1]
    ]
    if points:
        heights = np.interp(points, fit.s, getattr(fit, name).value)
        tangent = "--" if kind == "binodal" else ""
        axes.plot(
            points, heights, f"o{tangent}", c=drawing.ORANGE, ms=5, lw=0.9, zorder=4, label=kind
        )
