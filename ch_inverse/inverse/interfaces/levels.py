"""From a grey frame of two phases to a level-set function, whose zeros are the interfaces.

The frame is modelled as

    grey(x) = dark(x) + gap(x) · (Gaussian ∗ χ)(x),

where χ is 1 in the bright phase and 0 in the dark one. The polynomials `dark` and `gap` stand for
uneven light. Each phase is compared only with itself, so a large object is not taken for light.

A blur of the variance w² moves the middle level of a curved interface inwards by w²κ/2.
Subtracting w² times the Laplacian undoes that, to first order in wκ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage, special

from ...grid import TINY, Array, Axis, Mask, edge_modes
from ...observation.light import across, polynomial, units_of_degree

DARK_DEGREES = {2: 4, 3: 2}  # The degree of the polynomial for the dark level, by dimension.
GAP_DEGREE = 2
# This share of the data's weight holds the polynomials flat where a phase does not show.
RIDGE = 1e-4
FITTED_PIXELS = 6000  # The polynomials are fitted to about this many pixels.
PLATEAU_POWER = 16  # A pixel's weight is |2 Gaussian ∗ χ − 1| to this power, so the bulk decides.
EDGE_AVERAGE_PIXELS = 11  # The first guess of the middle level is averaged over squares this wide.
ROUNDS = 3  # The levels and the width of the interfaces are refined in turn this many times.


@dataclass(frozen=True)
class TwoPhases:
    """A frame as two phases. Lengths are in pixels.

    Attributes:
        level_set: Positive in the bright phase, and about ±½ far from the interfaces.
        known: Where the frame has values.
        widths: Along each axis, the standard deviation of the Gaussian that would blur a step into
            the profile of the smoothed frame.
        levels: The mean grey values of the dark phase and of the bright one.
        misfit: The root mean square of what the model leaves of the smoothed frame, over the gap.
        unevenness: What uneven light adds to the grey values.
    """

    level_set: Array
    known: Mask
    widths: Array
    levels: tuple[float, float]
    misfit: float
    unevenness: Array | float = 0.0


def from_mask(bright: Mask, known: Mask, axes: Sequence[Axis], smoothing: float) -> TwoPhases:
    """Return the phases of a segmented frame, whose staircase is smoothed away."""
    widths = np.full(bright.ndim, np.sqrt(smoothing**2 + 1 / 12))
    share = ndimage.gaussian_filter(bright.astype(float), smoothing, mode=edge_modes(axes))
    level_set = _level_set(share, widths, axes)
    blurred = ndimage.gaussian_filter(1.0 * (level_set > 0), smoothing, mode=edge_modes(axes))
    misfit = np.sqrt(np.mean((share - blurred)[known] ** 2))
    return TwoPhases(level_set, known, widths, (0.0, 1.0), float(misfit))


def from_grey(
    frame: Array, known: Mask, axes: Sequence[Axis], smoothing: float
) -> TwoPhases | None:
    """Return the phases of a frame without holes, or None if it does not have two."""
    modes = edge_modes(axes)
    grey = ndimage.gaussian_filter(frame, smoothing, mode=modes)
    offset, scale = grey.mean(), grey.std() + TINY
    grey = (grey - offset) / scale
    above = grey - _edge_level(grey, known)
    if not 0 < np.mean(above > 0) < 1:
        return None
    share = 0.5 + above / (above[above > 0].mean() - above[above <= 0].mean())
    for _ in range(ROUNDS):
        widths = _widths(share, known).clip(smoothing)
        bright = _level_set(share, widths, axes) > 0
        blurred = ndimage.gaussian_filter(bright.astype(float), widths, mode=modes)
        dark, gap = _levels(grey, blurred, known)
        if not 0 < bright.mean() < 1 or not gap[bright].min() > 0:
            return None
        share = (grey - dark) / gap.clip(gap[bright].min())
    widths = _widths(share, known).clip(smoothing)
    low, high = offset + scale * np.array([dark.mean(), dark.mean() + gap[bright].mean()])
    misfit = np.sqrt(np.mean((share - blurred)[known] ** 2))
    unevenness = (offset + scale * (dark + gap * blurred) - low - (high - low) * blurred).astype(
        "f"
    )
    level_set = _level_set(share, widths, axes)
    return TwoPhases(level_set, known, widths, (low, high), float(misfit), unevenness)


def _level_set(share: Array, widths: Array, axes: Sequence[Axis]) -> Array:
    bends = (
        width**2 * ndimage.correlate1d(share, [1, -2, 1], along, mode=mode)
        for along, (width, mode) in enumerate(zip(widths, edge_modes(axes), strict=True))
    )
    return (share - 0.5 - sum(bends)).astype(np.float32)


def _edge_level(grey: Array, known: Mask) -> Array:
    """Return a smooth surface through the steepest pixels (Yanowitz and Bruckstein, 1989)."""
    steepness = known * sum(slope**2 for slope in np.gradient(grey))
    pixels = np.flatnonzero(steepness >= np.quantile(steepness, 0.999) / 4)
    pixels = pixels[:: 1 + len(pixels) // FITTED_PIXELS]
    units, values = _polynomials(grey.shape, GAP_DEGREE, pixels)
    weights = steepness.ravel()[pixels] ** 2 + TINY
    # Local averages keep the surface from following a droplet's own slope.
    steep = np.zeros(grey.shape)
    steep.flat[pixels] = weights
    sums, totals = (
        ndimage.uniform_filter(x, EDGE_AVERAGE_PIXELS).ravel()[pixels]
        for x in (steep * grey, steep)
    )
    surface = _field(_ridge(values, sums / totals, weights, [0], 30 * RIDGE), units, grey.shape)
    return surface.clip(surface.flat[pixels].min(), surface.flat[pixels].max())


def _levels(grey: Array, blurred: Array, known: Mask) -> tuple[Array, Array]:
    """Return the dark level and the gap at each pixel, given the `blurred` indicator χ."""
    parts = (np.flatnonzero(known & side) for side in (blurred < 0.5, blurred >= 0.5))
    pixels = np.concatenate([part[:: 1 + 2 * len(part) // FITTED_PIXELS] for part in parts])
    shares = blurred.ravel()[pixels]
    darks, dark_values = _polynomials(grey.shape, DARK_DEGREES[grey.ndim], pixels)
    gaps, gap_values = _polynomials(grey.shape, GAP_DEGREE, pixels)
    design = np.c_[dark_values, shares[:, None] * gap_values]
    weights = np.abs(2 * shares - 1) ** PLATEAU_POWER
    found = _ridge(design, grey.ravel()[pixels], weights, [0, len(darks)], RIDGE)
    dark, gap = np.split(found, [len(darks)])
    return _field(dark, darks, grey.shape), _field(gap, gaps, grey.shape)


def _polynomials(shape: tuple[int, ...], degree: int, pixels: Array) -> tuple[Array, Array]:
    """Return the Legendre products up to `degree`, and their values as [pixel, product]."""
    units = units_of_degree(len(shape), range(degree + 1))
    places, degrees = np.unravel_index(pixels, shape), np.nonzero(units)[1:]
    factors = [
        legendre.legvander(across(size), degree)[place][:, own]
        for size, place, own in zip(shape, places, degrees, strict=True)
    ]
    return units, np.prod(factors, axis=0)


def _field(coefficients: Array, units: Array, shape: tuple[int, ...]) -> Array:
    return polynomial(np.tensordot(coefficients, units, 1), [*map(across, shape)])


def _ridge(design: Array, target: Array, weights: Array, free: list[int], share: float) -> Array:
    """Solve weighted least squares, with all but the `free` coefficients drawn towards zero."""
    gram = design.T @ (weights[:, None] * design)
    penalty = np.full(len(gram), share * gram[0, 0])
    penalty[free] = 0
    return np.linalg.lstsq(gram + np.diag(penalty), design.T @ (weights * target))[0]


def _widths(share: Array, known: Mask) -> Array:
    """Return the width w of the interfaces along each axis.

    The probit z of a blurred step is linear across it, with Σ w² (∂z)² = 1 over the axes.
    """
    middle = known & (np.abs(share - 0.5) < 0.25)
    probit = special.ndtri(share.clip(0.01, 0.99))
    squares = np.transpose([slope[middle] ** 2 for slope in np.gradient(probit)])
    # An axis along which nothing varies gets the width of the others.
    design = np.c_[squares.sum(axis=1), squares]
    ones = np.ones(len(design))
    common, *own = _ridge(design, ones, ones, [0], 10 * RIDGE)
    return np.sqrt(np.maximum(common + np.array(own), 0)).clip(None, min(share.shape) / 4)
