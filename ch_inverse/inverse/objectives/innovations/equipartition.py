"""A first look at the fluctuations: their grid's stencil, a rough kT, and a blur.

In short waves, the variance of the frames' time differences is fitted by Whittle's likelihood as

    kT × transfer² / ((f′ + γk²) × damping) + white noise,

where k² is the stencil's Laplacian, and the damping is that of a solver's time steps. A stencil
shows in how the spectrum depends on the direction.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ....grid import TINY, Array
from ....parallel import divide
from ....spaces.stencils import Collocation, Stencil, stencils_for
from ...data.noise import divided_difference
from ...data.prepared import PreparedSeries
from ...estimates import Gains
from ...spectral.filters import low_pass
from .detection import LONG_BAND, SHORT_BAND, late_stretches, wavenumbers_of
from .forecast import HeatBath
from .spectrum import nonnegative

SAMPLED_MODES = 20_000  # A random sample of so many modes is enough to tell the stencils apart.
TRIAL_CURVATURES = (0.0, 0.3, 1.0, 3.0)  # Values of f′/γ, over the search band's lowest k².
# Values of a, where a solver's time steps divide the variance by 1 + a (Δ / its largest value)².
TRIAL_DAMPINGS = (-0.7, -0.3, 0.0, 1.0, 5.0, 30.0)
TRIAL_BLURS = (0.5, 0.7, 0.85, 1.0, 1.2, 1.5, 2.0, 2.5, 3.2)  # Standard deviations, in pixels.
# If the waves of `SHORT_BAND` have less than this multiple of the power of the shortest waves, they
# are mostly a camera's noise. The fit of the spectrum then starts at `LONG_BAND`.
MIN_POWER_OVER_NOISE = 2
# The spectrum rules a stencil out if its log likelihood is this far below the best.
MAX_LOG_LIKELIHOOD_GAP = 10


class Candidate(NamedTuple):
    """A heat `bath` to start from, and whether the spectrum of the short waves `allows` it."""

    bath: HeatBath
    allows: bool


class _Fit(NamedTuple):
    cost: float
    blur: float


class ShortWaves:
    """The power of a run's time differences, in a sample of its short waves. Collective."""

    def __init__(self, data: PreparedSeries) -> None:
        def squares(frames: range) -> Array:
            modes = np.array([*map(data.recorded, frames)])
            return data.grid.tapered(divided_difference(modes, data.times[frames])) ** 2

        power = np.mean(divide(data.comm, squares, late_stretches(data)), axis=0)
        k, (low, high) = np.sqrt(data.basis.squared_wavenumbers), wavenumbers_of(SHORT_BAND, data)
        if power[(k > low) & (k <= high)].mean() < MIN_POWER_OVER_NOISE * power[k > high].mean():
            low = wavenumbers_of(LONG_BAND, data)[0]
        self._data, self._longest = data, low**2
        self._short = short = k > low
        short.flat[np.random.default_rng(0).permutation(short.size)[SAMPLED_MODES:]] = False
        self._power = power[short]
        stencils = stencils_for(data.basis.axes, closed=True)
        self._fits = {stencil: self._fit(stencil) for stencil in stencils}

    @property
    def blur(self) -> float:
        """The blur as a length, if one explains the spectrum better than any damping does, or 0.

        A slight lead is enough. The fit drops a blur that is not there, but may run away without
        one that is.
        """
        best = min(fit for own in self._fits.values() for fit in own)
        return (best.blur > TRIAL_BLURS[0]) * best.blur * self._data.basis.spacing

    def baths(self) -> list[Candidate]:
        """Return a heat bath for each possible stencil, the likeliest first.

        kT is rough, since f′ is not known yet. In 1D the spectrum allows all stencils.
        """
        data, noise, gains, transfer = self._data, 0.0, None, 1.0
        if blur := data.camera.blur:
            # Undoing a blur amplifies the noise, so even the first forecasts need a filter.
            cutoff, k = float(np.median(data.cutoffs)), data.grid.shells.wavenumbers
            noise, gains = data.noise.deviation, Gains(k, low_pass(k**2, cutoff))
            transfer = blur.transfer(data.basis.wavenumbers)[self._short]
        costs = {stencil: min(fits).cost for stencil, fits in self._fits.items()}
        most = min(costs.values()) + (
            MAX_LOG_LIKELIHOOD_GAP if len(data.basis.axes) > 1 else np.inf
        )
        volume, found = math.prod(axis.length for axis in data.basis.axes), []
        for stencil in sorted(costs, key=costs.__getitem__):
            energies = self._power * (self._symbol(stencil) + self._longest) / (transfer**2 + TINY)
            clear = np.broadcast_to(transfer >= np.max(transfer) / 2, energies.shape)
            bath = HeatBath(stencil, volume * float(np.median(energies[clear])), noise, gains)
            found.append(Candidate(bath, costs[stencil] <= most))
        if not data.camera.distorts:
            return found
        # What was filmed is most likely a continuum. Optics that are not Gaussian can make its
        # spectrum look like a grid's, so only a fit can rule the continuum out.
        smooth = [one for one in found if one.bath.stencil is Collocation]
        if any(one.allows for one in smooth):
            return smooth
        return [one._replace(allows=one.allows or one.bath.stencil is Collocation) for one in found]

    def _symbol(self, stencil: Stencil) -> Array:
        basis = self._data.basis
        return basis.adopt(stencil.on(basis.axes).squares)[self._short]

    def _fit(self, stencil: Stencil) -> list[_Fit]:
        basis, symbol = self._data.basis, self._symbol(stencil)
        exponents = basis.squared_wavenumbers[self._short] * basis.spacing**2
        shapes = [(0.0, 1 / (1 + a * (symbol / symbol.max()) ** 2)) for a in TRIAL_DAMPINGS]
        shapes += [(blur, np.exp(-exponents * blur**2)) for blur in TRIAL_BLURS]
        fits, share = [], self._data.grid.independent_share
        for (blur, shape), curvature in product(shapes, TRIAL_CURVATURES):
            cost = _whittle_cost(shape / (symbol + curvature * self._longest), self._power)
            fits.append(_Fit(share * cost, blur))
        return fits


def _whittle_cost(shape: Array, power: Array) -> float:
    """Return the negative log likelihood of the best sum of a `shape` and white noise."""
    design, expected = np.c_[shape, np.ones(len(shape))], power.mean() + 0 * shape
    for _ in range(4):
        expected = design @ nonnegative(design / expected[:, None], power / expected) + TINY
    return float(np.sum(np.log(expected) + power / expected))
