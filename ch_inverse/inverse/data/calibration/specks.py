"""Detection of specks of dust in a plane, from the frames alone.

In each frame Δφ is nearly a function g of φ, plus a smooth part, since μ is smooth. A speck breaks
that relation at the same place in every frame. So the peaks of the mean of Δφ − g(φ) are tried in
turn, and each is a speck if a Gaussian spot in the illumination removes most of what is left there.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import ndimage, optimize

from ....grid import TINY, Array, Mask
from ....observation.alignment import filled
from ....observation.fixed_pattern import PixelGains
from ....observation.light import MIN_GAIN, Light, across
from ....parallel import Comm, divide
from ..noise import NORMAL_MEDIAN_DEVIATION
from ..scan import Scan, evenly_spaced_indices

MIN_FRAMES, FRAME_COUNT = 6, 8
SMOOTHING = 1.2  # In pixels. It keeps noise out of Δφ, and passes a speck.
POLYNOMIAL_DEGREE = 5  # The degree of g.
REGRESSION_SAMPLES = 5000
MAX_TRIALS = 40
BORDER = 3  # So close to an edge, smoothing spoils Δφ.
REACH = 10  # A spot is fitted to the pixels up to this far from its peak along each axis.
WIDTHS = (0.7, 1.8, 4.5)  # In pixels: the least, the first and the largest width of a spot.
# A speck darkens by a share of the range of φ within these limits. A droplet spans all of it.
DEPTHS = (0.02, 0.6)
# A peak is tried if it is so many robust standard deviations high, and is a speck if a spot removes
# this share of the squares around it. The first pair proves dust, and the second finds the rest.
THRESHOLDS = ((5.0, 0.6), (2.0, 0.4))


@dataclass(frozen=True)
class _Frame:
    """A frame's `grey` values, the function `g` that follows their Laplacian, and its `error`."""

    grey: Array
    g: Chebyshev
    error: float

    @classmethod
    def of(cls, grey: Array) -> "_Frame":
        smooth, laplacian = _smoothed(grey)
        some = slice(None, None, 1 + grey.size // REGRESSION_SAMPLES)
        x, y, weights = smooth.ravel()[some], laplacian.ravel()[some], 1.0
        ends = np.quantile(x, (0.002, 0.998)) + np.array([-1, 1]) * TINY
        for _ in range(3):  # Robust weights keep the specks themselves out of g.
            g = Chebyshev.fit(
                x.clip(*ends), y, POLYNOMIAL_DEGREE, ends, w=weights + 0 * x, full=True
            )[0]
            gaps = np.abs(y - g(x.clip(*ends)))
            weights = 1 / np.hypot(1, gaps / (3 * np.median(gaps) + TINY))
        return cls(grey, g, float(np.sqrt(np.mean((weights * gaps) ** 2))) + TINY)

    def misfit(self, grey: Array) -> Array:
        """Return Δφ − g(φ) over `error`, for this frame's grey values or a corrected part."""
        smooth, laplacian = _smoothed(grey)
        return (laplacian - self.g(smooth.clip(*self.g.domain))) / self.error


def find_specks(scan: Scan, light: Light, gains: PixelGains | None, comm: Comm) -> Array | None:
    """Return the `Light.spots` of the specks, the strongest first, or None. Collective."""
    series = scan.series
    if len(series.shape) != 2 or len(series) < MIN_FRAMES or min(series.shape) < 4 * REACH:
        return None
    picks = evenly_spaced_indices(len(series), FRAME_COUNT)
    even = series.mapped(gains.undone) if gains else series
    frames = divide(comm, lambda index: _Frame.of(filled(even.frame(index))), picks)
    usable = _inner(series.shape) & ~ndimage.maximum_filter(np.isnan(series.frame(-1)), 2 * BORDER)
    found: list[Array] = []
    for z_score, share in THRESHOLDS:
        spots = (
            _removed_spot(frames, peak, light, share) for peak in _peaks(frames, usable, z_score)
        )
        found += [spot for spot in spots if spot is not None]
        if not found:
            return None
    x, y, widths, depths = np.transpose(found)
    sizes = series.shape
    spots = np.c_[
        across(sizes[0], x), across(sizes[1], y), np.outer(2 * widths, 1 / np.array(sizes))
    ]
    return np.c_[spots, depths][np.argsort(-np.abs(depths) * widths**2)]


def _peaks(frames: list[_Frame], usable: Mask, z_score: float) -> Array:
    """Return the pixels at which the frames' mean misfit stands out, the highest first."""
    heights = np.abs(np.mean([one.misfit(one.grey) for one in frames], axis=0))
    least, heights = z_score * np.median(heights) / NORMAL_MEDIAN_DEVIATION, heights * usable
    peaks = (heights > least) & (heights == ndimage.maximum_filter(heights, BORDER))
    return np.argwhere(peaks)[np.argsort(-heights[peaks])][:MAX_TRIALS]


def _removed_spot(frames: list[_Frame], peak: Array, light: Light, share: float) -> Array | None:
    """Fit a spot's x, y, width and height. If it explains this `share`, even the frames out."""
    shape = frames[0].grey.shape
    box = tuple(
        slice(max(x - REACH, 0), min(x + REACH + 1, n)) for x, n in zip(peak, shape, strict=True)
    )
    rows, columns = np.ogrid[box]
    window = np.exp(-((rows - peak[0]) ** 2 + (columns - peak[1]) ** 2) / (REACH**2 / 3))
    window *= _inner(window.shape)
    scale = float(np.ptp(frames[-1].g.domain))

    def evened(frame: _Frame, spot: Array) -> Array:
        x, y, width, height = spot
        lift = scale * height * np.exp(-((rows - x) ** 2 + (columns - y) ** 2) / (2 * width**2))
        return light.evened(frame.grey[box], np.maximum(lift, (MIN_GAIN - 1) / abs(light.contrast)))

    def residuals(spot: Array) -> Array:
        misfits = (one.misfit(evened(one, spot)) for one in frames)
        return np.ravel([window * (x - np.average(x, weights=window**2)) for x in misfits])

    start = np.array([*peak, WIDTHS[1], 0.0])
    bounds = [*(peak - BORDER - 1), WIDTHS[0], -2], [*(peak + BORDER + 1), WIDTHS[2], 2]
    fit = optimize.least_squares(residuals, start, bounds=bounds, ftol=1e-3, gtol=None, max_nfev=15)
    if not 2 * fit.cost < (1 - share) * np.sum(residuals(start) ** 2):
        return None
    if fit.x[2] > 0.95 * WIDTHS[2] or not DEPTHS[0] < -fit.x[3] < DEPTHS[1]:
        return None
    for one in frames:
        one.grey[box] = evened(one, fit.x)
    return np.r_[fit.x[:3], scale * fit.x[3]]


def _inner(shape: tuple[int, ...]) -> Mask:
    return np.pad(np.ones(np.subtract(shape, 2 * BORDER), bool), BORDER)


def _smoothed(grey: Array) -> tuple[Array, Array]:
    smooth = ndimage.gaussian_filter(grey, SMOOTHING)
    return smooth, ndimage.laplace(smooth)
