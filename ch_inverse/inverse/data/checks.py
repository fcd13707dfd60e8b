"""Tests of whether a series can be what the user says it is.

Each message says what was measured, and names a cause only if the evidence singles it out.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...errors import InputError, UnfittableError, listed
from ...parallel import divide
from .faults.dynamics import explained_shares
from .faults.edges import seam_fault, wall_fault
from .faults.motion import disorder, unsteady_motion_warning
from .prepared import PreparedSeries
from .scan import CHECKED_FRAMES, Scan, evenly_spaced_indices

STATIC_SHARE = 1e-5  # Motion below this share of φ's standard deviation is a solver's tolerance.
CLIPPED_SHARE = 0.005  # The frames are clipped if this share of the samples lies at an extreme.
MASS_TOLERANCE = 0.01  # Sampling can move the mean by this share of φ's standard deviation.
# Beside that, noise and gaps can move the mean by this many of their standard errors.
MASS_NOISE_Z_SCORE, MASS_GAP_Z_SCORE = 7, 5
BLURRED_NOISE_FACTOR = 10  # Blurred noise averages out over a frame up to this much less well.
HOPELESS_DRIFT = 0.25  # No fit is even fair if this share of the motion is in the mean.
MIN_INTERFACE_PIXELS = 3.5  # With fewer pixels across an interface, aliasing spoils ∇Δφ.
HOPELESS_PIXELS = 2  # With fewer pixels across an interface, no sample need lie within it.
# The frames follow an Allen–Cahn equation if it explains this share of their change. If the mean of
# φ stays, which speaks against that equation, it must explain `STEADY_ALLEN_CAHN_SHARE`.
ALLEN_CAHN_SHARE, STEADY_ALLEN_CAHN_SHARE = 0.93, 0.99
# A Cahn–Hilliard equation must then explain less than this share, since both explain a smoothing.
CAHN_HILLIARD_SHARE = 0.8

TWO_VALUES = (
    "The samples take only two values, and b and F need those between. If they are spins, average "
    "them over blocks, with --cell-size or coarse_grain. If they are a segmented picture, give the "
    "grey one."
)


class Caution(NamedTuple):
    """What should make a user doubt a fit. If it is `hopeless`, no fit is to be expected."""

    text: str
    hopeless: bool = False


def single_frame(scan: Scan, where: str = "") -> str:
    usable = " that is not almost wholly missing" if len(scan.blank) else ""
    return (
        f"There is a single frame{where}{usable}, and a mobility shows only in change. Give more "
        "frames, or use --equilibrium to identify f′ from a state at rest."
    )


def refusal(data: PreparedSeries) -> InputError | None:
    """Return the reason why no model can be identified from a series with a pattern. Collective."""
    return InputError(fault) if (fault := seam_fault(data)) else disorder(data)


def cautions(data: PreparedSeries, mass_explained: bool = False) -> list[Caution]:
    """Return what was left out of a series, and what may spoil a fit to the rest. Collective."""
    mended = (text for _, text in data.acquisition.repairs.findings())
    return [*map(Caution, (*_left_out(data.scan), *mended)), *_faults(data, mass_explained)]


def _left_out(scan: Scan) -> Iterator[str]:
    if len(scan.blank):
        times = listed([f"{time:g}" for time in scan.blank])
        yield f"The frames at t = {times} are almost wholly missing, and were left out."
    if scan.spikes:
        stuck = f" Pixels that do so again and again, and seem stuck: {scan.stuck}."
        yield (
            f"{scan.spikes} single samples stand far out from their neighbours, and were treated "
            f"as missing.{stuck if scan.stuck else ''}"
        )


def _faults(data: PreparedSeries, mass_explained: bool = False) -> Iterator[Caution]:
    scan, noise, spread = data.scan, data.noise.deviation, data.scales.spread
    if scan.clipped > CLIPPED_SHARE and not data.acquisition.computed:
        yield Caution(
            f"The data seem clipped: {scan.clipped:.1%} of the samples lie exactly at the least "
            "or the largest value, where φ stops abruptly. That spoils f′ near these values. "
            "Record or save with more room."
        )
    if not mass_explained and _leaks(data):
        lasting = 4 * np.median(np.abs(scan.means - np.median(scan.means)))  # Not of one bad frame.
        flag = "--boundary" if data.series.mask is None else "--mask-edge"
        yield Caution(
            f"The mass drifts: the mean of φ changes by {scan.mass_drift:.2g}, and the "
            "Cahn–Hilliard equation conserves it. Changing light, a reaction or coarse pixels can "
            "do that, and so can a section of a thicker sample. If material crosses the edges, use "
            f"{flag} open.",
            lasting > HOPELESS_DRIFT * data.trajectory.extent(),
        )
    pixels = None if data.acquisition.computed else interface_pixels(data)
    if scan.two_valued:
        yield Caution(TWO_VALUES, hopeless=True)
    elif pixels is not None and pixels < MIN_INTERFACE_PIXELS:
        yield Caution(
            "The data are under-resolved: at its steepest, φ crosses its range in "
            f"{math.floor(10 * pixels) / 10} pixels, and the derivatives need "
            f"{MIN_INTERFACE_PIXELS:g} or more. Record with finer pixels.",
            pixels < HOPELESS_PIXELS,
        )
    if spread < noise and scan.spread < 2 * noise:
        yield Caution(
            f"The pattern is faint: its standard deviation is {spread:.2g}, under noise of "
            f"{noise:.2g}. Record with less noise, or where and when φ varies more."
        )
    if fault := wall_fault(data):
        yield Caution(fault)
    if found := unsteady_motion_warning(data):
        yield Caution(*found)


def _sealed(data: PreparedSeries) -> bool:
    """Whether no material can leave what the frames show: across an edge, or into a hole."""
    series = data.series
    if "open" in series.boundary or (series.mask is not None and series.mask_edge == "open"):
        return False
    return not data.scan.hidden_share


def _leaks(data: PreparedSeries) -> bool:
    """Whether the mass of a sealed specimen changes by more than noise and gaps explain."""
    scan, spread = data.scan, data.scales.spread
    noise = data.noise.deviation * (BLURRED_NOISE_FACTOR if data.noise.blurred else 1)
    by_noise = np.dot(
        [MASS_NOISE_Z_SCORE, MASS_GAP_Z_SCORE], [noise, spread * np.sqrt(scan.missing_share)]
    )
    allowed = by_noise / np.sqrt(scan.sample_count)
    allowed += spread * (MASS_TOLERANCE + 2 * np.ptp(scan.missing))
    allowed += scan.grey_step / 2  # The rounding of a flat background does not average out.
    return _sealed(data) and scan.mass_drift > allowed


def is_under_resolved(data: PreparedSeries) -> bool:
    """Whether too few pixels lie across an interface. Collective."""
    return (interface_pixels(data) or math.inf) < MIN_INTERFACE_PIXELS


def interface_pixels(data: PreparedSeries) -> float | None:
    """Return the range of φ over its steepest step from pixel to pixel, in a typical frame."""
    spans = np.ptp(data.ranges, axis=1)
    flat = 0.01  # A step or a range below this share of the largest is a flat background.

    def width(index: int) -> float:
        field = data.basis.synthesise(data.smooth(index, data.basis))
        field[data.grid.outside] = np.nan
        steepest = 0.0
        for axis in range(field.ndim):
            steps = np.abs(np.diff(field, axis=axis))
            steps = steps[steps > flat * np.fmax.reduce(steps, axis=None)]
            if steps.size:
                steps = steps[:: 1 + steps.size // 100_000]
                steepest = max(steepest, np.quantile(steps, 0.998))
        return float(spans[index] / steepest) if steepest else math.nan

    frames = np.flatnonzero(spans > flat * spans.max())
    later = [
        int(frames[-1 - n])
        for n in evenly_spaced_indices((len(frames) + 1) // 2, CHECKED_FRAMES // 2)
    ]
    widths = [one for one in divide(data.comm, width, later) if math.isfinite(one)]
    return float(np.median(widths)) if widths else None


def is_static(data: PreparedSeries) -> bool:
    return data.trajectory.extent() <= STATIC_SHARE * data.scales.spread


def backwards_error(data: PreparedSeries) -> InputError:
    """Return the refusal of a series that only a negative mobility would fit. Collective."""
    faults = list(_faults(data))
    causes = [fault.text for fault in faults]
    if not any(fault.hopeless for fault in faults):
        causes.append(
            "If they are in reverse order, reverse them or give their times with --times."
        )
    return UnfittableError(
        not_conserved(data)
        or f"Only a negative mobility fits the frames, as if time ran backwards. {' '.join(causes)}"
    )


def not_conserved(data: PreparedSeries) -> str | None:
    """Say so if an Allen–Cahn equation explains the frames, and a conserving one does not."""
    if len(data) < 2 or is_static(data):
        return None
    (relaxing, conserving), leaks = explained_shares(data), _leaks(data)
    least = STEADY_ALLEN_CAHN_SHARE if _sealed(data) and not leaks else ALLEN_CAHN_SHARE
    if relaxing < least or conserving > CAHN_HILLIARD_SHARE:
        return None
    drift = f" φ is not conserved: its mean changes by {data.scan.mass_drift:.2g}." * bool(leaks)
    return (
        f"An Allen–Cahn equation explains {relaxing:.0%} of the change between the frames, and a "
        f"Cahn–Hilliard equation with as many terms {max(conserving, 0):.0%}.{drift} Check that "
        "the field is a concentration (--field)."
    )
