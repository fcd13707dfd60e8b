"""The verdict on a fit: does its model predict frames that it has not seen?"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import SolverError
from ..grid import Array
from ..parallel import divide
from ..results import Curve, Forecast, Verdict
from .data.movie import Movie
from .data.noise import low_pass
from .propagator import Material
from .rollout import Rollout, shorter_steps
from .spectral import weigh
from .study import Study, hold_out

GOOD, FAIR = 0.06, 0.25  # The share of the change between frames that may stay unexplained.
MOST_WORK = 6e8
DISPLAY_SIZE = 128


@dataclass(frozen=True)
class _Trial:
    """One forecast, with mean squares over all samples and, beyond noise, over the smooth modes."""

    forecast: Forecast
    misfit: float
    change: float
    smooth_misfit: float
    smooth_change: float


def judge(study: Study, mobility: Curve, curvature: Curve) -> Verdict:
    """Simulate the fitted model towards the held-out frames, or else towards frames it has seen."""
    problem = study.problem
    noise = float(np.sqrt(np.mean([movie.noise**2 for movie in study.movies])))
    if study.resting:
        return _judge_equilibrium(study, curvature, noise)
    if np.quantile(mobility.value, 0.1) <= 0:
        summary = (
            "The fitted mobility is negative, so the model cannot be simulated. Do not use it."
        )
        return Verdict("poor", summary, noise)
    floor = 1e-3 * mobility.value.max()
    material = Material.tabulate(
        study.interval,
        problem.gamma,
        lambda s: np.array([np.maximum(mobility(s), floor), curvature(s)]),
    )
    held_out = any(study.held_out)
    targets = [
        (movie, frame)
        for movie, frames in zip(study.movies, study.held_out, strict=True)
        for frame in (frames if held_out else hold_out(movie) or [len(movie) - 1])
        if frame > movie.first
    ]

    def attempt(target: tuple[Movie, int]) -> _Trial | str:
        try:
            return _trial(*target, material)
        except SolverError as error:
            return str(error)

    targets = targets[::2] + targets[1::2]  # Early frames cost more, so ranks get some of each.
    outcomes = divide(problem.comm, attempt, targets, partial(problem.progress, "Checking the fit"))
    trials = [outcome for outcome in outcomes if isinstance(outcome, _Trial)]
    trials.sort(key=lambda one: one.forecast.time)
    if not trials:
        reason = outcomes[0] if outcomes else "there is only one frame"
        return Verdict("unchecked", f"The model was not checked: {reason}.", noise)
    misfit, change = np.sqrt(np.mean([(one.misfit, one.change) for one in trials], axis=0))
    shares = [one.smooth_misfit / (one.smooth_change + 1e-300) for one in trials]
    unexplained = float(np.sqrt(np.mean(shares)))
    grade = _grade(unexplained)
    finding = {
        "good": "The model predicts {} well.",
        "fair": "The model predicts {} only roughly.",
        "poor": "The model fails to predict {}. Do not rely on it.",
    }[grade].format(
        "frames that it was not fitted to" if held_out else "the frames it was fitted to"
    )
    summary = (
        f"{finding} Its misfit is {misfit:.2g}, beside noise of {noise:.2g} and a change of "
        f"{change:.2g} between the frames; beyond the noise, {min(unexplained, 1):.0%} of that "
        "change is unexplained."
    )
    forecasts = tuple(one.forecast for one in trials[-4:])
    return Verdict(grade, summary, noise, float(misfit), float(change), held_out, forecasts)


def _grade(unexplained: float) -> str:
    return "good" if unexplained < GOOD else "fair" if unexplained < FAIR else "poor"


def _trial(movie: Movie, target: int, material: Material) -> _Trial:
    pace = movie.pace
    reach = max(15 * np.sqrt(pace.noise), 0.1 * movie.spread)
    earliest = max(target - 1 - len(movie) // 2, movie.first)
    starts = range(target - 1, earliest - 1, -1)
    start = next((one for one in starts if pace.distance(one, target) > reach), earliest)
    while True:
        between = range(start, target + 1) if not movie.canvas.closed else (start, target)
        rollout = Rollout(movie, between)
        if start == target - 1 or rollout.first_scheme(material).work < MOST_WORK / 10:
            break
        start = (start + target) // 2
    scheme = shorter_steps(rollout.resolve(material, 0.02, MOST_WORK))
    propagator, basis = rollout.propagator(scheme, material), scheme.basis
    half, middle = float(np.ptp(material.interval)) / 2, float(np.mean(material.interval))
    initial = rollout.start(basis, material)
    final = propagator.run(initial)[-1].astype(float)
    if not np.isfinite(final).all():
        raise SolverError("its simulation broke down")
    weight, core = rollout.compared(basis), basis.squared_wavenumbers <= movie.core_band**2

    def power(modes: Array) -> float:
        return float(np.sum(weigh(basis, weight, half * modes)[..., core] ** 2))

    # The noise of the starting frame is carried along, and is no fault of the model.
    draws = int(np.clip(300 // core.sum(), 1, 8))  # Few modes make a single draw erratic.
    noises = np.random.default_rng(0).standard_normal((draws, *basis.shape))
    noises *= np.sqrt(movie.core_noise) / half
    carried = 0.0
    if movie.noisy:
        gains = low_pass(basis.squared_wavenumbers, max(movie.cutoffs[start], movie.core_band))
        ends = [propagator.run(initial + gains * noise)[-1] for noise in noises]
        carried = power(np.array(ends) - final) / draws
    before, after = (material.scaled(basis.adopt(movie.coefficients(i))) for i in (start, target))
    chance = 1 + 4 * np.sqrt(2 / core.sum())
    smooth_misfit = max(power(final - after) - chance * (power(noises) / draws + 2 * carried), 0)

    simulated = middle + half * movie.basis.synthesise(movie.basis.adopt(final))
    inside = rollout.compared(movie.basis)
    simulated = simulated if inside is None else np.where(inside > 0.5, simulated, np.nan)
    simulated, data = simulated[movie.canvas.window], movie.series.frame(target)
    simulated, data = (np.where(np.isnan(simulated + data), np.nan, x) for x in (simulated, data))
    forecast = Forecast(
        float(movie.times[start]),
        float(movie.times[target]),
        movie.series.length[:2],
        _for_display(data),
        _for_display(simulated),
    )
    misfit, change = (np.nanmean((x - data) ** 2) for x in (simulated, movie.series.frame(start)))
    return _Trial(forecast, float(misfit), float(change), smooth_misfit, power(after - before))


def _for_display(field: Array) -> Array:
    field = field[..., field.shape[-1] // 2] if field.ndim == 3 else field
    most = DISPLAY_SIZE if field.ndim == 2 else 8 * DISPLAY_SIZE
    return field[tuple(slice(None, None, -(-size // most)) for size in field.shape)].copy()


def _judge_equilibrium(study: Study, curvature: Curve, noise: float) -> Verdict:
    """At an equilibrium μ is uniform: compare what remains of it with its interface term."""
    slope, remains, terms = curvature.law.integral(study.interval[0]), 0.0, 0.0
    for movie in study.movies:
        basis, weight = movie.working_basis, movie.working_interior
        modes = movie.smooth(len(movie) - 1, basis)
        bending = study.problem.gamma * basis.squared_wavenumbers * modes
        chemical = bending + basis.analyse(slope(basis.synthesise(modes)))
        gains = low_pass(basis.squared_wavenumbers, movie.core_band / 2)
        for place, field in enumerate(basis.synthesise(gains * np.array([chemical, bending]))):
            square = np.average((field - np.average(field, weights=weight)) ** 2, weights=weight)
            remains, terms = remains + square * (place == 0), terms + square * (place == 1)
    share = float(np.sqrt(remains / terms))
    summary = (
        f"An equilibrium has no motion to predict. With the fitted f′, the chemical potential "
        f"varies by {share:.0%} of its interface term, and at equilibrium it is uniform."
    )
    return Verdict(_grade(share), summary, noise)
