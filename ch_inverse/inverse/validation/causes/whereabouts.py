"""Where the residual lies, in words, for a misfit whose cause is unknown.

Each sentence says what was measured, and what might cure a fault that lies there. None asserts one.
"""

from collections.abc import Iterator

import numpy as np

from ....grid import TINY, Array, Mask
from ....results import Residuals

SMALL_PART = 0.15  # A part of the field, or of the frames, is small if it is this share of them.
MIN_SHARE = 0.5  # A place or a shape is mentioned if it holds this share of the squared residual.
MIN_DISPLACED_SHARE = 0.8  # Displacements explain about 60% of any residual at the interfaces.
MIN_FRAMES = 4  # Fewer frames do not tell what stays in place, or when the residual is large.
MIN_GROWTH = 2  # A pattern grows much if its standard deviation rises by this factor.
MAX_FINDINGS = 2


def whereabouts(residuals: Residuals) -> list[str]:
    """Return sentences on the places and shapes that hold most of the residual, if any do."""
    if not residuals.power > residuals.noise / 2:
        return []
    found = sorted((*_places(residuals), *_shapes(residuals)), reverse=True)
    told = [(min(share, 1), text) for share, text in found if share > MIN_SHARE]
    return [f"{share:.0%} of the residual {text}" for share, text in told[:MAX_FINDINGS]] or [
        "The residual is spread over the field, the run and the values of φ. If the lens distorts "
        "or the sample is uneven, fit the middle alone, with --crop and --boundary open."
    ]


def _places(residuals: Residuals) -> Iterator[tuple[float, str]]:
    field, times = residuals.over_field, residuals.replay.times
    broad = residuals.smoothed(field[None], max(field.shape) / 25)[0]
    peak = np.unravel_index(np.nanargmax(broad), broad.shape)
    places = (np.add(peak, 0.5) / broad.shape * residuals.length).tolist()
    place = ", ".join(f"{name} = {x:.3g}" for name, x in zip("xy", places, strict=False))
    yield (
        _concentration(broad),
        f"lies in {SMALL_PART:.0%} of the field, most of all near {place}. Look at the frames "
        "there, and leave out any defect with --mask or --crop.",
    )
    if len(times) < MIN_FRAMES:
        return
    powers, grows = np.nan_to_num(residuals.over_time), _while_growing(residuals)
    growing_share, later = powers[grows].sum() / (powers.sum() + TINY), powers * ~grows
    yield (
        growing_share * (not grows.all()),
        f"lies in the first growth of the pattern, up to t = {times[grows].max(initial=0):g}, "
        "which also amplifies the noise of a simulation's start. See whether a fit of the later "
        "frames, with --t-range, is better.",
    )
    yield (
        _concentration(later) * (1 - growing_share),
        f"lies in a few frames, most of all at t = {times[np.argmax(later)]:g}. Look at the frames "
        "around then, check their times, or leave them out with --t-range.",
    )
    early, late = (x.mean(axis=0) for x in np.array_split(residuals.difference, 2))
    yield (
        float(np.nanmean(early * late)) / residuals.power,
        "stays in place from the early frames to the late ones. If the optics or the sensor cause "
        "that, give --flat-field.",
    )


def _while_growing(residuals: Residuals) -> Mask:
    """Mark the frames of each stretch of the simulation in which the pattern grows much."""
    starts = residuals.replay.start_times
    spreads = np.nanstd(residuals.data.reshape(len(starts), -1), axis=1)
    stretches = (spreads[starts == start] for start in starts)
    return np.array([own[-1] > MIN_GROWTH * own[0] for own in stretches])


def _shapes(residuals: Residuals) -> Iterator[tuple[float, str]]:
    _, means, shares = residuals.against_phi
    yield (
        float(shares @ means**2) / residuals.power,
        "is a function of φ. Check that the grey values are linear in the composition, and that "
        "the phases keep their compositions during the run.",
    )
    data, difference = residuals.data, residuals.difference
    slopes = np.reshape(np.gradient(data, axis=tuple(range(1, data.ndim))), (-1, *data.shape))
    steepness = np.sum(slopes**2, axis=0)
    width = float(np.sqrt(np.nanvar(data) / (np.nanmean(steepness) + TINY)))  # In samples.
    yield (
        float(np.nanmean(residuals.smoothed(difference, 2 * width) ** 2)) / residuals.power,
        "is much smoother than the pattern. Check for changing shadows or light from other depths, "
        "and whether material leaves the layer.",
    )
    # The local displacement that best explains the residual, along each axis in turn.
    moves = (
        residuals.smoothed(x * difference, width) ** 2 / (residuals.smoothed(x**2, width) + TINY)
        for x in slopes
    )
    displaced = sum(float(np.nanmean(x)) for x in moves) / residuals.power
    yield (
        displaced * (displaced > MIN_DISPLACED_SHARE),
        "is interfaces that are displaced as a whole. Check for a flow in the sample, and for "
        "vibration, shimmer or distortion of the image.",
    )


def _concentration(powers: Array) -> float:
    """Return the share of the sum that the largest `SMALL_PART` of the known values hold."""
    ordered = np.sort(powers[np.isfinite(powers)])[::-1]
    return float(ordered[: max(round(SMALL_PART * len(ordered)), 1)].sum() / (ordered.sum() + TINY))
