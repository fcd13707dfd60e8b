"""The noise of frames whose finest detail obeys a solver's stencil.

An interface of two pixels is as rough as noise. But μ = −γ Δφ + f(φ) is smooth, with the solver's
own Δ, and noise is not.
"""

import numpy as np
from numpy.polynomial import chebyshev

from ...parallel import divide
from ..spectral.stencils import Stencil
from .noise import high_differences
from .prepared import PreparedSeries

DEGREE = 14  # Of the polynomial that stands for f, which must follow a logarithm to many digits.
LATE_FRAMES = 2  # In those, μ has evened out the most.


def noise_beside_stencil(data: PreparedSeries, stencil: Stencil) -> float:
    """Return the most white noise that the last frames can hold. Collective."""
    space, (low, high) = stencil.on(data.basis.axes), data.scan.range

    def deviation(index: int) -> float:
        phi = data.samples(index)
        powers = chebyshev.chebvander((2 * phi - low - high) / (high - low), DEGREE)
        chance = np.random.default_rng(0).standard_normal(phi.shape)
        fields = np.array([*map(space.laplacian, (chance, phi)), *np.moveaxis(powers, -1, 0)[1:]])
        fields[:, data.grid.outside] = np.nan
        if (rough := high_differences(fields)) is None:
            return np.inf
        gain, target, *terms = rough[:, np.isfinite(rough[0])]
        if len(target) < 4 * DEGREE:
            return np.inf
        rest = target - np.linalg.lstsq(np.transpose(terms), target)[0] @ terms
        return float(np.linalg.norm(rest) / np.linalg.norm(gain))

    return max(divide(data.comm, deviation, range(len(data))[-LATE_FRAMES:]))
