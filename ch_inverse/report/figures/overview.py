"""Several panels of a fit on one figure."""

from matplotlib.figure import Figure

from ...errors import InputError, unknown_choice
from ...results import FitData
from . import drawing
from .curves import model_panels
from .growth import kinetics_panels
from .imaging import camera_panels
from .interfaces import droplet_panels, law_panels


def parts_of(fit: FitData) -> dict[str, drawing.Panels]:
    """Return the panels of each part. The first part that has any is the fit's result."""
    return {
        "model": model_panels(fit),
        "interfaces": law_panels(fit) | droplet_panels(fit.kinetics),
        "kinetics": kinetics_panels(fit.kinetics),
        "camera": camera_panels(fit),
    }


def fit_figure(fit: FitData, part: str | None = None, shown: bool = False) -> Figure:
    parts = parts_of(fit)
    if part is not None and part not in parts:
        raise unknown_choice("part", part, parts)
    drawn = [name for name, panels in parts.items() if panels]
    if not drawn or (part and part not in drawn):
        cure = f"Choose {' or '.join(map(repr, drawn))}." if drawn else "Its verdict tells why."
        raise InputError(f"This fit has nothing to draw{f' of the {part}' * bool(part)}. {cure}")
    return panels_figure(parts[part or drawn[0]], shown)


def panels_figure(panels: drawing.Panels, shown: bool = False) -> Figure:
    columns, (width, height) = min(len(panels), 2), drawing.PANEL_SIZE
    rows = -(-len(panels) // columns)
    figure = drawing.new_figure((width * columns, height * rows), "none", shown)
    with drawing.style():
        grid = figure.add_gridspec(rows, columns, wspace=0, hspace=0)
        for index, draw in enumerate(panels.values()):
            draw(figure.add_subfigure(grid[index]))
    return figure
