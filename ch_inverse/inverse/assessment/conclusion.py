"""From a method's estimate to the fit that a user gets: bands, F, observability and the verdict."""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_simpson

from ...fit import Fit
from ...functions.laws import FormulaLaw
from ...grid import Array, Mask, Units
from ...results import QUANTILES_95, Curve, Observability
from ..estimates import CurveEstimate
from ..problem import InverseProblem
from ..terms.term import CURVATURE, MOBILITY
from .advice import doubts, what_to_try
from .observability import measure_observability, observable
from .properties import derive_properties
from .verdict import judge

WIDEST_BAND = 0.35  # The half-width, relative to a function's size, up to which it is identified.
PROPERTY_DRAWS = 400  # Each costs a common tangent, and these give a standard error to 5%.
MOST_PADDING = 50  # The entries added at each end of the table, however far the noise goes.
PADDING_DOUBT = 5  # There, log b and log f′ err by this times the distance, in units of the range.
RANGE_SLACK = 0.01  # A method's table may exceed the smoothed frames' range by this share.


def assess(problem: InverseProblem, estimate: CurveEstimate, method: str, units: Units) -> Fit:
    """Return the fit, where `method` is the one that the user asked for."""
    options, runs = problem.options, problem.runs
    s, samples, supported = _over_raw_range(problem, estimate)
    mobilities, curvatures = samples.swapaxes(0, 1)
    if problem.at_rest and options.mobility is None:
        mobilities = mobilities[:1]  # b = 1 only stands in, so that neither it nor c has a band.
    anchor = float(np.mean([data.scan.means.mean() for data in runs]))
    mobility, curvature = _curve(s, mobilities), _curve(s, curvatures)
    seen = measure_observability(runs, problem.interval, lambda s: curvature(s) / options.gamma)
    identified = supported & _determined(problem, seen, [mobility, curvature])
    verdict = judge(problem, mobility, curvature, identified[supported], estimate.no_model)
    verdict = replace(verdict, advice=what_to_try(problem, verdict.grade, method))
    warnings = [*filter(None, [verdict.advice]), *problem.warnings, *estimate.warnings]
    if verdict.grade != "poor":
        warnings += doubts(problem, curvature.value[supported], identified[supported])
    if not options.gamma_known:
        warnings.append(
            "γ was not given, and the data cannot tell it: γ = 1 is used, so the mobility stands "
            "for γb, and the potential for F/γ. Give --gamma to separate them."
        )
    draws = curvatures[1 : 1 + PROPERTY_DRAWS] if len(curvatures) > 1 else None
    laws = {"mobility": options.mobility, "potential": options.potential}
    held_out = zip(runs, problem.held_out, strict=True)
    return Fit(
        gamma=options.gamma,
        gamma_known=options.gamma_known,
        method=estimate.method,
        mobility=mobility,
        potential_curvature=curvature,
        potential=_curve(s, _twice_integrated(s, curvatures, anchor)),
        interdiffusion=_curve(s, mobilities * curvatures[: len(mobilities)]),
        gauge=f"F and F′ are zero at s = {anchor:.6g}, the mean of φ. The data leave both free.",
        identified=identified,
        warnings=tuple(dict.fromkeys(warnings)),
        given={name: str(law) for name, law in laws.items() if isinstance(law, FormulaLaw)},
        constants=estimate.constants,
        properties=derive_properties(s, options.gamma, curvature.value, draws, identified),
        regularization=estimate.regularization,
        observability=seen,
        verdict=verdict,
        equilibrium=problem.at_rest,
        units=units,
        camera=estimate.camera,
        settings={
            "runs": [data.series.name for data in runs],
            "frames": [len(data) for data in runs],
            "shape": [list(data.series.shape) for data in runs],
            "length": [list(data.series.length) for data in runs],
            "boundary": [list(data.series.boundary) for data in runs],
            "times": [data.times[[0, -1]].tolist() for data in runs],
            "held_out_times": [data.times[frames].tolist() for data, frames in held_out],
            "noise": [data.noise.deviation for data in runs],
            "reader_notes": [note for data in runs for note in data.series.notes],
            "equilibrium": problem.at_rest,
            "ranks": options.comm.size,
            **estimate.settings,
        },
    ).vouched()


def _curve(s: Array, samples: Array) -> Curve:
    """Return the first sample, with a band from the others, if there are any."""
    value, draws = samples[0].copy(), samples[1:]
    if not len(draws):
        return Curve(s, value)
    lower, upper = np.quantile(draws, QUANTILES_95, axis=0)
    return Curve(s, value, np.minimum(lower, value), np.maximum(upper, value))


def _over_raw_range(problem: InverseProblem, estimate: CurveEstimate) -> tuple[Array, Array, Mask]:
    """Return s, the curves and then their draws as [sample, 2, s], and where they are supported.

    The table is continued, constant and unsupported, to the values that only noise reaches.
    """
    s, draws = estimate.s, () if estimate.draws is None else estimate.draws
    samples = np.array([(estimate.mobility, estimate.potential_curvature), *draws])
    if problem.at_rest and problem.options.mobility:
        samples[:, MOBILITY] = problem.options.mobility(s)
    lows, highs = np.transpose([data.scan.range for data in problem.runs])
    gaps, step = np.array([s[0] - lows.min(), highs.max() - s[-1]]), np.ptp(s) / (len(s) - 1)
    if gaps.max() < step / 2:
        return np.r_[min(*lows, s[0]), s[1:-1], max(*highs, s[-1])], samples, estimate.supported
    counts = np.ceil(gaps / step).clip(0, MOST_PADDING).astype(int)
    below, above = (step * np.arange(1, count + 1) for count in counts)
    beyond = np.r_[below[::-1], 0 * s, above] / np.ptp(s)
    samples = np.pad(samples, [(0, 0), (0, 0), counts], "edge")
    chance = np.random.default_rng(3).standard_normal(samples[1:, :, :1].shape)
    samples[1:] *= np.exp(PADDING_DOUBT * beyond * chance)
    return np.r_[s[0] - below[::-1], s, s[-1] + above], samples, np.pad(estimate.supported, counts)


def _twice_integrated(s: Array, curvatures: Array, anchor: float) -> Array:
    """Return F from f′ along the last axis, with F and F′ zero at `anchor`."""
    place = np.interp(anchor, s, np.arange(len(s)))
    below = min(int(place), len(s) - 2)
    values = curvatures
    for _ in range(2):
        values = cumulative_simpson(values, x=s, initial=0)
        ends = values[..., below : below + 2]
        values = values - ends @ np.array([[1 + below - place], [place - below]])
    return values


def _determined(problem: InverseProblem, seen: Observability, curves: list[Curve]) -> Mask:
    """Return where the unknown functions are observable and their bands are of some use."""
    s, slack = curves[0].s, RANGE_SLACK * np.ptp(curves[0].s)
    unknown = observable(seen, MOBILITY not in problem.laws, CURVATURE not in problem.laws)
    result = np.interp(s, seen.s, unknown) >= 0.5
    result &= (s >= seen.s[0] - slack) & (s <= seen.s[-1] + slack)
    for curve in curves:
        if curve.lower is not None and curve.upper is not None:
            size = np.maximum(np.sqrt(np.mean(curve.value**2)), np.abs(curve.value))
            result &= curve.upper - curve.lower <= 2 * WIDEST_BAND * size
    return result
