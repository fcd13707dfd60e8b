"""The fitted curves as a CSV table."""

import math
import re

from ..results import FitData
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
