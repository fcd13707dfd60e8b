"""What the figures share. They have fixed margins and no TeX, so each is drawn once and quickly."""

import io
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ...results import FitData, intervals

INK = "#1f2933"
BLUE = "#1565a8"
BAND = "#a9cbe8"
ORANGE = "#d1620a"
GREY = "#c3c9d0"

_STYLE: dict[Any, Any] = {
    "figure.dpi": 160,
    "font.size": 9,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 4),
    "axes.titley": 1.0,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 1.3,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.1,
    "lines.linewidth": 1.6,
    "hatch.linewidth": 0.6,
    **dict.fromkeys(("text.color", "axes.labelcolor", "axes.edgecolor"), INK),
    **dict.fromkeys(("xtick.color", "ytick.color"), INK),
}


def style() -> AbstractContextManager[None]:
    """Draw in the report's style, whatever the user's own Matplotlib settings are."""
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if "backend" not in key}
    return mpl.rc_context(defaults | _STYLE)


def legible(text: str, weight: str = "normal") -> str:
    """Return a user's text, with its code in place of each letter that the font lacks."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(weight=weight)))
    return "".join(x if font.get_char_index(ord(x)) else f"<U+{ord(x):04X}>" for x in text)


def sheet(title: str, width: float = 4.8, height: float = 3.6) -> Figure:
    figure = Figure((width, height))
    title = title.replace("′", "\N{THIN SPACE}′")  # The hook of an f would hide the prime.
    title = legible(title, "bold")
    figure.text(0.12 / width, 1 - 0.1 / height, title, size=11, weight="bold", va="top")
    return figure


def place(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Add axes at a position in inches."""
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    axes.locator_params(nbins=5)
    return axes


def panel(title: str, x_label: str = "s, the value of φ") -> tuple[Figure, Axes]:
    """Return a figure of one plot, with room for a legend below."""
    figure = sheet(title)
    axes = place(figure, 0.9, 0.8, 3.72, 2.3)
    axes.set_xlabel(x_label)
    return figure, axes


def shade_unidentified(axes: Axes, fit: FitData) -> None:
    """Hatch the values of s that the data do not determine."""
    reach = (fit.s[-1] - fit.s[0]) / (2 * len(fit.s) - 2)
    for index, (low, high) in enumerate(intervals(fit.s, ~fit.identified)):
        axes.axvspan(
            low - reach,
            high + reach,
            facecolor="none" if fit.failed else (0.93, 0.9, 0.86, 0.55),
            edgecolor="#b3a591",
            hatch="////",
            linewidth=0,
            zorder=2.5,
            label=None if index else "the fit failed" if fit.failed else "not identified",
        )


def add_legend(figure: Figure, handles: list[Any] | None = None) -> None:
    handles = handles or figure.axes[0].get_legend_handles_labels()[0]
    if handles:
        columns = len(handles) if len(handles) < 5 else 3
        figure.legend(handles=handles, loc="center", bbox_to_anchor=(0.5, 0.055), ncols=columns)


def png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    FigureCanvasAgg(figure).print_png(stream, pil_kwargs={"compress_level": 3})
    return stream.getvalue()
