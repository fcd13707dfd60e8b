"""A row a node and a column a time, headed "c (1) @ t=0.5" by COMSOL or "t=0.5s" by FESTIM."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....errors import InputError
from ....files.guard import not_read
from ....grid import Array, Units
from ...arrays.named import TIME_NAMES
from ...delimited import Table
from ...delimited.separators import to_number
from ...delimited.titles import plain_name
from ...options import Options
from ...recording import Content, choose_field
from ...units import kind_of
from .node_rows import on_nodes, points_of
from .stamps import VALUE, Stamp, stamp, stamped_times

_SETTING = re.compile(rf"(?P<key>[^\W\d][\w.]*) ?= ?{VALUE} ?(?P<unit>[^\s,;]*)")
_BARE_TIME = re.compile(r"(?i)(?<![^\W_])(?=(t|time) ?=)")
_COORDINATE = re.compile(r"(?:c(?:pl|ln)\d+)?([xyz])")  # COMSOL's cut planes and lines too.


@dataclass(frozen=True)
class _Column:
    """`sweep` holds the other parameters of the solution, as "k=1, D=2"."""

    index: int
    field: str
    stamp: Stamp | None
    sweep: str = ""


def read_time_columns(table: Table, options: Options) -> list[Content]:
    """Return a movie for each set of parameters, or none if the table is of another kind."""
    if any(name in TIME_NAMES for name in table.names):
        return []
    found = [_column(index, title) for index, title in enumerate(table.header)]
    untimed = [name for name, column in zip(table.names, found, strict=True) if not column]
    if options.field and plain_name(options.field) in untimed:
        return []
    columns = [column for column in found if column] or _numbered(table, options)
    if not any(column.stamp or "@" in table.header[column.index] for column in columns):
        return []
    for title, column in zip(table.header, found, strict=True):
        timed = column.stamp or "@" in title if column else not _BARE_TIME.search(title)
        if not timed:
            raise InputError(f"The title {title!r} gives no time, as the others do. Correct it.")
    axes = _axes(table, {column.index for column in columns})
    points, unit, length_notes = points_of(table, axes, options)
    sweeps, field_notes = _chosen(columns, options.field)
    movies: list[Content] = []
    for sweep, own in sweeps.items():
        movie = _movie(table, points, own, options)
        notes = (*field_notes, *length_notes, *movie.notes)
        if len(sweeps) > 1:
            notes += (f"This is the run {sweep}, number {len(movies) + 1} of a sweep.",)
            movie = replace(movie, position=sweep)
        movies.append(replace(movie, units=Units(unit, movie.units.time), notes=notes))
    return movies


def _column(index: int, title: str) -> _Column | None:
    name, at, settings = title.rpartition("@")
    if not at:
        start = _BARE_TIME.search(title)
        name, settings = (title[: start.start()], title[start.start() :]) if start else ("", "")
    found = list(_SETTING.finditer(settings))
    if not found:
        return None

    def is_time(setting: re.Match[str]) -> bool:
        if setting["key"] != "T":
            return setting["key"].lower() in TIME_NAMES
        unit = setting["unit"].strip("()[]").lower()  # T is also a temperature.
        return kind_of(unit) == "time" if unit else len(found) == 1 and (not at or title.isupper())

    time = next(filter(is_time, found), None)
    when = stamp(time["value"], time["unit"].strip("()[]")) if time else None
    sweep = ", ".join(setting[0].strip() for setting in found if setting is not time)
    return _Column(index, _bare(name) or "phi", when, sweep)


def _bare(expression: str) -> str:
    """Return an expression without its unit. That follows a space, which arguments do not."""
    return re.sub(r"\s+[(\[].*[)\]]$", "", expression.strip().rstrip("_([, "))


def _numbered(table: Table, options: Options) -> list[_Column]:
    """Return the columns after the coordinates, if they are headed by bare times."""
    count = sum(name in ("x", "y", "z") for name in table.names)
    titles = table.header[count:]
    times = [to_number(title) for title in titles]
    if "x" not in table.names or options.field or len(times) < 2 or None in times or "" in titles:
        return []
    if count == 1 and "t" not in (options.axes or ""):
        raise InputError(
            "The columns after x are headed by numbers. If they are times, give --axes x,t. If "
            "they are y, empty the first cell."
        )
    return [_Column(n, "phi", stamp(title, None)) for n, title in enumerate(titles, count)]


def _axes(table: Table, taken: set[int]) -> list[int]:
    names = {name: n for n, name in reversed(list(enumerate(table.names))) if n not in taken}
    if "r" in names and "x" not in names:
        raise not_read(
            "a radius r, as an axisymmetric model does",
            "The equation is fitted in Cartesian coordinates. If r is one, head it x.",
        )
    axes = {found[1]: n for name, n in names.items() if (found := _COORDINATE.fullmatch(name))}
    if not axes:
        raise InputError(
            "The columns are times, and none is headed x. Head the coordinates x, y and z."
        )
    return [axes[letter] for letter in sorted(axes)]


def _chosen(
    columns: Sequence[_Column], wanted: str | None
) -> tuple[dict[str, list[_Column]], tuple[str, ...]]:
    """Return the columns of the field, by their sweep, and notes."""
    fields = list(dict.fromkeys(column.field for column in columns))
    if not wanted:
        fields = [field for field in fields if field not in ("x", "y", "z")] or fields
    field, notes = choose_field(fields, wanted and _bare(wanted.partition("@")[0]))
    sweeps: dict[str, list[_Column]] = {}
    for column in columns:
        if column.field == field:
            sweeps.setdefault(column.sweep, []).append(column)
    return sweeps, notes


def _movie(table: Table, points: Array, columns: list[_Column], options: Options) -> Content:
    indices, times, unit = [column.index for column in columns], None, None
    notes: tuple[str, ...] = ()
    if all(stamps := [column.stamp for column in columns]):
        times, unit, notes = stamped_times(list(filter(None, stamps)), table, options)
    if times is not None and options.dt is None and options.times is None:
        rising = np.argsort(times, kind="stable")
        times, indices = times[rising], [indices[n] for n in rising]
        for n in np.flatnonzero(np.diff(times) == 0)[:1]:
            raise InputError(
                f"Columns {indices[n] + 1} and {indices[n + 1] + 1} are both headed with the time "
                f"{times[n]:g}. Write the times with more digits, or give --times or --dt."
            )
    rows = [np.arange(len(points))] * len(indices)
    frames = [table.column(index) for index in indices]
    content = on_nodes(table, points, rows, frames.__getitem__)
    return replace(content, times=times, units=Units(None, unit), notes=(*notes, *content.notes))
