"""Tests of whether a movie can be what the user says it is. Each failure names its cause."""

from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ..errors import InputError
from ..grid import Array
from ..parallel import divide
from .data.movie import Movie, spread_out

FEWEST_INTERFACE_PIXELS = 3.5


def refusals(movie: Movie) -> list[str]:
    """Return the reasons why no model can be identified from a movie."""
    low, high = movie.raw_range
    if movie.featureless and movie.noise <= 1e-9 * max(abs(low), abs(high)):
        return [
            "φ is the same everywhere in each frame, so there is nothing to fit. Check --field."
        ]
    if movie.featureless:
        return [
            "The frames are pure noise: neighbouring pixels are unrelated. Check --field and "
            "--axes, or record with more contrast or a finer grid."
        ]
    return [*_seam_faults(movie), *_order_faults(movie)]


def cautions(movie: Movie) -> list[str]:
    """Return what should make a user doubt a fit to a movie."""
    found = []
    if len(movie.scan.blank):
        times = ", ".join(f"{time:g}" for time in movie.scan.blank[:8])
        found.append(f"The frames at t = {times} are almost wholly missing, and were left out.")
    if movie.scan.spikes:
        found.append(
            f"{movie.scan.spikes} single samples stand far out from their neighbours, as stuck "
            "pixels do, and were treated as missing."
        )
    if movie.scan.saturated > 0.005 and movie.noisy and movie.noise > 2 * movie.rounding:
        found.append(
            f"The data seem clipped: {movie.scan.saturated:.1%} of the samples lie exactly at the "
            "least or the largest value. That spoils f′ near the two phases. Record with more room."
        )
    drift = mass_drift(movie)
    sealed = "open" not in movie.series.boundary and (
        movie.series.mask is None or movie.series.mask_edge == "no-flux"
    )
    noise = 7 * movie.noise / np.sqrt(movie.sample_count) * (10 if movie.blurred_noise else 1)
    gaps = movie.spread * (
        5 * np.sqrt(movie.missing / movie.sample_count) + 2 * np.ptp(movie.scan.missing)
    )
    if sealed and drift > 0.01 * movie.spread + noise + gaps:
        found.append(
            f"The mass drifts: the mean of φ changes by {drift:.2g}, and the Cahn–Hilliard "
            "equation conserves it. Correct for bleaching or changing light, or use --boundary "
            "open if the frames are a window of a larger sample."
        )
    pixels = interface_pixels(movie)
    if pixels < FEWEST_INTERFACE_PIXELS:
        found.append(
            f"The data are under-resolved: an interface is {pixels:.1f} pixels wide, and the "
            f"derivatives need {FEWEST_INTERFACE_PIXELS:g} or more. Record with finer pixels."
        )
    if movie.spread < movie.noise:
        found.append(
            f"The range of φ is very narrow: it varies by {movie.spread:.2g} under noise of "
            f"{movie.noise:.2g}, which hardly separates b from f′. Record for longer, until the "
            "phases have formed."
        )
    return found + _wall_faults(movie)


def mass_drift(movie: Movie) -> float:
    return float(np.abs(movie.scan.means - movie.scan.means[0]).max())


