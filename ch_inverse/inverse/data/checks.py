"""Tests of whether a series can be what the user says it is. Each failure names its cause."""

from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ...errors import InputError, listed
from ...grid import TINY, Array
from ...parallel import Comm, divide
from .noise import NoiseLevel
from .prepared import PreparedSeries
from .scan import CHECKED_FRAMES, Scan, spread_out

ROUNDING = 1e-12  # Variation below this share of |φ| is rounding,
FAINT = 1e-9  # and noise below this share is not worth the name.
CLEAR_PATTERN = 1.5  # Frames that vary by this many times the noise need no test of their spectrum.
FLAT_TOLERANCE = 0.3  # The excess of power in the low modes that a flat spectrum may show,
FLAT_CHANCE = 8  # beside this many standard deviations: high, since every set of them is tested.
STATIC = 1e-5  # Motion below this share of the spread is a solver's tolerance.
CLIPPED_SHARE = 0.005  # More noisy samples than this at the very extremes are no accident.
MASS_TOLERANCE = 0.01  # The drift of the mean, relative to the spread, that sampling can cause,
MASS_CHANCE = (7, 5)  # beside these many standard deviations of what noise and what gaps do.
BLURRED_MASS = 10  # Blurred noise averages out less well over a frame, by up to this factor.
FEWEST_INTERFACE_PIXELS = 3.5  # With fewer, aliasing spoils the third derivative.
STEEPEST = 0.998  # The quantile of the steps between pixels that stands for the steepest,
MOST_STEPS = 10**5  # and the number of steps from which it is taken.
REACTION_DEGREE = 6  # Of r(φ) in the test for an Allen–Cahn equation,
PAIR_DISTANCES = (10, 0.25)  # whose frames lie apart by this much noise, or this share of the run.
ALLEN_CAHN_SHARE = 0.93  # It must explain this much: Cahn–Hilliard frames give it less.
ORDER_FRAMES = 200  # The most frames whose order is tested.
ORDER_SLACK = (1.1, 1e-3)  # A frame is out of order by this factor, plus this share of the spread.
SHUFFLED_SHARE = 0.2  # From this share of such frames on, they are no single jumps.
LEAST_OVERLAP = 0.1  # The correlation of successive frames below which they are unrelated.
SEAM_ORDERS = (1, 2, 4)  # Differences that show a jump or a kink at a periodic seam,
SEAM_KINK = 5  # if their square is this many times the largest inside.
WALL_ORDER = 6  # A difference that is high enough to show a wall half a pixel off.
WALL_KINK = 8  # The same limit at a wall. Below half of it, a centering fits.
BETTER_CENTERING = (0.1, 10)  # A kink also counts above this, plus this many times the other's.


def featureless(scan: Scan, noise: NoiseLevel, comm: Comm) -> str | None:
    """Say so if the frames hold nothing but a constant, or noise. Collective."""
    size = max(map(abs, scan.range))
    if scan.spread > ROUNDING * size and not _is_white(scan, noise, comm):
        return None
    if noise.deviation <= FAINT * size:
        return "φ is the same everywhere in each frame, so there is nothing to fit. Check --field."
    return (
        "The frames are pure noise: neighbouring pixels are unrelated. Check --field and "
        "--axes, or record with more contrast or a finer grid."
    )


def _is_white(scan: Scan, noise: NoiseLevel, comm: Comm) -> bool:
    """Whether the spectrum is flat: no set of low modes has more than its share of power."""
    if scan.spread > CLEAR_PATTERN * noise.deviation:
        return False

    def spectrum(index: int) -> Array:
        frame = scan.series.frame(index)
        return scan.grid.raw_power(frame - np.nanmean(frame))

    frames = spread_out(len(scan.series), 2 * CHECKED_FRAMES)
    power = np.cumsum(np.mean(divide(comm, spectrum, frames), axis=0)[1:])
    counts = np.cumsum(scan.grid.shells.counts[1:])
    lower = (counts > 0) & (counts < counts[-1] / 2)
    excess = power[lower] / counts[lower] * counts[-1] / power[-1] - 1
    return all(excess < FLAT_TOLERANCE + FLAT_CHANCE * np.sqrt(2 / counts[lower] / len(frames)))


def refusals(data: PreparedSeries) -> list[str]:
    """Return the reasons why no model can be identified from a series with a pattern."""
    return [*_seam_faults(data), *_order_faults(data)]


