"""Model-free kinetics of a series: domain size, growth, spectra, the Cahn plot and droplets."""

import math
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ...errors import InputError
from ...fit import MeasuredKinetics
from ...observation.point_spread import Blur
from ...parallel import Comm, together, world
from ...progress import Progress, silent
from ...results import Kinetics
from ...series import Series
from ..data.noise import NoiseLevel, measure_noise
from ..data.scan import Scan
from ..fit_options import FitOptions
from ..interfaces.segmentation import Segmentation, recorded_segmentation, segmented
from ..prepared_runs import steadied
from .aperture import Aperture, detrending_aperture
from .droplets import measure_droplets
from .linear_stage import cahn_plot
from .power_law import fit_growth
from .scaling import structure_factor
from .spectra import measure_spectra

# With fewer domains across the field, finite-size effects bias their size and their growth.
MIN_DOMAINS_ACROSS = 3
LARGE_OBJECT_SHARE = 1 / 8  # An object is large if its radius exceeds this share of the field.


def kinetics(
    series: Series, *, progress: Progress = silent, comm: Comm | None = None
) -> MeasuredKinetics:
    """Measure how the pattern of a series grows, without a fit. Collective under MPI."""
    if not isinstance(series, Series):
        raise InputError("kinetics takes one Series. Make one with load or Series.")
    options = FitOptions(gamma=1.0, comm=comm or world(), progress=progress)
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        scan, acquisition = steadied(series, options)
        phases = recorded_segmentation(series, acquisition, options)
        found = measure_kinetics(scan, measure_noise(scan, options.comm), None, options, phases)
        return MeasuredKinetics(**vars(found))


def measure_kinetics(
    scan: Scan,
    noise: NoiseLevel,
    blur: Blur | None,
    options: FitOptions,
    phases: Segmentation | None = None,
) -> Kinetics:
    """Return the kinetics of a run, with the point spread `blur` divided out. Collective.

    `phases` is the segmentation of the recorded frames, if they end as two distinct phases.
    """
    series, comm = scan.series, options.comm
    aperture = _aperture(scan, options)
    spectra = measure_spectra(aperture, noise, blur, comm, partial(options.progress, "Kinetics"))
    times, sizes, dimension = series.times, spectra.domain_size, len(series.shape)
    # The number of domains in the window, counting both phases.
    domains = aperture.area * math.prod(series.length) / (sizes / 2) ** dimension
    law = fit_growth(times, sizes, spectra.variance, 1 / domains / dimension**2)
    early = cahn_plot(spectra, comm)

    notes = list(law.notes)
    if faint := int(np.isnan(sizes).sum()):
        notes.append(f"No pattern stands out from the noise in {faint} of {len(times)} frames.")
    if (across := max(series.length) / np.fmax.reduce(sizes)) < MIN_DOMAINS_ACROSS:
        notes.append(f"The field is only {across:.1f} domain sizes across, which bears on these.")
    if aperture.degree:
        longest = 2 * np.pi / aperture.light_band
        notes.append(f"Waves longer than about {longest:.3g} were taken as uneven light.")
    if blur:
        notes.append("The blur was divided out, but for the waves that it all but erases.")
    if not early:
        notes.append("No early stage was found in which faint waves grow at steady rates.")
    line = span = None
    if law.line is not None:
        line = np.full(len(times), np.nan)
        line[law.frames] = law.line
        span = float(times[law.frames[0]]), float(times[law.frames[-1]])
    return Kinetics(
        times,
        sizes,
        growth_exponent=law.exponent,
        growth_range=span,
        growth_line=line,
        structure_factor=structure_factor(spectra, law.frames),
        linear_stage=early,
        notes=tuple(notes),
        name=series.name,
        units=series.units,
        droplets=measure_droplets(phases, options) if phases else None,
    )


def _aperture(scan: Scan, options: FitOptions) -> Aperture:
    """Return an aperture that removes uneven light, and no large object with it. Collective."""
    aperture = detrending_aperture(scan, options.comm)
    windowed = any(axis.boundary == "open" for axis in scan.series.axes)
    if not ((aperture.degree or windowed) and (phases := segmented(scan.series, options))):
        return aperture
    with together(options.comm):
        from_the_start, last = phases.frame(0), phases.two_phases(len(scan.series) - 1)
    large = last.size > LARGE_OBJECT_SHARE * min(scan.series.length)
    # A faint early pattern needs the polynomial, unless that would remove the last frame's objects.
    return (
        Aperture(scan, phases=phases) if large or (from_the_start and aperture.degree) else aperture
    )
