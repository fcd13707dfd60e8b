"""What to change in the next recording. Each sentence starts from what was measured."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...results import FitData
from ..data import checks
from ..kinetics.measurement import MIN_DOMAINS_ACROSS
from ..kinetics.power_law import SEPARATED_VARIANCE_SHARE
from .run_summaries import RunSummary

WANTED_INTERFACE_PIXELS = 5  # With this many pixels across an interface, the grid's error is small.
MAX_BLUR_SHARE = 0.25  # A blur above this share of an interface's width hides much of its shape.
WANTED_FRAMES = 16  # With this many frames, a fit can hold out two and still compare intervals.
MAX_NOISE_SHARE = 0.1  # Noise above this share of the pattern's deviation dominates the bands.
MAX_UNRESOLVED_SHARE = 0.25  # Dropping up to this share of the time intervals costs little.
MAX_LOST_FIELD_SHARE = 0.1  # A drift that costs less of the field of view is not worth advice.

type Sentences = Iterator[str]


def next_recording(fit: FitData, summaries: Sequence[RunSummary]) -> tuple[str, ...]:
    """Return the recommended changes, the most important first. Collective.

    Advice on the coverage of time and space is left out if the fit gave good curves.
    """
    fell_short = not fit.verdict or fit.verdict.grade != "good" or fit.step > 1
    found = []
    for one in summaries:
        prefix = f"{one.kinetics.name}: " * (len(summaries) > 1)
        if fit.method == "sharp":
            found += [prefix + x for x in _for_thin_interfaces(one)]
            continue
        if one.scan.two_valued:  # Binary frames show no true sharpness, noise or motion.
            found.append(prefix + checks.TWO_VALUES)
            continue
        limits = _coverage(one) if fell_short and not fit.equilibrium else ()
        found += [prefix + x for x in (*_sharpness(one), *limits, *_exposure(one))]
    flat = any(len(one.scan.series.shape) < 3 for one in summaries)
    unexplained = not (
        fit.equilibrium or fit.sharp_interface or (fit.verdict and fit.verdict.causes)
    )
    if fit.failed and flat and unexplained:
        found.append(
            "These frames do not tell how thick the sample is. If it is thicker than a domain, "
            "record stacks that resolve its depth, or use a film that is thinner: no section or "
            "projection of a volume follows the equation."
        )
    return tuple(dict.fromkeys([*found, *fit.camera.advice]))


def _for_thin_interfaces(one: RunSummary) -> Sentences:
    if len(one.scan.series) < WANTED_FRAMES:
        yield f"There are {len(one.scan.series)} frames. Record {WANTED_FRAMES} or more."
    yield (
        f"For b and F as curves, record grey frames with {WANTED_INTERFACE_PIXELS} or more pixels "
        "across an interface, from the quench on. Interfaces are widest near the critical point."
    )


def _sharpness(one: RunSummary) -> Sentences:
    pixels = one.data and not one.data.acquisition.computed and checks.interface_pixels(one.data)
    if not pixels:
        return
    if pixels < checks.MIN_INTERFACE_PIXELS:
        yield (
            f"An interface is {math.floor(10 * pixels) / 10} pixels wide, or less. Use pixels at "
            f"least {WANTED_INTERFACE_PIXELS / pixels:.1f} times finer, to have "
            f"{WANTED_INTERFACE_PIXELS} across it."
        )
    if blur := one.camera.blur:
        spacing = min(axis.spacing for axis in one.scan.series.axes)
        if (share := math.sqrt(max(blur.variances[0], 0)) / spacing / pixels) > MAX_BLUR_SHARE:
            yield (
                f"The blur is {share:.0%} of an interface's width. Keep it under "
                f"{MAX_BLUR_SHARE:.0%}: focus again, use a larger aperture, or quench less deeply "
                "for wider interfaces."
            )


def _coverage(one: RunSummary) -> Sentences:
    """Yield advice on the frame rate, the start time, the noise and the field of view."""
    kinetics, data, series = one.kinetics, one.data, one.scan.series
    cuts = data.trajectory.unresolved(range(data.first, len(data))) if data else []
    if len(cuts) > MAX_UNRESOLVED_SHARE * (len(series) - 1):
        step = min(np.ptp(series.times[list(cut)]) for cut in cuts)
        yield (
            f"In {len(cuts)} of {len(series) - 1} intervals, the change is unlike that in the "
            f"intervals beside them, even over a time of {step:.3g}. Record frames several times "
            "closer than that."
        )
    if len(series) < WANTED_FRAMES:
        yield f"There are {len(series)} frames. Record {WANTED_FRAMES} or more."
    if not (spectra := kinetics.structure_factor):
        return
    variance = spectra.variance
    share = variance[0] / variance.max()
    if share > SEPARATED_VARIANCE_SHARE and not kinetics.linear_stage:
        yield (
            f"The pattern has {math.sqrt(share):.0%} of its greatest contrast from the start. "
            "Record from the quench on: b and F are best told apart while the phases form."
        )
    if (noise := one.noise.deviation / math.sqrt(variance.max())) > MAX_NOISE_SHARE:
        yield (
            f"The noise is {noise:.0%} of the pattern's standard deviation. Bring it under "
            f"{MAX_NOISE_SHARE:.0%}, with a longer exposure or more contrast."
        )
    if (across := max(series.length) / spectra.domain_size.max()) < MIN_DOMAINS_ACROSS:
        yield (
            f"The field is {across:.1f} domain sizes across. Record one that is "
            f"{2 * MIN_DOMAINS_ACROSS} or more across."
        )


def _exposure(one: RunSummary) -> Sentences:
    scan, camera = one.scan, one.camera
    if scan.clipped > checks.CLIPPED_SHARE and not (one.data and one.data.acquisition.computed):
        yield (
            f"{scan.clipped:.1%} of the samples are clipped. Set the exposure and the offset so "
            "that neither phase reaches black or white."
        )
    travel = np.ptp(camera.pixels(scan.series.axes), axis=0)
    lost = travel * [not axis.periodic for axis in scan.series.axes]
    if (
        share := np.prod(scan.series.shape / (lost + scan.series.shape))
    ) < 1 - MAX_LOST_FIELD_SHARE:
        yield (
            f"The frames lie up to {travel.max():.3g} pixels apart along one axis, so only "
            f"{share:.0%} of the field is in all of them. Hold the sample and the stage still."
        )
