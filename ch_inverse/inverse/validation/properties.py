"""Thermodynamic properties from f′ = F″: spinodal, binodal, interface energy and interface width.

The spinodal points are zeros of f′, and the binodal comes from the common tangent construction on
F. The binodal may lie just beyond the data's range of φ, so f′ is extrapolated. Error bands come
from repeating the calculation for each posterior draw of f′.
"""

import numpy as np
from numpy.polynomial import polynomial
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from ...grid import Array, Indices, Mask
from ...results import QUANTILES_95, Quantity

# The next four lengths are shares of the range of φ that the data support.
MAX_BINODAL_REACH = 0.15  # A binodal point may lie this far beyond the supported range.
REACH_WITHOUT_BAND = (
    0.04  # Replaces MAX_BINODAL_REACH if no error band can show the extrapolation's error.
)
EXTRAPOLATION_MARGIN = 0.3  # f′ is extrapolated this far, which leaves room for the draws' wells.
EXTRAPOLATION_FIT_WIDTH = 0.12  # The extrapolating parabola is fitted to this stretch at each end.

EXTRAPOLATION_SLOPE_ERROR = 0.25  # The relative error assumed for the extrapolation's slope.
MIN_DRAW_AGREEMENT = 0.95  # A property is left out unless this share of the draws has it too.
MIN_SUPPORTED_SHARE = 0.9  # Properties that integrate f′ need this share of the range supported.
GRID_POINTS = 1001  # The grid on the extrapolated range. Wells are interpolated between its points.
QUADRATURE_ERROR = 5e-5  # The relative error on GRID_POINTS points, and a floor on all error bands.
ROUNDING_TOLERANCE = 1e-12  # A tilt or a barrier of F below this share of f is rounding.

type PropertyDraws = dict[str, tuple[Array, Mask]]
"""For each property, its value for each curve, and whether that curve has it."""


def derive_properties(
    s: Array,
    gamma: Array | float,
    potential_curvature: Array,
    draws: Array | None,
    supported: Mask,
    mobilities: Array | None = None,
) -> dict[str, Quantity]:
    """Return the properties that exist, with 95% intervals from `draws[draw, s]` of f′.

    `gamma` is a number, or an array with a value for the fitted curve and then one for each draw.

    The spinodal points are the zeros of f′ around its main negative stretch, and the binodal
    points a and b share a tangent of F. With ΔF the height of F above that tangent,

        interface energy = ∫ₐᵇ √(2γ ΔF) ds,    interface width = (b − a) √(γ / (2 max ΔF)).

    `mobilities` holds the fitted mobility and then its draws. With it, the coefficient of diffusion
    in the sharp-interface limit is the phases' mean mobility × interface energy / (b − a)².
    """
    found, extent = _properties(s, gamma, potential_curvature, draws, supported)
    if mobilities is not None and "interface_energy" in found:
        energies, exists = found["interface_energy"]
        wells = np.c_[found["binodal_low"][0], found["binodal_high"][0]]
        curves = np.resize(mobilities, (len(wells), len(s)))
        means = [np.interp(x, s, b).mean() for x, b in zip(wells, curves, strict=True)]
        found["interface_diffusion"] = means * energies / np.ptp(wells, axis=1) ** 2, exists
    return {
        name: quantity_from_draws(values, values[0] if name.startswith("interface") else extent)
        for name, (values, _) in found.items()
    }


def binodal_points(
    s: Array, potential_curvature: Array, draws: Array | None, supported: Mask
) -> Array | None:
    """Return [sample, 2]: the binodal of f′ and then that of each draw, if it is determined."""
    found, _ = _properties(s, 1.0, potential_curvature, draws, supported)
    if "binodal_low" not in found:
        return None
    points, exists = (
        np.c_[found["binodal_low"][0], found["binodal_high"][0]],
        found["binodal_low"][1],
    )
    return np.where(exists[:, None], points, points[0])


def _properties(
    s: Array, gamma: Array | float, potential_curvature: Array, draws: Array | None, supported: Mask
) -> tuple[PropertyDraws, float]:
    """Return the properties that nearly all draws have, and the length of the supported range."""
    known = np.flatnonzero(supported)
    if len(known) < 4:  # Too few points for a cubic spline.
        return {}, 0.0
    span = slice(known[0], known[-1] + 1)
    s, supported = s[span], supported[span]
    curves = potential_curvature[None, span]
    if not np.isfinite(curves).all():
        return {}, 0.0
    if draws is not None:
        finite = np.isfinite(draws[:, span]).all(axis=1)
        curves = np.vstack([curves, draws[finite, span]])
        gamma = np.resize(gamma, 1 + len(draws))[np.r_[True, finite]]

    extent = s[-1] - s[0]
    grid = np.linspace(-EXTRAPOLATION_MARGIN, 1 + EXTRAPOLATION_MARGIN, GRID_POINTS)
    curves = _extrapolated((s - s[0]) / extent, curves, grid)
    middle = _most_unstable(np.where((grid > 0) & (grid < 1), curves[0], 0))
    if middle is None:
        return {}, 0.0
    points = s[0] + extent * grid

    found = {
        name: (values, exists)
        for name, (values, exists) in _spinodal(points, curves, middle).items()
        if np.interp(values[0], s, supported, left=0, right=0) >= 0.5
    }
    coexistence = _coexistence(points, curves, middle, gamma)
    low, high = (coexistence[name][0][0] for name in ("binodal_low", "binodal_high"))
    reach = extent * (MAX_BINODAL_REACH if len(curves) > 1 else REACH_WITHOUT_BAND)
    if max(s[0] - low, high - s[-1]) <= reach and supported.mean() >= MIN_SUPPORTED_SHARE:
        found |= coexistence
    agreed = (
        name for name, (_, has) in found.items() if has[0] and has.mean() >= MIN_DRAW_AGREEMENT
    )
    return {name: found[name] for name in agreed}, float(extent)


