"""The thermal method: b, f′, kT and the camera, from the forecast of each frame from the last."""

from dataclasses import replace

from ...candidates import camera_candidates
from ...inference.budget import WorkBudget
from ...inference.stepwise import fit_stepwise
from ...inference.stops import Status, Stop
from ...inference.unknowns import Unknowns
from ...problem import InverseProblem
from ...solution import Attempt
from .equipartition import ShortWaves
from .forecast import HeatBath
from .thermal_fit import MAX_SAMPLES, USUAL_ITERATIONS, ThermalFit

DEGREE = 8  # The degree of the series. Fluctuations hide what more terms would show.
# The search for a start, and for the camera's faults, takes this share of the samples, but no fewer
# than `MIN_ROUGH_SAMPLES`.
ROUGH_SHARE, MIN_ROUGH_SAMPLES = 0.1, 1e5


def fit_innovations(problem: InverseProblem, start: Unknowns) -> Attempt:
    """Fit with each stencil that is possible, and select terms on the best of them. Collective."""
    options = problem.options
    budget = WorkBudget.for_samples(options, problem.samples)
    start = start.without({block.key for block in start.optional}).with_degree(DEGREE)
    start = start.with_blocks(camera_candidates(problem).present)
    possible = [data.once(ShortWaves).baths() for data in problem.runs]
    likeliest = [own[0].bath for own in possible]
    stencil_count = max(sum(one.allows for one in own) for own in possible)
    seconds = ThermalFit(problem, start, likeliest, budget).seconds()
    options.monitor.expect("Fitting the fluctuations", USUAL_ITERATIONS * stencil_count * seconds)
    rough, stop = _rough_fit(problem, start, likeliest, budget)
    if stop.status is Status.OUT_OF_TIME:
        return Attempt(rough.solution(), stop)
    if stop.status is Status.NO_MODEL and stencil_count == 1:
        return Attempt(None, stop)
    if stop.done:  # Otherwise all intervals, or another stencil, may still succeed.
        start = rough.unknowns
        possible = [
            [one._replace(bath=replace(bath, stencil=one.bath.stencil)) for one in own]
            for own, bath in zip(possible, rough.baths, strict=True)
        ]
    fits, stops = list[ThermalFit](), list[Stop]()
    for choice in range(max(map(len, possible))):
        baths, allowed = zip(*(own[min(choice, len(own) - 1)] for own in possible), strict=True)
        # Noise that is made in another way than the model's tells nothing of the stencil.
        trusted = any(x.iterate.mismatch < options.policy.close_thermal_mismatch for x in fits)
        if choice and not any(allowed) and (trusted or not fits):
            break
        fit = ThermalFit(problem, start, list(baths), budget)
        stops.append(fit.descend())
        fits += [fit] * stops[-1].done
        if stops[-1].status is Status.OUT_OF_TIME:
            best = min(fits, key=lambda one: one.deviance, default=fit)
            return Attempt(best.solution(), stops[-1])
    if not fits:
        return Attempt(None, stops[0])
    fit = min(fits, key=lambda one: one.deviance)
    names = " and ".join(dict.fromkeys(bath.stencil.name for bath in fit.baths))
    options.monitor.record(
        f"simulated the fluctuations with the stencil '{names}'",
        f"It has the smallest innovations of the {len(fits)} that were tried.",
        deviance=fit.deviance,
    )
    if not (stop := fit_stepwise(fit, options.policy)).done or not (stop := fit.descend()).done:
        return Attempt(fit.solution() if stop.status is Status.OUT_OF_TIME else None, stop)
    return Attempt(fit.solution(), None)


def _rough_fit(
    problem: InverseProblem, start: Unknowns, baths: list[HeatBath], budget: WorkBudget
) -> tuple[ThermalFit, Stop]:
    """Find approximate curves and the camera's faults, from a few intervals if there are many.

    The first tests do not wait for convergence. Without a strong fault of the camera, the curves
    would go far astray to imitate it.
    """
    policy = problem.options.policy
    few = max(ROUGH_SHARE * min(problem.samples, MAX_SAMPLES), MIN_ROUGH_SAMPLES)
    long = problem.samples > 2 * few
    fit = ThermalFit(problem, start, baths, budget, few if long else MAX_SAMPLES)
    if not (stop := fit.approach()).done:
        return fit, stop
    return fit, fit_stepwise(fit, policy) if long else stop
