"""The verdict on a fit: does its model predict frames that it has not seen?"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import SolverError
from ...grid import TINY, Array
from ...parallel import divide
from ...results import MOBILITY_FLOOR, Curve, Forecast, Verdict
from ..comparison.observation import Observation
from ..comparison.simulator import Simulator, shorter_steps
from ..data.prepared import PreparedSeries
from ..problem import InverseProblem
from ..spectral.filters import low_pass
from ..spectral.propagator import MaterialTable

GOOD, FAIR = 0.06, 0.25  # The share of the change between frames that may stay unexplained.
NEGATIVE_SHARE = 0.1  # b may be negative on less of its range than this, as at its very ends.
REACH_OVER_NOISE = 15  # A forecast spans this many times the noise, so that `GOOD` can show,
LEAST_REACH = 0.1  # and at least this share of the spread of φ.
SCHEME_ERROR = 0.02  # Of its simulation, relative to the change. One more refinement halves that.
MOST_WORK = 6e8  # For one forecast, which is shortened
REFINEMENTS = 10  # until it can afford this many times the work of its first scheme.
CARRIED_MODES = 300  # The noise that it carries along is drawn until it fills this many modes,
MOST_DRAWS = 8  # or this often.
CHANCE = 4  # The standard deviations by which noise may exceed its mean power.
KEPT_FORECASTS = 4  # For the report, which needs no more,
DISPLAY_SIZES = (1024, 128)  # nor more samples along a line, and along each side of a plane.


@dataclass(frozen=True)
class _Trial:
    """One forecast, with mean squares over all samples, and the share that is beyond noise."""

    forecast: Forecast
    misfit: float
    change: float
    unexplained: float


def judge(problem: InverseProblem, mobility: Curve, curvature: Curve) -> Verdict:
    """Simulate the fitted model towards the held-out frames, or else towards frames it has seen."""
    options = problem.options
    noise = float(np.sqrt(np.mean([data.noise.deviation**2 for data in problem.runs])))
    if problem.at_rest:
        return _judge_equilibrium(problem, curvature, noise)
    if np.quantile(mobility.value, NEGATIVE_SHARE) <= 0:
        text = "The fitted mobility is negative, so the model cannot be simulated. Do not use it."
        return Verdict("poor", text, noise)
    floor = MOBILITY_FLOOR * mobility.value.max()
    material = MaterialTable.tabulate(
        problem.interval, options.gamma, lambda s: np.array([mobility(s).clip(floor), curvature(s)])
    )
    held_out = any(problem.held_out)
    targets = [
        (data, frame)
        for data, frames in zip(problem.runs, problem.held_out, strict=True)
        for frame in (frames if held_out else data.test_frames or [len(data) - 1])
        if frame > data.first
    ]

    def attempt(target: tuple[PreparedSeries, int]) -> _Trial | SolverError:
        try:
            return _trial(_simulator(*target, material), material)
        except SolverError as error:
            return error

    targets = targets[::2] + targets[1::2]  # Early frames cost more, so ranks get some of each.
    outcomes = divide(options.comm, attempt, targets, partial(options.progress, "Checking the fit"))
    trials = sorted((x for x in outcomes if isinstance(x, _Trial)), key=lambda x: x.forecast.time)
    failures = [str(one) for one in outcomes if isinstance(one, SolverError)]
    if not trials:
        reason = failures[0] if failures else "there is only one frame"
        return Verdict("unchecked", f"The model was not checked: {reason}.", noise)
    return _verdict(trials, failures, noise, held_out)


def _verdict(trials: list[_Trial], failures: list[str], noise: float, held_out: bool) -> Verdict:
    squares = [(one.misfit, one.change, one.unexplained) for one in trials]
    misfit, change, unexplained = np.sqrt(np.mean(squares, axis=0)).tolist()
    grade = _grade(unexplained)
    frames = "frames that it was not fitted to" if held_out else "the frames it was fitted to"
    finding = {
        "good": f"The model predicts {frames} well.",
        "fair": f"The model predicts {frames} only roughly.",
        "poor": f"The model fails to predict {frames}. Do not rely on it.",
    }[grade]
    summary = (
        f"{finding} Its misfit is {misfit:.2g}, beside noise of {noise:.2g} and a change of "
        f"{change:.2g} between the frames; beyond the noise, {min(unexplained, 1):.0%} of that "
        "change is unexplained."
    )
    if failures:
        summary += (
            f" This rests on {len(trials)} of {len(trials) + len(failures)} forecasts. For the "
            f"rest, {'; or '.join(dict.fromkeys(failures))}."
        )
    forecasts = tuple(one.forecast for one in trials[-KEPT_FORECASTS:])
    return Verdict(grade, summary, noise, misfit, change, held_out, forecasts)


def _grade(unexplained: float) -> str:
    return "good" if unexplained < GOOD else "fair" if unexplained < FAIR else "poor"


def _simulator(data: PreparedSeries, target: int, material: MaterialTable) -> Simulator:
    """Start far enough before `target` for the change to be clear, if that is not too costly."""
    path = data.trajectory
    reach = max(REACH_OVER_NOISE * np.sqrt(path.noise), LEAST_REACH * data.scales.spread)
    earliest = max(target - 1 - len(data) // 2, data.first)
    starts = range(target - 1, earliest - 1, -1)
    start = next((one for one in starts if path.distance(one, target) > reach), earliest)
    while True:
        frames: Sequence[int] = (start, target) if data.grid.closed else range(start, target + 1)
        simulator = Simulator(data, frames)
        if start == target - 1 or simulator.first_scheme(material).work < MOST_WORK / REFINEMENTS:
            return simulator
        start = (start + target) // 2


def _trial(simulator: Simulator, material: MaterialTable) -> _Trial:
    data, start, target = simulator.data, simulator.frames[0], simulator.frames[-1]
    scheme = shorter_steps(simulator.resolve(material, SCHEME_ERROR, MOST_WORK))
    propagator, basis = simulator.propagator(scheme, material), scheme.basis
    initial, observation = simulator.start(basis, material), Observation(simulator, basis, material)
    states = propagator.run(initial).astype(float)
    if not np.isfinite(states).all():
        raise SolverError("its simulation broke down")
    core, times = basis.squared_wavenumbers <= data.scales.core_band**2, np.ones_like(states)

    def power(residual: Array) -> float:
        """Return the last frame's part, in the modes that carry the pattern."""
        return float(np.sum(residual[-1][core] ** 2))

    # Neither the target's noise nor the start's, which is carried along, is the model's fault.
    draws = int(np.clip(CARRIED_MODES // core.sum(), 1, MOST_DRAWS))
    noises = np.random.default_rng(0).standard_normal((draws, *basis.shape))
    noises *= np.sqrt(data.trajectory.mode_noise) / material.half_range
    allowed = sum(power(observation.apply(noise * times)) for noise in noises)
    if data.noisy:
        gains = low_pass(basis.squared_wavenumbers, max(data.cutoffs[start], data.scales.core_band))
        carried = (propagator.run(initial + gains * noise) - states for noise in noises)
        allowed += 2 * sum(power(observation.apply(one)) for one in carried)
    allowed *= (1 + CHANCE * np.sqrt(2 / core.sum())) / draws
    beyond_noise = max(power(observation.residual(states)) - allowed, 0)
    unexplained = beyond_noise / (power(observation.residual(observation.frames[0] * times)) + TINY)

    simulated, frame = observation.picture(states[-1]), data.series.frame(target)
    simulated, frame = np.where(np.isnan(simulated + frame), np.nan, [simulated, frame])
    begin, end = simulator.times[[0, -1]].tolist()
    forecast = Forecast(begin, end, data.series.length[:2], _shown(frame), _shown(simulated))
    misfit, change = (np.nanmean((x - frame) ** 2) for x in (simulated, data.series.frame(start)))
    return _Trial(forecast, float(misfit), float(change), unexplained)


def _shown(field: Array) -> Array:
    field = field[..., field.shape[-1] // 2] if field.ndim == 3 else field
    most = DISPLAY_SIZES[field.ndim - 1]
    return field[tuple(slice(None, None, -(-size // most)) for size in field.shape)].copy()


def _judge_equilibrium(problem: InverseProblem, curvature: Curve, noise: float) -> Verdict:
    """At an equilibrium μ is uniform: compare what remains of it with its interface term."""
    slope, remains, terms = curvature.law.integral(problem.interval[0]), 0.0, 0.0
    for data in problem.runs:
        modes = data.smooth(len(data) - 1, basis := data.working_basis)
        bending = problem.options.gamma * basis.squared_wavenumbers * modes
        remains += _smooth_variance(data, bending + basis.analyse(slope(basis.synthesise(modes))))
        terms += _smooth_variance(data, bending)
    share = float(np.sqrt(remains / terms))
    summary = (
        f"An equilibrium has no motion to predict. With the fitted f′, the chemical potential "
        f"varies by {share:.0%} of its interface term, and at equilibrium it is uniform."
    )
    return Verdict(_grade(share), summary, noise)


def _smooth_variance(data: PreparedSeries, modes: Array) -> float:
    basis, weight = data.working_basis, data.working_interior
    field = basis.synthesise(modes * low_pass(basis.squared_wavenumbers, data.scales.core_band / 2))
    return np.average((field - np.average(field, weights=weight)) ** 2, weights=weight)
