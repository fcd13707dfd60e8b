"""The stage "double well": a constant mobility and a symmetric double well, in place of curves."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from ...errors import InputError
from ...functions.laws import as_law
from ...grid import Array
from ...results import Curve, DoubleWell, Quantity
from ..estimates import MIDDLE, CurveEstimate
from ..problem import InverseProblem
from ..rows import CURVATURE, MOBILITY
from ..solution import Failure
from ..validation.properties import MAX_BINODAL_REACH, MIN_DRAW_AGREEMENT, quantity_from_draws
from ..validation.verdict import judge
from .equation_error import weak_seconds
from .grey_scale import GreyScale
from .refit import refit
from .validation import Result

MIN_FRAMES = 3  # Two frames are fitted, and one is predicted.


@dataclass(frozen=True)
class DoubleWellFit:
    """The numbers of the model, each as its best value and then draws.

    Attributes:
        depth: −f′ midway between the wells.
        wells: [sample, 2]: the values of φ at the two minima.
        summary: The verdict on the model's forecasts.
    """

    mobility: Array
    depth: Array
    wells: Array
    summary: str

    def rescaled(self, scale: GreyScale) -> "DoubleWellFit":
        errors = scale.error * np.random.default_rng(5).standard_normal(self.wells.shape)
        errors[0] = 0
        return replace(self, wells=np.sort(scale.phases) + errors)

    def record(self, gamma: float) -> DoubleWell:
        (low, high), half = self.wells.T, np.diff(self.wells)[:, 0] / 2
        barrier = self.depth * half**2 / 4
        samples = {
            "mobility": self.mobility,
            "barrier": barrier,
            "binodal_low": low,
            "binodal_high": high,
            "interface_energy": 4 / 3 * half * np.sqrt(2 * gamma * barrier),
            "interface_width": half * np.sqrt(2 * gamma / barrier),
        }
        samples["interface_diffusion"] = (
            self.mobility * samples["interface_energy"] / (2 * half) ** 2
        )
        numbers = {
            name: quantity_from_draws(x, 0) if np.ptp(x) else Quantity(float(x[0]))
            for name, x in samples.items()
        }
        factors = "*".join(f"(s {'-+'[int(x < 0)]} {abs(x):.9g})^2" for x in self.wells[0])
        potential = f"{barrier[0] / half[0] ** 4:.9g}*{factors}"
        return DoubleWell(numbers, f"{self.mobility[0]:.9g}", potential, self.summary)


def try_double_well(result: Result) -> Result:
    """Add the few numbers of a double well, if the curves are not determined. Collective."""
    problem = result.first if result.fit.failed else result.fitted.problem
    options = problem.options
    if not _may_help(result, problem):
        return result
    options.monitor.begin("double well")
    if not options.monitor.has_time_for(weak_seconds(problem)):
        return result
    if not (well := fit_double_well(problem, result.fitted.curves)):
        if options.monitor.has_time_for(0):
            evidence = "Its numbers are not determined, or it does not predict the held-out frames."
            options.monitor.record("rejected a constant b with a double well", evidence)
        return result
    options.monitor.record("kept a constant b with a double well", well.summary)
    scale = GreyScale.of(options, well.wells) if options.phases else None
    return replace(
        result, well=(well.rescaled(scale) if scale else well).record(result.fit.gamma), scale=scale
    )


def _may_help(result: Result, problem: InverseProblem) -> bool:
    """Whether a double well is worth trying: not if even free curves cannot follow the frames."""
    options, fit = problem.options, result.fit
    if options.method not in ("auto", "refined") or problem.laws or options.further.terms:
        return False
    if result.identified_share >= options.policy.min_identified_share or result.has_other_physics:
        return False
    if fit.unconfirmed:  # The well's forecasts could not be made either.
        return False
    return fit.method == "refined" or not (fit.failed or _needs_refining(problem))


def fit_double_well(problem: InverseProblem, free: CurveEstimate) -> DoubleWellFit | None:
    """Return the double well if it is determined and predicts held-out frames. Collective.

    F is fitted as a general quartic, which is linear in its coefficients and so easy to fit. Up to
    a linear term, every quartic with two wells is a symmetric double well.
    """
    held_out = [
        frames or [len(data) - 1] * (len(data) - data.first >= MIN_FRAMES)
        for data, frames in zip(problem.runs, problem.held_out, strict=True)
    ]
    if not any(held_out):
        return None
    (low, high), size = problem.interval, np.median(np.abs(free.mobility))
    u, law = f"((s - ({(low + high) / 2!r}))/{(high - low) / 2!r})", f"{float(size)!r}*exp(m)"
    options = replace(
        problem.options.not_searching(),
        mobility=as_law(law, "mobility", constants=True),
        potential=as_law(f"p*{u}^2 + q*{u}^3 + r*{u}^4", "potential", constants=True),
        guesses=dict.fromkeys("mpqr", 0.0),
    )
    try:
        fitted = refit(replace(problem, options=options, held_out=held_out))
    except InputError:  # No constants were found for which the formulas resemble the free curves.
        return None
    if isinstance(fitted, Failure):
        return None
    problem, estimate = fitted
    if estimate.method != "refined" and _needs_refining(problem):
        return None
    if not (found := _numbers(estimate, options.policy.max_band_width)):
        return None
    curves = [Curve(estimate.s, values) for values in estimate.curves]
    verdict, _ = judge(problem, curves, estimate.supported, replace(estimate, no_model=False))
    misfit, change = (np.divide(x or 0, verdict.noise) for x in (verdict.misfit, verdict.change))
    if verdict.grade != "good" or change < options.policy.min_change_over_misfit * misfit:
        return None
    summary = (
        f"This model predicts frames that were kept out of its fit. Its misfit is {misfit:.3g} "
        f"times the noise, and the frames change by {change:.3g} times the noise. Other shapes of "
        "b and F may do as well, so its errors are not those of the true curves."
    )
    return replace(found, summary=summary)


def _needs_refining(problem: InverseProblem) -> bool:
    """Whether noise or a camera would bias the weak form beyond a double well's small errors."""
    return any(data.noisy or data.camera.distorts for data in problem.runs)


def _numbers(estimate: CurveEstimate, max_width: float) -> DoubleWellFit | None:
    """Return the double well's numbers, if the wells lie near the data and the errors are small."""
    s, draws = estimate.s, () if estimate.draws is None else estimate.draws
    samples = np.array([estimate.curves, *draws])[..., MIDDLE]
    middle, extent = s.mean(), np.ptp(s)
    level, slope, bend = polynomial.polyfit(
        (s[MIDDLE] - middle) / extent, samples[:, CURVATURE].T, 2
    )
    depth = slope**2 / bend / 4 - level
    exists = (bend > 0) & (depth > 0)
    if not exists[0] or exists.mean() < MIN_DRAW_AGREEMENT:
        return None
    centre, half = -(slope / bend / 2)[exists], np.sqrt(3 * (depth / bend)[exists])
    wells = middle + extent * np.c_[centre - half, centre + half]
    mobility, depth = samples[exists, MOBILITY].mean(axis=1), depth[exists]
    for x in (mobility, depth, half):
        number = quantity_from_draws(x, 0)
        if (number.upper or 0) - (number.lower or 0) > 2 * max_width * number.value:
            return None
    if max(s[0] - wells[0, 0], wells[0, 1] - s[-1]) > MAX_BINODAL_REACH * extent:
        return None
    return DoubleWellFit(mobility, depth, wells, "")
