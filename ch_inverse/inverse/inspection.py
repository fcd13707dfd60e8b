"""`inspect`: what a series holds and what it could identify at most, before any long fit."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..parallel import Comm, world
from ..progress import Progress, silent
from ..results import Observability, intervals
from ..series import Series
from ..spaces.stencils import Differences
from .data import checks
from .data.acquisition import Acquisition
from .data.calibration.remarks import corrections
from .data.checks import Caution
from .data.faults.featureless import featureless
from .data.noise import measure_noise
from .data.prepared import PreparedSeries
from .data.scan import scan_series
from .fit_options import FitOptions
from .interfaces.segmentation import without_labels
from .objectives.innovations.detection import with_fluctuations
from .objectives.weak.grids.recognition import recognised
from .prepared_runs import prepare_run
from .problem import InverseProblem
from .validation.observability import measure_observability, observable


@dataclass(frozen=True)
class Inspection:
    """A first look at a series.

    Attributes:
        noise: The standard deviation of the noise in a sample.
        mass_drift: The largest change of the mean of φ.
        interface_pixels: The range of φ over its steepest step from one pixel to the next.
        identifiable: The intervals of φ that the data visit and move over in ways that separate b
            from f′. Lying in such an interval is necessary to identify both, but not sufficient.
            There are none if the first look finds a fault that no fit is expected to survive.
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
    scan = scan_series(without_labels(series, comm), comm, progress)
    noise = measure_noise(scan, comm)
    basics = (series, scan.range, scan.missing_share, noise.deviation, scan.mass_drift)
    if reason := featureless(scan, noise, comm):
        return Inspection(*basics, None, (), None, (reason,))
    options, acquisition = FitOptions(1.0, comm, progress=progress), Acquisition.of(scan, noise)
    data, calibration, refusal = prepare_run(series, acquisition, options)
    if refusal:
        return Inspection(*basics, None, (), None, (str(refusal),))
    pixels = checks.interface_pixels(data)
    if pixels and pixels < checks.MIN_INTERFACE_PIXELS and not checks.is_static(data):
        problem = InverseProblem(options, [data], [[]], False, [], [calibration])
        with np.errstate(all="ignore"):
            known = with_fluctuations(problem) or recognised(problem)
        # Fluctuating frames, and those from finite differences, need no finer pixels.
        if known.fluctuates or known.runs[0].acquisition.stencil is Differences:
            (data,) = known.runs
    cautions = [*map(Caution, corrections(data)), *checks.cautions(data), *_on_motion(data)]
    seen = measure_observability([data], (data.ranges.min(), data.ranges.max()))
    both = observable(seen, mobility=True, potential=True)
    both &= not any(caution.hopeless for caution in cautions)
    found = tuple((low, high) for low, high in intervals(seen.s, both) if low < high)
    warnings = tuple(caution.text for caution in cautions)
    return Inspection(*basics, pixels, found, seen, warnings)


def _on_motion(data: PreparedSeries) -> list[Caution]:
    """Return cautions on the change between frames, which `identify` finds only while fitting."""
    if len(data) == 1:
        return [Caution(checks.single_frame(data.scan), hopeless=True)]
    if checks.is_static(data):
        text = (
            "Nothing changes beyond the noise, so b cannot be identified. If this is an "
            "equilibrium, --equilibrium identifies f′."
        )
        return [Caution(text, hopeless=True)]
    if finding := checks.not_conserved(data):
        return [Caution(finding, hopeless=True)]
    if not (cuts := data.trajectory.unresolved(range(len(data)))):
        return []
    first, last = data.times[list(cuts[0])]
    text = (
        f"The frames do not resolve {len(cuts)} of {len(data) - 1} intervals in time, the first "
        f"from t = {first:g} to {last:g}. A fit tries to simulate across these, or drops them."
    )
    return [Caution(text)]
