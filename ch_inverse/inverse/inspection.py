"""`inspect`: what a series holds and what it can identify, before any long fit."""

from dataclasses import dataclass

from ..errors import InputError
from ..parallel import Comm, world
from ..progress import Progress, silent
from ..results import Observability, intervals
from ..series import Series
from .assessment.observability import measure_observability, observable
from .data import checks
from .data.noise import measure_noise
from .data.prepared import PreparedSeries
from .data.scan import scan_series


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
    comm = comm or world()
    scan = scan_series(series, comm, progress)
    noise = measure_noise(scan, comm)
    basics = (series, scan.range, scan.missing_share, noise.deviation, scan.mass_drift)
    if reason := checks.featureless(scan, noise, comm):
        return Inspection(*basics, None, (), None, (reason,))
    data = PreparedSeries(scan, noise, comm, progress)
    if refusals := checks.refusals(data):
        return Inspection(*basics, None, (), None, tuple(refusals))
    warnings = checks.cautions(data)
    seen = measure_observability([data], (data.ranges.min(), data.ranges.max()))
    both = observable(seen, mobility=True, potential=True)
    if len(data) == 1 or checks.is_static(data):
        both[:] = False
        warnings.append(
            "Nothing changes beyond the noise, so b cannot be identified. If this is an "
            "equilibrium, --equilibrium identifies f′."
        )
    elif cuts := data.trajectory.unresolved(range(len(data))):
        first, last = data.times[list(cuts[0])]
        warnings.append(
            f"The frames do not resolve {len(cuts)} of {len(data) - 1} intervals in time, the "
            f"first from t = {first:g} to {last:g}. These are simulated across, or dropped."
        )
    found = tuple((low, high) for low, high in intervals(seen.s, both) if low < high)
    return Inspection(*basics, checks.interface_pixels(data), found, seen, tuple(warnings))