def cautions(data: PreparedSeries) -> list[str]:
    """Return what should make a user doubt a fit to a series."""
    scan, noise, spread, found = data.scan, data.noise, data.scales.spread, []
    if len(scan.blank):
        times = listed([f"{time:g}" for time in scan.blank])
        found.append(f"The frames at t = {times} are almost wholly missing, and were left out.")
    if scan.spikes:
        found.append(
            f"{scan.spikes} single samples stand far out from their neighbours, as stuck "
            "pixels do, and were treated as missing."
        )
    if scan.saturated > CLIPPED_SHARE and data.noisy and noise.deviation > 2 * noise.rounding:
        found.append(
            f"The data seem clipped: {scan.saturated:.1%} of the samples lie exactly at the "
            "least or the largest value. That spoils f′ near the two phases. Record with more room."
        )
    if _leaks(data):
        found.append(
            f"The mass drifts: the mean of φ changes by {scan.mass_drift:.2g}, and the "
            "Cahn–Hilliard equation conserves it. Correct for bleaching or changing light, or "
            "use --boundary open if the frames are a window of a larger sample."
        )
    pixels = interface_pixels(data)
    if pixels < FEWEST_INTERFACE_PIXELS:
        found.append(
            f"The data are under-resolved: an interface is {pixels:.1f} pixels wide, and the "
            f"derivatives need {FEWEST_INTERFACE_PIXELS:g} or more. Record with finer pixels."
        )
    if spread < noise.deviation:
        found.append(
            f"The range of φ is very narrow: it varies by {spread:.2g} under noise of "
            f"{noise.deviation:.2g}, which hardly separates b from f′. Record for longer, until "
            "the phases have formed."
        )
    return found + _wall_faults(data)


def _leaks(data: PreparedSeries) -> bool:
    """Whether the mass of a sealed specimen changes by more than noise and gaps explain."""
    scan, series, spread = data.scan, data.series, data.scales.spread
    sealed = "open" not in series.boundary and (series.mask is None or series.mask_edge != "open")
    noise = data.noise.deviation * (BLURRED_MASS if data.noise.blurred else 1)
    chance = np.dot(MASS_CHANCE, [noise, spread * np.sqrt(scan.missing_share)])
    allowed = chance / np.sqrt(scan.sample_count)
    allowed += spread * (MASS_TOLERANCE + 2 * np.ptp(scan.missing))
    return sealed and scan.mass_drift > allowed


