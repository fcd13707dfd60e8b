"""Covariance matching: kT and the white noise, from the spectrum of the innovations.

An innovation is the difference between a frame and its forecast. In each shell (band of wave
numbers), its variance is fitted by non-negative weighted least squares as

    factor × simulated thermal variance / damping + white noise + noise carried from the start.

The factor corrects kT. The damping stands for the time steps of the solver that made the frames.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ....grid import TINY, Array, Indices
from ....observation.point_spread import MIN_TRANSFER
from ...data.prepared import PreparedSeries
from ...estimates import Gains
from ...inference.unknowns import Unknowns
from .forecast import HeatBath, fitted_band

VARIANCE_ERROR = 0.01  # The relative model error of the simulated variance of any shell.
# The further relative error at the Nyquist wave number, where simulation codes differ most.
NYQUIST_VARIANCE_ERROR = 0.05
DAMPING_ERROR = 0.2  # The relative error of the logarithm of the fitted damping.
# The relative error of the power that optics pass, over the square of its logarithm. The forecasts'
# means tell little of the transfer function in the waves that it dims most.
TRANSFER_ERROR = 0.08
WHITE_QUANTILE = 0.15  # This quantile of the shells' variances stands for the white noise at first.
# A solver's time steps divide the variance by about 1 + a (Δ / its largest value)², with a below
# zero for explicit steps. The fit tries these values of 1 + a.
DAMPINGS = np.geomspace(0.1, 300, 81)
MIN_ENERGY_FACTOR = 0.05  # One iteration lowers kT to no less than this share.
PRIOR_MODES = 20  # The weight of the fitted variance in a shell's estimate, as a number of modes.
POOLED_MODES = 2000  # Shells are pooled up to this many modes, which give a variance to 3%.
MAX_POOL_WIDTH = 0.1  # The spectrum is about linear over this share of the wave number.


class _Spectrum(NamedTuple):
    """Fitted `variances` with their relative `errors`, and the `cost` of the fit.

    The variances are `factor` times the simulated ones over `damping`, plus the `white` variance
    and the noise that the forecasts carry.
    """

    cost: float
    factor: float
    white: float
    damping: Array
    variances: Array
    errors: Array


@dataclass(frozen=True)
class InnovationSpectrum:
    """Variances per mode for each shell of a run, averaged over some number of `forecasts`.

    Attributes:
        independent_share: The share of the modes that stay independent once the edges are left out.
        seen: The variance of the innovations: the frames minus their forecasts.
        simulated: The variance of noisy paths about the forecasts, simulated in the `bath`.
        carried: The variance of the noise that the forecasts inherit from their initial frames.
        earlier: The variance of the change that led up to each initial frame.
        joint: The variance of the sum of that earlier change and the innovation after it.
        passed: The share of the power that the optics pass.
    """

    data: PreparedSeries
    bath: HeatBath
    forecasts: int
    independent_share: float
    seen: Array
    simulated: Array
    carried: Array
    earlier: Array
    joint: Array
    passed: Array

    @cached_property
    def _used(self) -> Indices:
        return np.flatnonzero(self.data.grid.shells.counts)[1:]

    @cached_property
    def _modes(self) -> Array:
        """The number of independent values behind each variance."""
        counts = self.data.grid.shells.counts[self._used]
        return self.forecasts * self.independent_share * counts

    @cached_property
    def _wavenumbers(self) -> Array:
        return self.data.grid.shells.wavenumbers[self._used]

    @cached_property
    def _simulated(self) -> Array:
        """The simulated variances, smoothed where shells have few modes."""
        return _pooled(self.simulated[self._used], self._wavenumbers, self._modes)

    @cached_property
    def _fits(self) -> list[_Spectrum]:
        data, shells = self.data, self.data.grid.shells
        symbol = data.basis.adopt(self.bath.stencil.on(data.basis.axes).squares)
        stiffness = shells.power(symbol / symbol.max())[self._used] / shells.counts[self._used]
        return [self._fit(1 + (damping - 1) * stiffness) for damping in DAMPINGS]

    @cached_property
    def _seen(self) -> Array:
        """The observed variances, smoothed where shells have few modes."""
        return _pooled(self.seen[self._used], self._wavenumbers, self._modes)

    @cached_property
    def _transfer_errors(self) -> Array:
        """The relative errors of the variances that the shape of the optics' transfer leaves."""
        thermal = np.maximum(1 - np.quantile(self._seen, WHITE_QUANTILE) / (self._seen + TINY), 0)
        return TRANSFER_ERROR * thermal * np.log(self.passed[self._used] + MIN_TRANSFER**2) ** 2

    @cached_property
    def _squared_errors(self) -> Array:
        """The squared relative errors of the variances, from sampling, the grid and the optics."""
        finest = NYQUIST_VARIANCE_ERROR * (self._wavenumbers * self.data.basis.spacing / np.pi) ** 2
        return 4 / self._modes + VARIANCE_ERROR**2 + finest**2 + self._transfer_errors**2

    def _fit(self, damping: Array) -> _Spectrum:
        seen, carried = self.seen[self._used], self.carried[self._used]
        squares = self._squared_errors + (DAMPING_ERROR * np.log(damping)) ** 2
        design, variances = np.c_[self._simulated / damping, np.ones(len(seen))], self._seen
        for _ in range(2):
            scales = 1 / (variances * np.sqrt(squares) + TINY)
            found = nonnegative(design * scales[:, None], (seen - carried) * scales)
            variances = design @ found + carried + TINY
        cost = np.sum((seen / variances - 1) ** 2 / squares + np.log(squares))
        return _Spectrum(float(cost), found[0], found[1], damping, variances, np.sqrt(squares))

    @cached_property
    def _best(self) -> _Spectrum:
        return min(self._fits, key=lambda fit: fit.cost)

    def next_bath(self) -> HeatBath:
        """Return the heat bath that would reproduce the observed variances."""
        best = self._best
        shares = np.clip(1 - best.white / (self.expected + TINY), 0, 1)
        gains = Gains(self.data.grid.shells.wavenumbers, shares) if best.white else None
        energy = self.bath.energy * max(best.factor, MIN_ENERGY_FACTOR)
        noise = math.sqrt(best.white * self.data.grid.outside.size)
        return replace(self.bath, energy=energy, noise=noise, gains=gains)

    @property
    def expected(self) -> Array:
        """The observed variances, shrunk towards the fit. The mode k = 0 copies the next shell."""
        shrunk = self._modes * self.seen[self._used] + PRIOR_MODES * self._best.variances
        shells = np.arange(len(self.seen))
        return np.interp(shells, self._used, shrunk / (self._modes + PRIOR_MODES))

    @property
    def mismatch(self) -> float:
        """The relative error of the fitted variances beyond sampling error, in the fitted band."""
        best, inside = self._best, self._wavenumbers <= fitted_band(self.data)
        gaps = (self.seen[self._used] / best.variances - 1) ** 2 - best.errors**2
        return float(
            np.sqrt(
                max(np.average(gaps, weights=inside * np.minimum(self._modes, POOLED_MODES)), 0)
            )
        )

    @property
    def thermal_share(self) -> float:
        """The largest share of a fitted shell's variance that is thermal, and not a camera's."""
        best, inside = self._best, self._wavenumbers <= fitted_band(self.data)
        thermal = best.factor * self._simulated / best.damping
        return float(np.max(thermal[inside] / best.variances[inside]))

    @property
    def memory(self) -> float:
        """The correlation of an innovation with the change before it: zero for a true model."""
        seen, earlier, joint = (x[self._used] for x in (self.seen, self.earlier, self.joint))
        correlations = (joint - seen - earlier) / (2 * np.sqrt(seen * earlier) + TINY)
        inside = self._wavenumbers <= fitted_band(self.data)
        return float(np.average(correlations, weights=inside * self._modes))

    @property
    def deviance(self) -> float:
        """Twice the negative log likelihood of the frames, in the waves that the fit uses."""
        inside = self._wavenumbers <= fitted_band(self.data)
        return float(self._modes[inside] @ np.log(self.seen[self._used][inside]))

    def damping_at(self, wavenumber: float) -> float:
        """Return |log| of the factor by which the solver's time steps damped a wave's variance."""
        return abs(math.log(np.interp(wavenumber, self._wavenumbers, self._best.damping)))

    def log_errors(self, unknowns: Unknowns, draws: Array, gamma: float) -> Array:
        """Return, for each draw of the curves, a draw of the error of log(kT/γ).

        The error combines those of the variances, their damping, the optics and the curves.
        """
        best, seen = self._best, self.seen[self._used]
        design = np.c_[best.factor * self._simulated / best.damping, np.full(len(seen), best.white)]
        design /= (best.variances * best.errors)[:, None]
        response = np.linalg.pinv(design)[0]
        scatter = max(np.mean(((seen / best.variances - 1) / best.errors) ** 2), 1)
        likelihoods = np.exp([(best.cost - fit.cost) / 2 / scatter for fit in self._fits])
        others = np.average(
            [(fit.factor / best.factor - 1) ** 2 for fit in self._fits], weights=likelihoods
        )
        optics = response @ (self._transfer_errors / best.errors)  # Common to all shells.
        own = math.sqrt(scatter * response @ response + others + optics**2 + VARIANCE_ERROR**2)
        plain = self._linear_variances(unknowns, unknowns.values, gamma)
        shifts = (self._linear_variances(unknowns, draws, gamma) / plain - 1) @ (
            response * design[:, 0]
        )
        normals = np.random.default_rng([4, self.data.acquisition.run]).standard_normal(len(draws))
        return own * normals - np.nan_to_num(shifts)

    def _linear_variances(self, unknowns: Unknowns, values: Array, gamma: float) -> Array:
        """Return the variances [..., shell] of the linearized equation, for one unit of kT/γ.

        The frame is taken as a mixture of uniform phases, at a few quantiles of φ.
        """
        data, squares = self.data, self._wavenumbers**2
        phases = np.nanquantile(data.series.frame(-1), (0.1, 0.3, 0.5, 0.7, 0.9))
        curves = unknowns.curves(phases, values)[..., None]
        mobility = 2 * np.median(np.diff(data.times)) * gamma * curves[..., 0, :, :] * squares
        decay = mobility * (squares + np.maximum(curves[..., 1, :, :], 0) / gamma)
        variances = np.mean(mobility * -np.expm1(-decay) / (decay + TINY), axis=-2)
        return variances * np.exp((values - unknowns.values) @ self._transfer_slopes(unknowns))

    def _transfer_slopes(self, unknowns: Unknowns) -> Array:
        """Return the derivatives [unknown, shell] of the log of the power that the optics pass."""

        def log_power(moved: Unknowns) -> Array:
            blur = moved.camera(self.data.acquisition.run, self.data.camera).blur
            if blur is None:
                return 0 * self._wavenumbers
            others = [np.zeros(1)] * (len(blur.variances) - 1)
            return np.log(
                blur.transfer([self._wavenumbers, *others]).ravel() ** 2 + MIN_TRANSFER**2
            )

        steps = 1e-4 * np.eye(len(unknowns.values))
        return (
            np.array([log_power(unknowns.moved(step)) - log_power(unknowns) for step in steps])
            / 1e-4
        )


def nonnegative(design: Array, target: Array) -> Array:
    """Return the least squares solution that is not negative, whatever the columns' sizes."""
    sizes = np.linalg.norm(design, axis=0) + TINY
    return optimize.nnls(design / sizes, target)[0] / sizes


def _pooled(variances: Array, wavenumbers: Array, modes: Array) -> Array:
    """Average each shell with its neighbours, up to `POOLED_MODES` and `MAX_POOL_WIDTH`."""
    places = np.arange(len(modes))
    reach = np.minimum(
        POOLED_MODES / modes / 2, MAX_POOL_WIDTH * wavenumbers / np.gradient(wavenumbers)
    )
    reach = np.minimum(reach.astype(int), np.minimum(places, places[::-1]))
    return np.array([variances[n - far : n + far + 1].mean() for n, far in enumerate(reach)])