def interface_pixels(movie: Movie) -> float:
    """Return the range of φ over its steepest step from pixel to pixel, in a typical frame."""

    def width(index: int) -> float:
        field = movie.basis.synthesise(movie.smooth(index, movie.basis))
        field[movie.canvas.outside] = np.nan
        steps = [np.abs(np.diff(field, axis=axis)) for axis in range(field.ndim)]
        steepest = max(
            np.nanquantile(step.ravel()[:: 1 + step.size // 10**5], 0.998) for step in steps
        )
        return float(np.ptp(movie.ranges[index]) / (steepest or 1))

    later = [len(movie) - 1 - index for index in spread_out((len(movie) + 1) // 2, 4)]
    return float(np.median(divide(movie.comm, width, later)))


def is_static(movie: Movie) -> bool:
    return movie.pace.extent() <= 1e-5 * movie.spread


def backwards_error(movie: Movie) -> InputError:
    """Return the refusal of a movie that only a negative mobility would fit."""
    order = (
        "The frames seem to be in reverse order: reverse them, or give their times with --times."
    )
    causes = [*cautions(movie), order]
    return InputError(
        not_conserved(movie) or f"Only a negative mobility fits the frames. {' Or: '.join(causes)}"
    )


def not_conserved(movie: Movie) -> str | None:
    """Say so if the Allen–Cahn equation ∂ₜφ = a Δφ + r(φ), with a > 0, explains the frames."""
    basis, pace = movie.working_basis, movie.pace
    weight = movie.working_interior
    tests, (low, high) = basis.truncated(movie.core_band), movie.raw_range
    stations = pace.stations(range(len(movie)), min(10 * np.sqrt(pace.noise), pace.extent() / 4))
    pairs = list(pairwise(stations))

    def terms(index: int) -> Array:
        modes = movie.smooth(index, basis)
        field = basis.synthesise(modes)
        reaction = chebyshev.chebvander((2 * field - low - high) / (high - low), 6)
        laplacian = basis.synthesise(-basis.squared_wavenumbers * modes) / movie.wavenumber**2
        fields = np.array([field, laplacian, *np.moveaxis(reaction, -1, 0)])
        return tests.analyse(fields if weight is None else weight * fields).reshape(len(fields), -1)

    def products(place: int) -> Array:
        (first, last), times = pairs[place], movie.times
        before, after = terms(first), terms(last)
        rows = (before + after) / 2 * (times[last] - times[first]) / np.ptp(times)
        rows[0] = after[0] - before[0]
        return rows @ rows.T / (rows[0] @ rows[0] + 1e-300)

    gram = np.mean(divide(movie.comm, products, spread_out(len(pairs), 8)), axis=0)
    scales = np.sqrt(gram.diagonal()) + 1e-150
    gram /= np.outer(scales, scales)
    fit = np.linalg.lstsq(gram[1:, 1:], gram[1:, 0], rcond=1e-12)[0]
    if fit[0] <= 0 or fit @ gram[1:, 0] < 0.93:
        return None
    return (
        "The frames follow an Allen–Cahn equation, in which φ is not conserved, and no "
        "Cahn–Hilliard model describes them. Check that the field is a concentration (--field)."
    )


def _order_faults(movie: Movie) -> list[str]:
    """In a movie, a frame's neighbours in time are the frames most like it."""
    pace, picks = movie.pace, spread_out(len(movie) - 2, 200) if len(movie) >= 5 else []
    faults = [
        max(pace.distance(first, first + 1), pace.distance(first + 1, first + 2))
        > 1.1 * np.linalg.norm(pace.sketches[first + 2] - pace.sketches[first])
        + 1e-3 * movie.spread
        for first in picks
    ]
    patterns = pace.sketches[:, 1:]  # Without the mean.
    overlap = np.sum(patterns[1:] * patterns[:-1], axis=1)
    norms = np.linalg.norm(patterns, axis=1)
    if len(movie) > 3 and np.mean(overlap / (norms[1:] * norms[:-1] + 1e-300)) < 0.1:
        return [
            "Successive frames are unrelated: they are pure noise, shuffled, or far too far "
            "apart. Check --field, --axes and --times, or record more often."
        ]
    if sum(faults) < max(0.2 * len(faults), 2):
        return []
    return [
        "The frames seem to be shuffled: many resemble a later frame more than the next one. "
        "Put them in order, or give their times with --times."
    ]


def _kinks(movie: Movie, along: int, order: int, mirror: str) -> Array:
    """Return, for some frames, a squared difference across the ends over the largest inside."""

    def ratio(index: int) -> float:
        frame = np.moveaxis(movie.series.frame(index), along, 0)
        padded = np.pad(frame.reshape(len(frame), -1), [(order, order), (0, 0)], mode=mirror)  # type: ignore[call-overload]
        squares = np.diff(padded, order, axis=0) ** 2
        known = np.isfinite(squares)
        powers = np.where(known, squares, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
        return max(*powers[:order], *powers[-order:]) / (powers[order:-order].max() + 1e-300)

    return np.array(divide(movie.comm, ratio, spread_out(len(movie), 6)))


def _seam_faults(movie: Movie) -> list[str]:
    return [
        f"The data are not periodic along {name}: they jump or kink from one edge to the other. "
        "Use --boundary no-flux for walls or --boundary open for a window of a larger sample; "
        "or, if the last point repeats the first, remove it."
        for along, (name, axis) in enumerate(zip("xyz", movie.series.axes, strict=False))
        if axis.periodic and any(np.median(_kinks(movie, along, n, "wrap")) > 5 for n in (1, 2, 4))
    ][:1]


def _wall_faults(movie: Movie) -> list[str]:
    mirrors = {"cell": "symmetric", "node": "reflect"}
    for along, (name, axis) in enumerate(zip("xyz", movie.series.axes, strict=False)):
        if axis.boundary != "no-flux":
            continue
        kinks = {key: np.median(_kinks(movie, along, 6, mode)) for key, mode in mirrors.items()}
        best, declared = min(kinks, key=lambda key: kinks[key]), kinks[axis.centering]
        if declared > min(8, 0.1 + 10 * kinks[best]):
            cure = f"--centering {best}" if kinks[best] < 4 else "--boundary open"
            return [
                f"φ does not meet the walls along {name} at a right angle, as it does at no-flux "
                f"walls with samples at the {axis.centering}s. Try {cure}."
            ]
    return []