def interface_pixels(data: PreparedSeries) -> float:
    """Return the range of φ over its steepest step from pixel to pixel, in a typical frame."""

    def width(index: int) -> float:
        field = data.basis.synthesise(data.smooth(index, data.basis))
        field[data.grid.outside] = np.nan
        steps = [np.abs(np.diff(field, axis=axis)).ravel() for axis in range(field.ndim)]
        steepest = max(np.nanquantile(x[:: 1 + x.size // MOST_STEPS], STEEPEST) for x in steps)
        return float(np.ptp(data.ranges[index]) / (steepest or 1))

    later = [len(data) - 1 - n for n in spread_out((len(data) + 1) // 2, CHECKED_FRAMES // 2)]
    return float(np.median(divide(data.comm, width, later)))


def is_static(data: PreparedSeries) -> bool:
    return data.trajectory.extent() <= STATIC * data.scales.spread


def backwards_error(data: PreparedSeries) -> InputError:
    """Return the refusal of a series that only a negative mobility would fit."""
    last = "The frames seem to be in reverse order: reverse them, or give their times with --times."
    causes = " Or: ".join([*cautions(data), last])
    return InputError(not_conserved(data) or f"Only a negative mobility fits the frames. {causes}")


def not_conserved(data: PreparedSeries) -> str | None:
    """Say so if the Allen–Cahn equation ∂ₜφ = a Δφ + r(φ), with a > 0, explains the frames."""
    basis, trajectory = data.working_basis, data.trajectory
    weight = data.working_interior
    tests, (low, high) = basis.truncated(data.scales.core_band), data.scan.range
    distance = np.multiply(PAIR_DISTANCES, [np.sqrt(trajectory.noise), trajectory.extent()]).min()
    pairs = list(pairwise(trajectory.keyframes(range(len(data)), distance)))

    def terms(index: int) -> Array:
        modes = data.smooth(index, basis)
        field = basis.synthesise(modes)
        reaction = chebyshev.chebvander((2 * field - low - high) / (high - low), REACTION_DEGREE)
        laplacian = basis.synthesise(-basis.squared_wavenumbers * modes) / data.scales.wavenumber**2
        fields = np.array([field, laplacian, *np.moveaxis(reaction, -1, 0)])
        return tests.analyse(fields if weight is None else weight * fields).reshape(len(fields), -1)

    def products(place: int) -> Array:
        (first, last), times = pairs[place], data.times
        before, after = terms(first), terms(last)
        rows = (before + after) / 2 * (times[last] - times[first]) / np.ptp(times)
        rows[0] = after[0] - before[0]
        return rows @ rows.T / (rows[0] @ rows[0] + TINY)

    gram = np.mean(divide(data.comm, products, spread_out(len(pairs))), axis=0)
    scales = np.sqrt(gram.diagonal() + TINY)
    gram /= np.outer(scales, scales)
    fit = np.linalg.lstsq(gram[1:, 1:], gram[1:, 0], rcond=ROUNDING)[0]
    if fit[0] <= 0 or fit @ gram[1:, 0] < ALLEN_CAHN_SHARE:
        return None
    return (
        "The frames follow an Allen–Cahn equation, in which φ is not conserved, and no "
        "Cahn–Hilliard model describes them. Check that the field is a concentration (--field)."
    )


def _order_faults(data: PreparedSeries) -> list[str]:
    """In a series, a frame's neighbours in time are the frames most like it."""
    trajectory, (factor, share) = data.trajectory, ORDER_SLACK
    picks = spread_out(len(data) - 2, ORDER_FRAMES) if len(data) > 4 else []
    faults = [
        max(trajectory.distance(first, first + 1), trajectory.distance(first + 1, first + 2))
        > factor * np.linalg.norm(trajectory.points[first + 2] - trajectory.points[first])
        + share * data.scales.spread
        for first in picks
    ]
    patterns = trajectory.points[:, 1:]  # Without the mean.
    overlap = np.sum(patterns[1:] * patterns[:-1], axis=1)
    norms = np.linalg.norm(patterns, axis=1)
    if len(data) > 3 and np.mean(overlap / (norms[1:] * norms[:-1] + TINY)) < LEAST_OVERLAP:
        return [
            "Successive frames are unrelated: they are pure noise, shuffled, or far too far "
            "apart. Check --field, --axes and --times, or record more often."
        ]
    if sum(faults) < max(SHUFFLED_SHARE * len(faults), 2):
        return []
    return [
        "The frames seem to be shuffled: many resemble a later frame more than the next one. "
        "Put them in order, or give their times with --times."
    ]


def _kink(data: PreparedSeries, along: int, order: int, mirror: str) -> float:
    """Return, for a typical frame, a squared difference across the ends over the largest inside."""

    def ratio(index: int) -> float:
        frame = np.moveaxis(data.series.frame(index), along, 0)
        padded = np.pad(frame.reshape(len(frame), -1), [(order, order), (0, 0)], mode=mirror)  # type: ignore[call-overload]
        squares = np.diff(padded, order, axis=0) ** 2
        known = np.isfinite(squares)
        powers = np.where(known, squares, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
        return max(*powers[:order], *powers[-order:]) / (powers[order:-order].max() + TINY)

    return float(np.median(divide(data.comm, ratio, spread_out(len(data)))))


def _seam_faults(data: PreparedSeries) -> list[str]:
    return [
        f"The data are not periodic along {name}: they jump or kink from one edge to the other. "
        "Use --boundary no-flux for walls or --boundary open for a window of a larger sample; "
        "or, if the last point repeats the first, remove it."
        for along, (name, axis) in enumerate(zip("xyz", data.series.axes, strict=False))
        if axis.periodic and any(_kink(data, along, n, "wrap") > SEAM_KINK for n in SEAM_ORDERS)
    ][:1]


def _wall_faults(data: PreparedSeries) -> list[str]:
    mirrors = {"cell": "symmetric", "node": "reflect"}
    for along, (name, axis) in enumerate(zip("xyz", data.series.axes, strict=False)):
        if axis.boundary != "no-flux":
            continue
        kinks = {key: _kink(data, along, WALL_ORDER, mode) for key, mode in mirrors.items()}
        best, declared = min(kinks, key=lambda key: kinks[key]), kinks[axis.centering]
        if declared > min(WALL_KINK, np.dot(BETTER_CENTERING, [1, kinks[best]])):
            cure = f"--centering {best}" if kinks[best] < WALL_KINK / 2 else "--boundary open"
            return [
                f"φ does not meet the walls along {name} at a right angle, as it does at no-flux "
                f"walls with samples at the {axis.centering}s. Try {cure}."
            ]
    return []
