"""`inspect`: what a series holds and what it can identify, before any long fit."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..parallel import Comm, world
from ..progress import Progress, silent
from ..results import Observability
from ..series import Series
from . import checks
from .data.movie import Movie
from .observability import observable, observe


@dataclass(frozen=True)
class Inspection:
    """A first look at a series.

    Attributes:
        noise: The standard deviation of the noise in a sample.
        mass_drift: The largest change of the mean of φ.
        interface_pixels: The range of φ over its steepest step from one pixel to the next.
        identifiable: The intervals of φ on which both b and f′ can be identified.
        warnings: What `identify` would warn of, or refuse.
    """

    series: Series
    value_range: tuple[float, float]
    missing_fraction: float
    noise: float
    mass_drift: float
    interface_pixels: float | None
    identifiable: tuple[tuple[float, float], ...]
    observability: Observability | None
    warnings: tuple[str, ...]


def inspect(series: Series, *, progress: Progress = silent, comm: Comm | None = None) -> Inspection:
    """Measure a series' noise, resolution and observability. Collective under MPI."""
    if not isinstance(series, Series):
        raise InputError("inspect takes a Series. Make one with load or Series.")
    movie = Movie(series, comm or world(), progress)
    basics = (series, movie.raw_range, movie.missing, movie.noise, checks.mass_drift(movie))
    if refusals := checks.refusals(movie):
        return Inspection(*basics, None, (), None, tuple(refusals))
    warnings = checks.cautions(movie)
    seen = observe([movie], (movie.ranges.min(), movie.ranges.max()))
    both = observable(seen, mobility=True, potential=True)
    if len(movie) == 1 or checks.is_static(movie):
        both[:] = False
        warnings.append(
            "Nothing changes beyond the noise, so b cannot be identified. If this is an "
            "equilibrium, --equilibrium identifies f′."
        )
    elif cuts := movie.pace.unresolved(range(len(movie))):
        first, last = movie.times[list(cuts[0])]
        warnings.append(
            f"The frames do not resolve {len(cuts)} of {len(movie) - 1} intervals in time, the "
            f"first from t = {first:g} to {last:g}. These are simulated across, or dropped."
        )
    edges = np.flatnonzero(np.diff(np.r_[False, both, False])).reshape(-1, 2)
    intervals = tuple((float(seen.s[a]), float(seen.s[b - 1])) for a, b in edges if b - a > 1)
    return Inspection(*basics, checks.interface_pixels(movie), intervals, seen, tuple(warnings))
