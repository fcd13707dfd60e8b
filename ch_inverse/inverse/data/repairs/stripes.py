"""Detection and removal of scan-line stripes: each line has a random level in each frame.

The mean of a line is smooth from line to line and from frame to frame, and the stripes are white in
both. A Wiener filter over lines and frames separates the two.
"""

import math

import numpy as np
from scipy import fft, ndimage

from ....grid import TINY, Array
from ....observation.alignment import filled
from ....observation.repairs import ScanLines
from ....parallel import Comm, divide
from ..noise import NORMAL_MEDIAN_DEVIATION
from ..scan import Scan, evenly_spaced_indices

ORDERS = (3, 7)  # Differences of these orders across the lines remove the pattern.
MAX_ORDER_RATIO = 1.6  # Stripes are white, so both orders give one variance within this factor.
# Stripes count if the variance of the lines' means is this many times what the pixels' own noise
# gives. Beyond `MAX_OVER_NOISE` times that noise, they are the detail of a layered pattern.
MIN_VARIANCE_RATIO, MAX_OVER_NOISE = 2.5, 30
MIN_LINES = 24
SPECTRUM_WINDOW = 5  # The power of the lines' means is averaged over so many frequencies each way.


def find_scan_lines(scan: Scan, comm: Comm) -> ScanLines | None:
    """Return the stripes of a plane's frames, along whichever axis has them. Collective."""
    series = scan.series
    if len(series.shape) != 2 or len(series) < 3 or min(series.shape) < MIN_LINES:
        return None

    def variances(index: int) -> list[list[tuple[float, float]]]:
        change = (series.frame(index + 2) - series.frame(index + 1)) / math.sqrt(2)
        return [[_variances(x, order) for order in ORDERS] for x in (change, change.T)]

    each = divide(comm, variances, evenly_spaced_indices(len(series) - 2))
    for axis, ((smoother, _), (of_lines, of_pixels)) in enumerate(np.median(each, axis=0)):
        chance = of_pixels / series.shape[axis]
        shows = MIN_VARIANCE_RATIO * chance < of_lines < MAX_OVER_NOISE**2 * of_pixels
        if shows and 1 / MAX_ORDER_RATIO < smoother / of_lines < MAX_ORDER_RATIO:
            variance = of_lines - chance
            levels = _levels(scan, axis, variance, comm)
            return ScanLines(axis, levels, math.sqrt(variance), math.sqrt(variance / of_pixels))
    return None


def _variances(change: Array, order: int) -> tuple[float, float]:
    """Return the white variance of the means along the first axis, and of the pixels about them."""
    differences = np.diff(change, order, 1) / math.sqrt(math.comb(2 * order, order))
    differences = differences[:, np.isfinite(differences).mean(axis=0) > 0.5]
    if not differences.size:
        return 0.0, 0.0
    means = np.nanmean(differences, axis=0)
    of_lines = (np.median(np.abs(means)) / NORMAL_MEDIAN_DEVIATION) ** 2
    return float(of_lines), float(np.nanmean((differences - means) ** 2))


def _levels(scan: Scan, axis: int, variance: float, comm: Comm) -> Array:
    series = scan.series
    means = divide(comm, lambda index: filled(series.frame(index)).mean(axis), range(len(series)))
    periodic = series.axes[1 - axis].periodic  # Cosines would leave a jump at a periodic seam.
    forth, back = (fft.fft, fft.ifft) if periodic else (fft.dct, fft.idct)
    modes = forth(fft.dct(np.array(means), axis=0, norm="ortho"), norm="ortho")
    squares, ends = np.abs(modes) ** 2, ("reflect", "wrap" if periodic else "reflect")
    power = np.maximum(ndimage.uniform_filter(squares, SPECTRUM_WINDOW, mode=ends), squares / 10)
    stripes = back(np.minimum(variance / (power + TINY), 1) * modes, norm="ortho").real
    return fft.idct(stripes, axis=0, norm="ortho")
