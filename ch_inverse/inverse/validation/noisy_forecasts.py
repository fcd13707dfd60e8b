"""Ensemble forecasts, which validate a model with thermal noise.

A frame is compared with the mean of a few antithetic pairs of noisy paths. Only the misfit beyond
the ensemble's own spread counts against the model.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import SolverError
from ...grid import TINY
from ...parallel import divide
from ...results import Forecast
from ...results.replays import thinned
from ..data.prepared import PreparedSeries
from ..estimates import Fluctuations
from ..objectives.innovations.forecast import HeatBath, NoisyForecast
from ..problem import InverseProblem
from ..spectral.material import MaterialTable
from .forecasts import NOISE_Z_SCORE, BreakdownError, ForecastError

HORIZON_SHARE = 0.08  # A forecast spans this share of a run, so that motion outweighs fluctuations.
# With this many antithetic pairs, the mean's error adds under a tenth to the spread.
PATH_PAIRS = 4
SPREAD_TOLERANCE = 0.1  # Errors of kT and b may make the ensemble's variance too low by this share.
CORRELATED_MODES = 3  # The fluctuations of interfaces correlate about this many modes.


def noisy_trials(
    problem: InverseProblem,
    targets: list[tuple[PreparedSeries, int]],
    material: MaterialTable,
    thermal: Fluctuations,
) -> list[ForecastError | SolverError]:
    """Return the forecast of each target, or the reason why there is none. Collective."""
    energy = thermal.energies[0] / problem.options.gamma

    def attempt(target: tuple[PreparedSeries, int]) -> ForecastError | SolverError:
        (data, last), run = target, problem.runs.index(target[0])
        first = max(last - max(round(HORIZON_SHARE * len(data)), 1), data.first)
        # Deconvolved noise needs a filter.
        gains = thermal.gains[run] if data.camera.blur else None
        bath = HeatBath(thermal.stencils[run], energy, thermal.noises[run], gains)
        forecast = NoisyForecast(data, first, last, material, bath, data.camera.chain)
        try:
            try:
                return _forecast_error(forecast)
            except SolverError:  # A shorter forecast may be affordable.
                return _forecast_error(replace(forecast, first=last - 1))
        except SolverError as error:
            return error

    task = partial(problem.options.progress, "Checking the fit")
    return divide(problem.options.comm, attempt, targets, task)


def _forecast_error(forecast: NoisyForecast) -> ForecastError:
    data, basis = forecast.data, forecast.data.basis
    shifts, deviations = np.swapaxes([forecast.paths(1 + draw) for draw in range(PATH_PAIRS)], 0, 1)
    mean = forecast.quiet + shifts.mean(axis=0)
    if not np.isfinite(mean).all():
        raise BreakdownError
    core = basis.squared_wavenumbers <= data.scales.core_band**2
    residuals = forecast.residual(mean), forecast.residual(forecast.start)
    changes = forecast.observed(np.array([forecast.carried(), *deviations]))
    misfit, motion, carried, *spreads = (np.sum(x[core] ** 2) for x in (*residuals, *changes))
    # The mean of an antithetic pair cancels the noise to first order, but not to second order.
    pair_variance = np.sum(forecast.observed(shifts).var(axis=0, ddof=1)[core])
    white = forecast.bath.noise**2 * core.sum() / data.grid.outside.size
    allowed = np.mean(spreads) + pair_variance * (1 + 1 / PATH_PAIRS) + carried + white
    allowed *= 1 + SPREAD_TOLERANCE + NOISE_Z_SCORE * np.sqrt(2 * CORRELATED_MODES / core.sum())
    picture = forecast.observation.picture(mean, forecast.last)
    first, last = map(data.series.frame, (forecast.first, forecast.last))
    picture, last = np.where(np.isnan(picture + last), np.nan, [picture, last])
    times = data.times[[forecast.first, forecast.last]].tolist()
    shown = Forecast(times[0], times[1], data.series.length, thinned(last), thinned(picture))
    missed, change = (float(np.nanmean((x - last) ** 2)) for x in (picture, first))
    return ForecastError(shown, missed, change, max(misfit - allowed, 0) / (motion + TINY))
