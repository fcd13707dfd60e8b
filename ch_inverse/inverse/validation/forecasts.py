"""Validation by forecast: a frame is simulated from an earlier one, and compared with the data.

The measure is (squared misfit − what noise explains) / squared change, in the pattern's modes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import SolverError
from ...grid import TINY, Array
from ...observation.motion import Motion
from ...results import Forecast
from ...results.replays import thinned
from ..data.prepared import PreparedSeries
from ..simulation.nuisance import NuisanceProjection
from ..simulation.observation_operator import ObservationOperator
from ..simulation.simulator import MAX_STEPS, Simulator, shorter_steps
from ..spectral.filters import low_pass
from ..spectral.material import MaterialTable
from ..spectral.propagator import Discretization
from ..spectral.weighing import weigh
from .clipped_start import unclipped_start

MIN_CHANGE_OVER_NOISE = 15  # A forecast spans a change this far above the noise, if possible.
MIN_CHANGE_SHARE = 0.1  # A forecast spans at least this share of the standard deviation of φ.
# The tolerance of a forecast's simulation, relative to the change. The time steps are then refined
# once more, which halves the error.
SCHEME_TOLERANCE = 0.02
MAX_WORK = 6e8  # The most work (grid points × transforms × time steps) of one forecast.
# A forecast is shortened until it can afford this many times the work of its coarsest scheme.
REFINEMENT_RESERVE = 10
NOISE_Z_SCORE = 4  # The standard deviations by which noise may exceed its mean power.


class BreakdownError(SolverError):
    """A simulation overflowed or gave NaN, which counts against its model."""

    def __init__(self, reason: str = "the simulation broke down") -> None:
        super().__init__(reason)


@dataclass(frozen=True)
class ForecastError:
    """One forecast and its errors.

    Attributes:
        misfit: The mean squared difference between the forecast and the target frame.
        change: The mean squared difference between the initial and the target frame.
        unexplained: The squared misfit beyond the noise, as a share of the squared change.
    """

    forecast: Forecast
    misfit: float
    change: float
    unexplained: float


def try_forecast(
    data: PreparedSeries, target: int, material: MaterialTable, errors: Array | None = None
) -> ForecastError | SolverError:
    """Return the forecast of the frame `target`, with a solver's `errors`, or why there is none."""
    try:
        with np.errstate(all="ignore"):  # A model may overflow, which is caught as a breakdown.
            return _forecast_error(_simulator(data, target, material), material, errors)
    except SolverError as error:
        return error


