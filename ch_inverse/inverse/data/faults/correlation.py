"""The whole shift at which two pictures correlate best."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ....grid import TINY, Array, Mask

LEAST_COMMON = 0.5  # Two shifted frames must share this much of their area,
LEAST_CONTRAST = 0.25  # and of their variance, or a flat corner could match by chance.
FAR_MATCH = 0.01  # What a shift by the whole picture must gain in correlation: patterns can repeat.


def room_for_shifts(shape: Sequence[int], periodic: Sequence[bool]) -> list[int]:
    """Return the size to which pictures are padded, unless they go round."""
    return [
        size if wraps else fft.next_fast_len(size + size // 2 + 1, real=True)
        for size, wraps in zip(shape, periodic, strict=True)
    ]


def best_whole_shift(before: Array, after: Array, inside: Mask, size: Sequence[int]) -> Array:
    """Return the shift in grid steps at which the parts `inside` that overlap correlate best."""
    ones, a, aa, b, bb = (
        fft.rfftn(inside * x, size) for x in (1.0, before, before**2, after, after**2)
    )
    pairs = (ones, ones), (a, ones), (ones, b), (aa, ones), (ones, bb), (a, b)
    count, *sums = (fft.irfftn(x.conj() * y, size) for x, y in pairs)
    a, b, aa, bb, ab = np.array(sums) / np.maximum(count, 1)
    variances = np.maximum(aa - a**2, 0) * np.maximum(bb - b**2, 0)
    usable = count > LEAST_COMMON * count.flat[0]
    usable &= variances >= LEAST_CONTRAST**2 * variances.flat[0]
    shifts = np.array(np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in size), indexing="ij"))
    score = (ab - a * b) / np.sqrt(variances + TINY)
    score -= FAR_MATCH * np.linalg.norm(shifts, axis=0) / max(inside.shape)
    best = np.argmax(np.where(usable, score, -np.inf))
    return shifts.reshape(len(size), -1)[:, best].round().astype(int)
