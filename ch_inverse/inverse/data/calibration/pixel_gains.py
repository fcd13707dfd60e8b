"""A first estimate of the pixels' unequal gains, from the frames alone.

Unequal gains look like white noise that is the same in every frame. So high-order differences
correlate between frames far apart, and a Wiener filter finds the pattern in the mean of the frames,
at the short waves that φ leaves free.
"""

import numpy as np
from scipy import fft, ndimage

from ....grid import TINY, Array
from ....observation.alignment import filled
from ....observation.fixed_pattern import PixelGains
from ....parallel import Comm, divide
from ...policy import Policy
from ..noise import high_differences
from ..scan import Scan, evenly_spaced_indices

MIN_FRAMES = 8
AVERAGED_FRAMES = 40  # Their mean has a sixth of the noise.
MIN_DIFFERENCES = 2000  # Fewer do not tell a correlation from chance.
# Gains are white: these two bands of short waves, as shares of each axis's modes, have the same
# power within a factor. The fine detail of a pattern falls off.
WHITE_BANDS, MAX_WHITE_RATIO = ((0.5, 0.7), (0.75, 1.0)), 2
SPECTRUM_WINDOW = 7  # The power of the mean frame is averaged over so many modes along each axis.


def first_gains(scan: Scan, contrast: float, policy: Policy, comm: Comm) -> PixelGains | None:
    """Return the gains, if frames far apart share their finest detail all over. Collective."""
    series = scan.series
    if len(series) < MIN_FRAMES or len(series.shape) < 2:
        return None
    ends = high_differences(scan.unclipped([len(series) // 3, len(series) - 1]))
    if ends is None:
        return None
    early, late = ends[:, np.isfinite(ends).all(axis=0) & ends.all(axis=0)]
    # Signs give every pixel one vote, so the fine detail of a few still interfaces counts little.
    votes = np.sign(early * late)
    if len(votes) < MIN_DIFFERENCES or np.sin(np.pi / 2 * votes.mean()) < policy.min_fixed_share:
        return None
    picks = evenly_spaced_indices(len(series), AVERAGED_FRAMES)
    mean: Array = np.mean(divide(comm, lambda index: filled(series.frame(index)), picks), axis=0)
    modes = fft.dctn(mean - mean.mean(), norm="ortho")
    middle, corner = (np.mean(modes[_band(modes.shape, *x)] ** 2) for x in WHITE_BANDS)
    if not middle < MAX_WHITE_RATIO * corner:
        return None
    power = np.maximum(ndimage.uniform_filter(modes**2, SPECTRUM_WINDOW), modes**2 / 10)
    shares = np.minimum(np.mean(early * late) / (power + TINY), 1)
    brightness = 1 + contrast * (mean - scan.means[0])
    field = fft.idctn(shares * modes, norm="ortho") / np.maximum(brightness, 0.2)
    return PixelGains(float(scan.means[0]), contrast, field)


def _band(shape: tuple[int, ...], low: float, high: float) -> tuple[slice, ...]:
    return tuple(slice(int(low * size), int(high * size)) for size in shape)