def _simulator(data: PreparedSeries, target: int, material: MaterialTable) -> Simulator:
    """Start far enough before `target` for the change to be clear, if that is not too costly."""
    path = data.trajectory
    min_change = max(
        MIN_CHANGE_OVER_NOISE * np.sqrt(path.noise), MIN_CHANGE_SHARE * data.scales.spread
    )
    earliest = max(target - 1 - len(data) // 2, data.first)
    starts = range(target - 1, earliest - 1, -1)
    start = next((one for one in starts if path.distance(one, target) > min_change), earliest)
    start = max(min(start, target - 3), data.first) if data.camera.limits else start
    direct = data.grid.closed and not data.camera.limits
    while True:
        frames: Sequence[int] = (start, target) if direct else range(start, target + 1)
        simulator = Simulator(data, frames)
        if (
            start == target - 1
            or simulator.first_scheme(material).work < MAX_WORK / REFINEMENT_RESERVE
        ):
            return simulator
        start = (start + target) // 2


def _scheme(simulator: Simulator, material: MaterialTable) -> Discretization:
    """Return an accurate scheme, or raise: `BreakdownError` if the model itself diverges."""
    try:
        return shorter_steps(simulator.resolve(material, SCHEME_TOLERANCE, MAX_WORK))
    except SolverError as error:
        scheme = shorter_steps(simulator.first_scheme(material))
        if scheme.work <= MAX_WORK and scheme.steps.max() <= MAX_STEPS:
            initial = simulator.start(scheme.basis, material)
            if not np.isfinite(simulator.propagator(scheme, material).run(initial)).all():
                raise BreakdownError from error
        raise


def _forecast_error(
    simulator: Simulator, material: MaterialTable, errors: Array | None
) -> ForecastError:
    data, start, target = simulator.data, simulator.frames[0], simulator.frames[-1]
    scheme = _scheme(simulator, material)
    initial, basis = simulator.start(scheme.basis, material), scheme.basis
    zone_frames, chain = None, data.camera.chain
    if data.camera.limits and len(simulator.frames) > 2:
        initial, zone_frames = unclipped_start(simulator, scheme, material)
    propagator = simulator.propagator(scheme, material, zone_frames)
    observation = ObservationOperator(simulator, basis, material)
    states = plain = propagator.run(initial).astype(float)
    if errors is not None:
        propagator.run(initial, record=True)
        still, truncation = np.zeros((len(errors), *basis.shape)), simulator.truncation(scheme, 0)
        states = plain + np.tensordot(errors, propagator.tangent(still, truncation=truncation), 1)
    core = basis.squared_wavenumbers <= data.scales.core_band**2
    if not np.isfinite(states).all():
        raise BreakdownError
    linear = observation.linearized(chain, states)
    if motion_link := chain.get(Motion.name):  # The shift of a held-out frame was not fitted.
        effects = linear.of_output(motion_link, linear.frame_derivatives(motion_link))
        effects[:, 0] = 0
        linear.nuisance = NuisanceProjection.of([effects.swapaxes(0, 1)])

    def power(residual: Array) -> float:
        """Return the last frame's sum of squares, in the modes that carry the pattern."""
        return float(np.sum(residual[-1][core] ** 2))

    frames = np.array([basis.adopt(data.recorded(index)) for index in simulator.frames])
    motion = power(linear.of_prepared(frames[0] - frames))
    # Neither the target's noise nor the start's, which is carried along, is the model's fault.
    # On small frames, several draws of the noise are averaged, to sample about 300 modes.
    draws = int(np.clip(300 // core.sum(), 1, 8))
    noises = np.random.default_rng(0).standard_normal((draws, *basis.shape))
    noises *= np.sqrt(data.mode_noise) / material.half_range
    noises *= observation.seen
    allowed = sum(power(weigh(basis, simulator.compared(basis), noise[None])) for noise in noises)
    if data.noisy:
        gains = low_pass(basis.squared_wavenumbers, max(data.cutoffs[start], data.scales.core_band))
        gains *= 1 if data.sharpening is None else basis.adopt(data.sharpening)
        pushes = noises + basis.adopt(_stripes(data, draws)) / material.half_range
        carried = (propagator.run(initial + gains * push) - plain for push in pushes)
        # A model that amplifies noise beyond the whole change predicts nothing.
        allowed += min(2 * sum(power(linear.apply(x)) for x in carried), draws * motion / 2)
    allowed *= (1 + NOISE_Z_SCORE * np.sqrt(2 / core.sum())) / draws
    beyond_noise = max(power(linear.projected(observation.residual(chain, states))) - allowed, 0)
    unexplained = beyond_noise / (motion + TINY)
    if not np.isfinite([allowed, unexplained]).all():
        raise BreakdownError

    simulated, frame = observation.picture(states[-1], target), data.series.frame(target)
    simulated, frame = np.where(np.isnan(simulated + frame), np.nan, [simulated, frame])
    begin, end = simulator.times[[0, -1]].tolist()
    forecast = Forecast(begin, end, data.series.length, thinned(frame), thinned(simulated))
    misfit, change = (np.nanmean((x - frame) ** 2) for x in (simulated, data.series.frame(start)))
    return ForecastError(forecast, float(misfit), float(change), unexplained)


def _stripes(data: PreparedSeries, draws: int) -> Array:
    """Return modes of random stripes, as large as those of the scan lines, or zeros without any.

    The repair cannot tell broad stripes from the pattern, so those stay in a forecast's start.
    """
    shape = data.basis.grid_shape
    if not (lines := data.acquisition.repairs.scan_lines):
        return np.zeros((draws, *data.basis.shape))
    levels = np.random.default_rng(1).normal(0, lines.deviation, (draws, shape[1 - lines.axis]))
    return data.basis.analyse(np.expand_dims(levels, 1 + lines.axis) + np.zeros(shape))
