"""The fitted curves, and the droplets, as CSV tables."""

import math
import re
from collections.abc import Sequence

from ..results import FitData, Kinetics
from ..results.droplets import FATES
from .dimensions import labelled, unit_of
from .result_json import curve_names
from .words import determined


def table_text(fit: FitData) -> str:
    """Return a row for each s. A value or band that does not exist leaves its cells empty.

    A curve whose unit is known comes again at the end, as "mobility in µm⁴/s". So the plain names
    stay, all cells are numbers, and no cell starts with a user's text, as a formula would.
    """
    columns = {"s": fit.s, "identified": fit.identified.astype(int)}
    for name in curve_names(fit):
        curve = fit.curve(name)
        for suffix, values in (("", curve.value), ("_lower", curve.lower), ("_upper", curve.upper)):
            known = values if determined(fit, name) else None
            columns[name + suffix] = fit.s * math.nan if known is None else known
    for name in curve_names(fit):
        unit = re.sub(r'[,;"#]', " ", unit_of(fit, name))  # Some reader ends a cell at each.
        columns[labelled(name, unit)] = columns[name]
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    lines = (",".join(repr(cell) if math.isfinite(cell) else "" for cell in row) for row in rows)
    return "\n".join([",".join(columns), *lines, ""])


def droplets_text(runs: Sequence[Kinetics]) -> str:
    """Return a row for each droplet in each frame of each run, in the data's units."""
    tables = [(run, x.times, x.droplets.table) for run, x in enumerate(runs, 1) if x.droplets]
    axes = "xyz"[: max(table.centre.shape[1] for *_, table in tables)]
    lines = [",".join(["run", "frame", "time", "droplet", *axes, "radius", "inside", "fate"])]
    for run, times, table in tables:
        columns = (column.tolist() for column in vars(table).values())
        for frame, droplet, centre, radius, inside, fate in zip(*columns, strict=True):
            place = [f"{x:.7g}" for x in centre] + [""] * (len(axes) - len(centre))
            cells = run, frame, times[frame], droplet, *place, f"{radius:.7g}", int(inside)
            lines.append(",".join([*map(str, cells), FATES[fate]]))
    return "\n".join([*lines, ""])
