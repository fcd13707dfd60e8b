"""The verdict on a fit: does its model predict frames that it has not seen?"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import SolverError
from ...grid import TINY, Array, Mask
from ...parallel import divide
from ...results import MOBILITY_FLOOR, NEGATIVE_SHARE, Curve, Verdict
from ..data.prepared import PreparedSeries
from ..estimates import CurveEstimate
from ..policy import Policy
from ..problem import InverseProblem
from ..spectral.filters import low_pass
from ..spectral.material import MaterialTable
from .forecasts import BreakdownError, ForecastError, try_forecast
from .noisy_forecasts import noisy_trials
from .replays import replay_runs

REPORTED_FORECASTS = 4  # The verdict keeps this many forecasts for the report's figures.
FINDINGS = {
    "good": "The model predicts the frames well.",
    "fair": "The model predicts the frames only roughly.",
    "poor": "The model fails to predict the frames.",
}
UNFINISHED = "The model predicts the frames, but the fit did not come to its end."
INCOMPLETE = "The model follows the frames, but lacks something that shows in them."


def unjudged(problem: InverseProblem) -> Verdict:
    noise = float(np.sqrt(np.mean([data.noise.deviation**2 for data in problem.runs])))
    return Verdict("unchecked", "The model has not yet been checked against the frames.", noise)


def judge(
    problem: InverseProblem, curves: list[Curve], determined: Mask, estimate: CurveEstimate
) -> tuple[Verdict, float]:
    """Grade the model by forecasts of the held-out frames, or else of frames it was fitted to.

    If no forecast can be made, the grade is "unchecked". But it is "poor" if the method found no
    model, or if too little of the range is `determined`. `curves` holds b, f′ and the further rows
    of the estimate. Also return the unexplained share of the change, or 0 if none was measured.
    """
    mobility, curvature, *further = curves
    noise, policy = unjudged(problem).noise, problem.options.policy
    if problem.at_rest:
        return _judge_equilibrium(problem, curvature, noise), 0.0
    negative = np.mean(mobility.value < 0)
    if negative >= NEGATIVE_SHARE or mobility.value.max() <= 0:
        fault = f"negative on {negative:.0%} of the range of φ" if negative else "zero"
        text = f"The fitted mobility is {fault}, so the model cannot be simulated."
        return Verdict("poor", text, noise), 0.0
    floor = MOBILITY_FLOOR * mobility.value.max()
    material = MaterialTable.tabulate(
        problem.interval,
        problem.options.gamma,
        lambda s: np.array([mobility(s).clip(floor), curvature(s), *(x(s) for x in further)]),
        estimate.rows,
    )
    thermal, targets = estimate.thermal, _targets(problem)
    if thermal:
        noise = float(np.sqrt(np.mean(np.square(thermal.noises))))
        outcomes = noisy_trials(problem, targets, material, thermal)
    else:
        task = partial(problem.options.progress, "Checking the fit")
        outcomes = divide(
            problem.options.comm,
            lambda x: try_forecast(*x, material, estimate.solver_errors),
            targets,
            task,
        )
    trials = sorted(
        (x for x in outcomes if isinstance(x, ForecastError)), key=lambda x: x.forecast.time
    )
    errors = [one for one in outcomes if isinstance(one, SolverError)]
    if trials:
        verdict, unexplained = _verdict(
            trials, errors, noise, any(problem.held_out), bool(thermal), policy
        )
        if thermal:
            return _by_spectrum(verdict, thermal.mismatch, policy), unexplained
        verdict = _by_own_equation(verdict, estimate.equation_error, policy)
        if verdict.grade == "good" and estimate.no_model and not determined.any():
            text = (
                "No model was found, and the frames change too little beyond the noise to try one."
            )
            return Verdict("poor", text, noise), 0.0
        verdict = so_far(verdict) if estimate.unfinished else verdict
        unexplained = min(unexplained, estimate.equation_error or np.inf)
        return replace(verdict, replays=replay_runs(problem, material)), unexplained
    if any(isinstance(one, BreakdownError) for one in errors):
        text = "No frame could be predicted: a simulation of the fitted model broke down."
        return Verdict("poor", text, noise), 0.0
    reason = f"with the fitted curves, {errors[0]}" if errors else "no frame is left to predict"
    if estimate.no_model:
        finding = "No model was found that follows the frames"
    elif (share := determined.sum() / max(len(determined), 1)) < policy.min_identified_share:
        finding = f"No model was found: the curves are undetermined on {1 - share:.0%} of the range"
    else:
        return Verdict("unchecked", f"The model could not be checked: {reason}.", noise), 0.0
    return Verdict("poor", f"{finding}. Nor could a forecast be made: {reason}.", noise), 0.0


def _targets(problem: InverseProblem) -> list[tuple[PreparedSeries, int]]:
    held_out = any(problem.held_out)
    targets = [
        (data, frame)
        for data, frames in zip(problem.runs, problem.held_out, strict=True)
        for frame in (frames if held_out else data.test_frames or [len(data) - 1])
        if frame > data.first
    ]
    return targets[::2] + targets[1::2]  # Early frames cost more, so ranks get some of each.


def _verdict(
    trials: list[ForecastError],
    errors: list[SolverError],
    noise: float,
    held_out: bool,
    thermal: bool,
    policy: Policy,
) -> tuple[Verdict, float]:
    """Return the verdict on the forecasts, and the share of the change that is unexplained.

    A forecast that broke down counts as wholly unexplained. A forecast that could not be attempted
    is left out.
    """
    broken = sum(isinstance(one, BreakdownError) for one in errors)
    untried = [str(one) for one in errors if not isinstance(one, BreakdownError)]
    misfit, change = np.sqrt(np.mean([(x.misfit, x.change) for x in trials], axis=0)).tolist()
    unexplained = float(np.sqrt(np.mean([one.unexplained for one in trials] + [1] * broken)))
    grade = _grade(unexplained, policy)
    frames = "that were kept out of the fit" if held_out else "that it was fitted to"
    share = f"{unexplained:.0%} of that change is un" if unexplained < 1 else "none of it is "
    randomness = "the noise and its own fluctuations" if thermal else "the noise"
    summary = (
        f"{FINDINGS[grade]} On frames {frames}, its misfit is {misfit:.2g}, beside noise of "
        f"{noise:.2g} and a change of {change:.2g} between the frames; beyond {randomness}, "
        f"{share}explained."
    )
    count = len(trials) + len(errors)
    if broken:
        summary += f" That counts {broken} of {count} forecasts, which broke down, as unexplained."
    if untried:
        summary += (
            f" This rests on {count - len(untried)} of {count} forecasts. For the rest, "
            f"{'; or '.join(dict.fromkeys(untried))}."
        )
    forecasts = tuple(one.forecast for one in trials[-REPORTED_FORECASTS:])
    return Verdict(grade, summary, noise, misfit, change, held_out, forecasts), unexplained


def _by_spectrum(verdict: Verdict, mismatch: float, policy: Policy) -> Verdict:
    """Lower the grade if the fluctuations' spectrum is off, as too large ones excuse any misfit."""
    if mismatch < policy.good_thermal_mismatch:
        return verdict
    finding = f" Wave by wave, the variance of the fluctuations is {mismatch:.0%} off the model's."
    return at_best_fair(replace(verdict, summary=verdict.summary + finding))