def _extrapolated(x: Array, curves: Array, grid: Array) -> Array:
    """Interpolate curves on 0 ≤ x ≤ 1 to `grid`, and extrapolate them as parabolas.

    The first curve is the fit, and the others are draws. Each draw gets a random extrapolation
    error, which grows with the distance from the data and is about as large as the quadratic term.
    """
    result = CubicSpline(x, curves, axis=1)(np.clip(grid, 0, 1))
    errors = np.random.default_rng(0).standard_normal((2, len(curves), 1))
    errors[:, 0] = 0
    for beyond, error in zip((-grid, grid - 1), errors, strict=True):
        near, outside = (beyond <= 0) & (beyond > -EXTRAPOLATION_FIT_WIDTH), beyond > 0
        level, slope, bend = polynomial.polyfit(beyond[near], result[:, near].T, 2)[..., None]
        distance = beyond[outside]
        deviation = (abs(bend[0]) + abs(level[0]) / EXTRAPOLATION_FIT_WIDTH) * distance**2
        deviation += EXTRAPOLATION_SLOPE_ERROR * abs(slope[0]) * distance
        result[:, outside] += slope * distance + bend * distance**2 + error * deviation
    return result


def _most_unstable(curve: Array) -> int | None:
    """Return the index of the minimum of f′ in its negative stretch of largest area, if any."""
    negative = curve < 0
    if not negative.any():
        return None
    stretch = np.cumsum(~negative)
    main = np.bincount(stretch, weights=np.minimum(curve, 0)).argmin()
    return int(np.where(stretch == main, curve, np.inf).argmin())


def _spinodal(points: Array, curves: Array, middle: int) -> PropertyDraws:
    """Return the first zero of each curve on either side of the index `middle`."""
    found = {}
    rows = np.arange(len(curves))
    for name, outwards in (("low", slice(middle, None, -1)), ("high", slice(middle, None))):
        path, values = points[outwards], curves[:, outwards]
        first = (values >= 0).argmax(axis=1)
        exists = first > 0
        inner, outer = values[rows, first - 1], values[rows, first]
        share = np.divide(outer, outer - inner, out=np.zeros(len(rows)), where=exists)
        zero = path[first] - share * (path[1] - path[0])
        found[f"spinodal_{name}"] = np.where((values < 0).all(axis=1), path[-1], zero), exists
    return found


def _coexistence(points: Array, curves: Array, middle: int, gamma: Array | float) -> PropertyDraws:
    """Return the binodal and the interface's properties, by the common tangent construction.

    F is tilted until its minima on the two sides of the index `middle` are level.
    """
    step, rows = points[1] - points[0], np.arange(len(curves))
    slope = cumulative_trapezoid(curves, dx=step, initial=0)
    slope -= slope[:, [middle]]
    height = cumulative_trapezoid(slope, dx=step, initial=0)
    index = np.arange(len(points))
    # An extrapolated f′ may turn negative again. A minimum of F beyond that turn is not a well.
    inside = round(EXTRAPOLATION_MARGIN / (1 + 2 * EXTRAPOLATION_MARGIN) * GRID_POINTS)
    turned = curves < 0
    first = np.where(turned & (index < inside), index, 0).max(axis=1)
    last = np.where(turned & (index >= GRID_POINTS - inside), index, GRID_POINTS - 1).min(axis=1)
    height[(index < first[:, None]) | (index > last[:, None])] = np.inf
    offsets = points - points[middle]
    for _ in range(30):  # Usually converges in a few iterations.
        left, right = height[:, :middle].argmin(axis=1), middle + height[:, middle:].argmin(axis=1)
        tilt = ((height[rows, right] - height[rows, left]) / (step * (right - left)))[:, None]
        height -= tilt * offsets
        slope -= tilt
        if abs(tilt).max() <= ROUNDING_TOLERANCE * abs(slope).max():
            break
    exists = (left > first) & (right < last) & (right - left > 2)

    def well(at: Indices) -> Array:
        bend = curves[rows, at]
        shift = np.divide(slope[rows, at], bend, out=np.zeros(len(rows)), where=bend > 0)
        return points[at] - np.clip(shift, -step, step)

    low, high = well(left), well(right)
    between = (index >= left[:, None]) & (index <= right[:, None])
    excess = np.where(between, np.maximum(height - height[rows, left, None], 0), 0)
    barrier = np.maximum(excess.max(axis=1), ROUNDING_TOLERANCE * abs(slope).max() * step)
    return {
        "binodal_low": (low, exists),
        "binodal_high": (high, exists),
        "interface_energy": (np.sqrt(2 * excess).sum(axis=1) * np.sqrt(gamma) * step, exists),
        "interface_width": ((high - low) * np.sqrt(gamma / (2 * barrier)), exists),
    }


def quantity_from_draws(values: Array, size: float) -> Quantity:
    """Return `values[0]`, with a standard error and a 95% interval from the draws `values[1:]`.

    The standard error is at least `QUADRATURE_ERROR` times `size`.
    """
    value, drawn = float(values[0]), values[1:]
    if len(drawn) < 2:
        return Quantity(value)
    lower, upper = map(float, np.quantile(drawn, QUANTILES_95))
    # The quantiles at ±1σ of a Gaussian give a standard error that is robust to outliers.
    spread = float(np.ptp(np.quantile(drawn, (0.1587, 0.8413)))) / 2
    min_error = QUADRATURE_ERROR * float(size)
    lower, upper = min(lower, value - 2 * min_error), max(upper, value + 2 * min_error)
    return Quantity(value, max(spread, min_error), lower, upper)
