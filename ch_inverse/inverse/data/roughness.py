"""The noise of frames whose finest detail obeys a solver's stencil.

An interface of two pixels is as rough as noise. But μ = −γ Δφ + f(φ) is smooth, with the solver's
own Δ, and noise is not.
"""

import numpy as np
from numpy.polynomial import chebyshev

from ...grid import Array
from ...parallel import divide
from ...spaces.stencils import Stencil
from .noise import DEPTH, divided_difference, high_differences, white_noise
from .prepared import PreparedSeries

DEGREE = 14  # Of the polynomial that stands for f, which must follow a logarithm to many digits.
LASTING = 0.1  # Detail lasts if fourth differences in time keep less than this share of its power.
LATE_FRAMES = 2  # In those, μ has evened out the most.


def roughness(data: PreparedSeries, index: int = -1) -> float:
    """Return the deviation of the white noise that would be as rough as a frame."""
    return white_noise(data.series.frame(index)[None])


def is_rough_by_chance(data: PreparedSeries) -> bool:
    """Whether the finest detail is new in every frame, as noise is, or may be for all one knows."""
    frames = range(len(data))[-DEPTH:]
    rough = high_differences(np.array([data.series.frame(index) for index in frames]))
    if len(frames) < DEPTH or rough is None:
        return True
    fourth = divided_difference(rough, data.times[frames])
    return not np.nanmean(fourth**2) < LASTING * np.nanmean(rough**2)


def noise_beside_stencil(data: PreparedSeries, stencil: Stencil) -> float:
    """Return the most white noise that the last frames can hold. Collective.

    A fit of f also takes up some noise, so what it leaves is compared with what it leaves of noise
    that is added on purpose.
    """
    space, (low, high) = stencil.on(data.basis.axes), data.scan.range

    def left(phi: Array) -> float:
        powers = chebyshev.chebvander((2 * phi - low - high) / (high - low), DEGREE)
        fields = np.array([space.laplacian(phi), *np.moveaxis(powers, -1, 0)[1:]])
        fields[:, data.grid.outside] = np.nan
        rough = high_differences(fields)
        if rough is None or np.isfinite(rough[0]).sum() < 2 * DEGREE:
            return np.nan
        target, *terms = rough[:, np.isfinite(rough[0])]
        rest = target - np.linalg.lstsq(np.transpose(terms), target)[0] @ terms
        return float(rest @ rest)

    def deviation(index: int) -> float:
        phi = data.samples(index)
        noise = roughness(data, index)
        plain, noisy = left(phi), left(phi + np.random.default_rng(0).normal(0, noise, phi.shape))
        return noise * np.sqrt(plain / (noisy - plain)) if noisy > 2 * plain else noise

    return max(divide(data.comm, deviation, range(len(data))[-LATE_FRAMES:]))