def with_lack_of_fit(verdict: Verdict, bias: float, policy: Policy) -> Verdict:
    """Tell of the relative `bias` that the bands include. A large one lowers the grade."""
    if not bias or verdict.grade in ("poor", "unchecked"):
        return verdict
    finding = f" Parts of the movie disagree, so the bands allow for a bias of {bias:.1%}."
    verdict = replace(verdict, summary=verdict.summary + finding, lack_of_fit=bias)
    return at_best_fair(verdict) if bias > policy.good_bias else verdict


def at_best_fair(verdict: Verdict) -> Verdict:
    """Return the verdict on a model that is known to lack something."""
    if verdict.grade != "good":
        return verdict
    summary = verdict.summary.replace(FINDINGS["good"], INCOMPLETE)
    return replace(verdict, grade="fair", summary=summary)


def so_far(verdict: Verdict) -> Verdict:
    """Return the verdict on a fit that has not ended. Wrong curves can predict well."""
    if verdict.grade != "good":
        return verdict
    return replace(
        verdict, grade="fair", summary=verdict.summary.replace(FINDINGS["good"], UNFINISHED)
    )


def _by_own_equation(verdict: Verdict, error: float | None, policy: Policy) -> Verdict:
    """Raise the grade to good if the discrete equation of the frames' solver fits them well.

    A forecast lacks that solver's discretization errors, and so can miss although the model is
    right.
    """
    if error is None or verdict.grade == "good" or _grade(error, policy) != "good":
        return verdict
    summary = (
        f"{FINDINGS['good']} On frames that were kept out of the fit, the equation "
        f"of the solver that made them misses {error:.1%} of the change. A simulation without that "
        f"solver's errors has a misfit of {verdict.misfit:.2g}, beside a change of "
        f"{verdict.change:.2g} between the frames."
    )
    return replace(verdict, grade="good", summary=summary)


def _grade(unexplained: float, policy: Policy) -> str:
    return (
        "good"
        if unexplained < policy.good_share
        else "fair"
        if unexplained < policy.fair_share
        else "poor"
    )


def _judge_equilibrium(problem: InverseProblem, curvature: Curve, noise: float) -> Verdict:
    """Grade an equilibrium, where μ is uniform, by the variation of μ over that of γΔφ."""
    slope, remains, terms = curvature.law.integral(problem.interval[0]), 0.0, 0.0
    for data in problem.runs:
        modes = data.smooth(len(data) - 1, basis := data.working_basis)
        bending = problem.options.gamma * basis.squared_wavenumbers * modes
        remains += _smooth_variance(data, bending + basis.analyse(slope(basis.synthesise(modes))))
        terms += _smooth_variance(data, bending)
    share = float(np.sqrt(remains / (terms + TINY)))
    summary = (
        "The frames were taken as an equilibrium, where the chemical potential is uniform. With "
        f"the fitted f′ it varies by {share:.0%} of its interface term."
    )
    return Verdict(_grade(share, problem.options.policy), summary, noise)


def _smooth_variance(data: PreparedSeries, modes: Array) -> float:
    basis, weight = data.working_basis, data.working_interior
    field = basis.synthesise(modes * low_pass(basis.squared_wavenumbers, data.scales.core_band / 2))
    return np.average((field - np.average(field, weights=weight)) ** 2, weights=weight)
