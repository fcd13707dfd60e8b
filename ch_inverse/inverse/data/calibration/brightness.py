"""Estimation of the flat field, and of flicker and bleaching, from the frames.

φ is assumed to be conserved and well mixed. A smooth background across the field, or a change of
the mean over time, is then due to the illumination. The contrast is 1 / (mean grey value − dark
level): a change δ of the mean multiplies the pattern by 1 + contrast · δ.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ....grid import TINY, Array, Axis
from ....observation.light import SMOOTH_DEGREES, across, polynomial, units_of_degree
from ....parallel import Comm, divide
from ...policy import Policy
from ..scan import Scan, evenly_spaced_indices
from .blocks import block_sums, taper

# Higher degrees, by the number of axes, which show how much a polynomial explains of the pattern.
REFERENCE_DEGREES = {1: (3, 4, 5, 6), 2: (3, 4, 5), 3: (3, 4)}
# Frames are binned to this many blocks along each axis, by the number of axes, which is enough for
# the reference degrees.
BLOCKS_PER_AXIS = {1: 256, 2: 48, 3: 14}

# Flux through open edges moves the tapered mean of a conserved φ by this share of its spread, in a
# field one wavelength wide.
EDGE_FLUX_SHARE = 0.5
# Sampling moves the mean of a sealed specimen by this share of the spread of φ.
SEALED_MEAN_ERROR = 0.005
# Without other evidence, the dark level is put below the darkest grey value by this share of that
# value's distance from the mean.
DARK_LEVEL_MARGIN = 0.7


def uneven_light(scan: Scan, policy: Policy, comm: Comm) -> Array | None:
    """Return the Legendre coefficients of a significant smooth background, or None.

    As in an F-test, the variance that each low-degree polynomial explains is compared with the
    variance that each higher-degree polynomial explains. Frames with a faint pattern show the
    background best, and get the most weight. The result is scaled to the first frame's
    illumination. Collective.
    """
    series, dimension = scan.series, len(scan.series.axes)
    sides = [max(size / BLOCKS_PER_AXIS[dimension], 1) for size in series.shape]
    points = [
        block_sums(across(size), [side]) / block_sums(np.ones(size), [side])
        for size, side in zip(series.shape, sides, strict=True)
    ]
    smooth = units_of_degree(dimension, (0, *SMOOTH_DEGREES))
    units = smooth, units_of_degree(dimension, REFERENCE_DEGREES[dimension])
    design = np.vstack([polynomial(x, points).reshape(len(x), -1) for x in units]).T
    window = np.sqrt(taper(series.axes, [True] * dimension))

    def fit(index: int) -> tuple[Array, float, float, float]:
        frame = series.frame(index)
        weights = window * np.isfinite(frame)
        sums, roots = block_sums(np.array([weights * np.nan_to_num(frame), weights]), sides)
        roots = np.sqrt(roots.ravel())
        target, columns = sums.ravel() / (roots + TINY), design * roots[:, None]
        found, misfits = [], []
        for count in (1, len(smooth), design.shape[1]):
            found.append(np.linalg.lstsq(columns[:, :count], target)[0])
            misfits.append(np.sum((target - columns[:, :count] @ found[-1]) ** 2))
        gains = -np.diff(misfits) / [len(smooth) - 1, len(units[1])]
        return found[1], *gains, misfits[2]

    fits = divide(comm, fit, evenly_spaced_indices(len(series)))
    coefficients, low, high, residuals = (np.array(column) for column in zip(*fits, strict=True))
    weights = (residuals.min() + TINY) / (residuals + TINY)
    # The pattern must be finer than the polynomials, or it could pass for a background.
    pattern_is_finer = weights @ residuals > len(units[1]) * (weights @ high)
    if not (pattern_is_finer and weights @ low > policy.min_flat_field_ratio * (weights @ high)):
        return None
    return np.tensordot((weights**2 @ coefficients)[1:] / np.sum(weights**2), smooth[1:], 1)


@dataclass(frozen=True)
class Levels:
    """The brightness of each frame.

    Attributes:
        means: The tapered mean of each frame.
        spreads: The standard deviation of each frame about its mean.
        error: The approximate standard error of a mean as a measure of the illumination.
        flickers: Whether the means go up and down by more than flux through the edges explains.
        drifts: Whether the mean moves significantly away from that of the first frame.
    """

    means: Array
    spreads: Array
    error: float
    flickers: bool
    drifts: bool


def measure_levels(
    read: Callable[[int], Array],
    axes: Sequence[Axis],
    scan: Scan,
    sizes: tuple[float, float, float],
    changes: Array,
    policy: Policy,
    comm: Comm,
) -> Levels:
    """Measure the brightness of the frames that `read` returns on `axes`. Collective.

    Args:
        sizes: The pattern's spread, its wave number, and the standard deviation of the noise.
        changes: The root mean square change of the pattern from each frame to the next.
    """
    (spread, wavenumber, noise), series = sizes, scan.series
    leaky = series.mask is not None and series.mask_edge == "open"
    tapered = [axis.boundary == "open" or leaky for axis in axes]
    window = taper(axes, tapered)

    def moments(index: int) -> tuple[float, float]:
        frame = read(index)
        weights, frame = window * np.isfinite(frame) + TINY, np.nan_to_num(frame)
        mean = np.average(frame, weights=weights)
        return mean, np.sqrt(np.average((frame - mean) ** 2, weights=weights))

    means, spreads = np.array(divide(comm, moments, range(len(series)))).T
    waves = [max(axis.length * wavenumber / (2 * np.pi), 1) for axis in axes]
    open_waves = [count for count, soft in zip(waves, tapered, strict=True) if soft]
    flux = EDGE_FLUX_SHARE / math.sqrt(math.prod(waves) * min(open_waves, default=np.inf))
    flux += SEALED_MEAN_ERROR + np.ptp(scan.missing) + scan.clipped + scan.hidden_share
    scatter = (noise + spread * np.sqrt(scan.missing_share)) * np.linalg.norm(window) / window.sum()
    steps = np.diff(means)
    limit = policy.flicker_z_score * (flux * changes + 2 * scatter) + scan.grey_step / 2
    significant = np.abs(steps) > limit
    # Small steps surround a smooth extremum, which is not flicker.
    significant &= np.abs(steps) > np.median(np.abs(steps)) / 2
    reversals = np.sum(significant[1:] & significant[:-1] & (np.diff(np.sign(steps)) != 0))
    error = flux * spread + 2 * scatter + scan.grey_step / 4
    flickers = reversals >= policy.min_flicker_reversals
    drifts = np.abs(means - means[0]).max() > policy.bleaching_z_score * error
    return Levels(means, spreads, float(error), bool(flickers), bool(drifts))


def first_contrast(scan: Scan, spread: float) -> float:
    """Guess the contrast, 1 / (first mean − dark level), from the range of the last frame."""
    # A low quantile stands for the darkest value, since the minimum is set by noise.
    mean, darkest = scan.means[-1], np.nanquantile(scan.series.frame(-1), 0.002)
    dark = min(mean, scan.means[0]) - (1 + DARK_LEVEL_MARGIN) * max(mean - darkest, spread)
    return float(1 / (scan.means[0] - dark))


def flicker_contrast(levels: Levels, times: Array, max_contrast: float) -> float:
    """Return the contrast, within ±`max_contrast`, that makes the corrected spreads smoothest."""

    def roughness(contrast: float) -> float:
        gains = 1 + contrast * (levels.means - levels.means[0])
        logs = np.log((levels.spreads + TINY) / np.maximum(gains, TINY))
        rates = np.diff(logs) / np.diff(times)
        return float(np.sum(np.abs(np.diff(rates)) * np.diff(times)[1:]))

    limits = {"bounds": (-1, 1), "method": "bounded"}
    return max_contrast * float(
        optimize.minimize_scalar(lambda x: roughness(max_contrast * x), **limits).x
    )
