"""kT and the white noise, from how far the frames lie from their forecasts, wave by wave."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from ...grid import TINY, Array
from ..data.prepared import PreparedSeries
from ..terms.unknowns import Unknowns
from .forecasts import Bath

# How far the variance of a shell may differ from equipartition: always, and at the grid's highest
# wave number, where each solver and each way of averaging has a spectrum of its own.
DOUBT = (0.01, 0.05)
DAMPING_POWER = 4  # Of k, in that spectrum's leading departure, which is fitted.
LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)  # The quantiles of φ that stand for a frame's phases.


@dataclass(frozen=True)
class Spreads:
    """Variances of one mode for each shell of a run, from some number of `forecasts`.

    Attributes:
        seen: Of the frames about their forecasts.
        simulated: Of the noisy paths about those, in the `bath`.
        carried: Of the noise that the forecasts took from their starts.
    """

    data: PreparedSeries
    bath: Bath
    forecasts: int
    seen: Array
    simulated: Array
    carried: Array

    @property
    def _used(self) -> Array:
        return np.flatnonzero(self.data.grid.shells.counts)[1:]

    @property
    def _highest(self) -> Array:
        return self.data.grid.shells.wavenumbers * self.data.basis.spacing / np.pi

    def _design(self, damped: bool) -> tuple[Array, Array]:
        """Return [shell, unknown] and its target, over their errors. The unknowns are positive."""
        counts, used = self.data.grid.shells.counts, self._used
        errors = np.hypot(np.sqrt(4 / (self.forecasts * counts[used])), DOUBT[0])
        errors = self.seen[used] * np.hypot(errors, DOUBT[1] * self._highest[used] ** 2)
        damping = self.simulated * self._highest**DAMPING_POWER * damped
        white = np.full_like(damping, 1 / self.data.grid.outside.size)
        columns = np.array([self.simulated, white, damping, -damping])[:, used]
        return (columns / errors).T, (self.seen - self.carried)[used] / errors

    def _fit(self, damped: bool = True) -> tuple[Array, Array, Array]:
        design, target = self._design(damped)
        sizes = np.linalg.norm(design, axis=0) + TINY
        found = optimize.nnls(design / sizes, target)[0] / sizes
        return found, design, target - design @ found

    def next_bath(self) -> Bath:
        """Return the bath that would give these variances."""
        factor, white = self._fit()[0][:2]
        share = white / self.data.grid.outside.size / (self.expected + TINY)
        trust = np.clip(1 - share, 0, 1) if white else None
        energy = self.bath.energy * max(factor, DOUBT[1])
        return replace(self.bath, energy=energy, noise=math.sqrt(white), trust=trust)

    @property
    def expected(self) -> Array:
        """The variances as they are seen, but steadier. The mean goes with the longest waves."""
        used, counts = self._used, self.data.grid.shells.counts
        own = self.forecasts * counts[used]
        fitted = self.seen[used] * np.maximum(1 - self._fit()[2] * self._errors, DOUBT[1])
        steadied = (own * self.seen[used] + fitted / DOUBT[1]) / (own + 1 / DOUBT[1])
        return np.interp(np.arange(len(counts)), used, steadied)

    @property
    def _errors(self) -> Array:
        return (
            self.simulated[self._used]
            / self.seen[self._used]
            / (self._design(True)[0][:, 0] + TINY)
        )

    @property
    def mismatch(self) -> float:
        """How far the fitted variances are off beyond chance, in the waves that the grid resolves."""
        inside = self.data.grid.shells.wavenumbers[self._used] <= self.data.grid.resolved_band
        gaps, errors = self._fit()[2][inside], self._errors[inside]
        return float(np.sqrt(max(np.mean((gaps**2 - 1) * errors**2), 0)))

    def log_errors(self, unknowns: Unknowns, draws: Array, gamma: float) -> Array:
        """Return, for each draw of the curves, a draw of the error of log(kT/γ).

        It is that of the variances, that of their departure from equipartition, and the curves' own.
        """
        found, design, gaps = self._fit()
        active = design[:, (found > 0) | (np.arange(len(found)) == 0)]
        response = np.linalg.pinv(active)[0]
        scatter = max(np.sqrt(np.mean(gaps**2)), 1) * np.linalg.norm(response) / found[0]
        departure = math.log(max(self._fit(damped=False)[0][0], TINY) / found[0])
        own = np.hypot(np.hypot(scatter, departure), DOUBT[0])
        plain = self._uniform(unknowns, unknowns.values, gamma)
        shifts = (self._uniform(unknowns, draws, gamma) / plain - 1) @ (response * design[:, 0])
        chance = np.random.default_rng([4, self.data.shot.run]).standard_normal(len(draws))
        return own * chance - np.nan_to_num(shifts)

    def _uniform(self, unknowns: Unknowns, values: Array, gamma: float) -> Array:
        """Return the variances as [..., shell], for uniform phases and one unit of kT/γ."""
        data = self.data
        curves = unknowns.curves(np.nanquantile(data.series.frame(-1), LEVELS), values)[..., None]
        squares, step = (
            data.grid.shells.wavenumbers[self._used] ** 2,
            np.median(np.diff(data.times)),
        )
        mobility = 2 * step * gamma * curves[..., 0, :, :] * squares
        decay = mobility * (squares + np.maximum(curves[..., 1, :, :], 0) / gamma)
        return np.mean(mobility * -np.expm1(-decay) / (decay + TINY), axis=-2)
