"""From a method's estimate to the fit that a user gets: bands, F, observability and the verdict."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_simpson

from ...fit import Fit
from ...functions.laws import FormulaLaw
from ...grid import Array, Mask
from ...physics import registry
from ...physics.parameters import CurveParameter
from ...results import QUANTILES_95, Curve, Observability, Verdict
from ..data.noise import NoiseLevel
from ..data.scan import Scan
from ..estimates import POINTS, CurveEstimate
from ..fit_options import FitOptions
from ..problem import InverseProblem
from ..rows import CURVATURE, MOBILITY, TILT
from .advice import doubts, what_to_try
from .observability import measure_observability, observable
from .properties import binodal_points, derive_properties
from .thermal_energy import with_thermal_energy
from .verdict import judge, unjudged, with_lack_of_fit

MAX_PADDING = 50  # The most entries added at each end of the table, however far the noise reaches.
# In the padding, the error of log b and log f′ is this many times the distance from the fitted
# range, in units of that range.
EXTRAPOLATION_ERROR_SLOPE = 5
RANGE_SLACK = 0.01  # A method's table may exceed the smoothed frames' range by this share.


class _Table(NamedTuple):
    """The curves and then their draws, as [sample, s], and where in s the data support them."""

    s: Array
    mobilities: Array
    curvatures: Array
    further: list[Array]
    supported: Mask
    seen: Observability
    identified: Mask


def assess(
    problem: InverseProblem, estimate: CurveEstimate, check: bool = True
) -> tuple[Fit, bool]:
    """Return the fit, and whether a misfit shows that is worth a diagnosis. Collective.

    The fit is tested by forecasts only if `check` is set.
    """
    problem, estimate, thermal_energy, identified_gamma, gammas, notes = with_thermal_energy(
        problem, estimate
    )
    options, runs = problem.options, problem.runs
    s, mobilities, curvatures, further, supported, seen, identified = _tabulate(problem, estimate)
    rows, by_parameter = estimate.rows, dict(zip(estimate.rows.further, further, strict=True))
    mobility, curvature, *others = curves = [
        _curve(s, x) for x in (mobilities, curvatures, *further)
    ]
    verdict, unexplained = unjudged(problem), 0.0
    if check:
        verdict, unexplained = judge(problem, curves, identified[supported], estimate)
        verdict = with_lack_of_fit(verdict, estimate.bias, options.policy)
    if verdict.grade == "good":
        problem = replace(problem, mass_explained=not rows.equation.conserves_mass)
    elif check:
        notes += [
            f"Even with a {registry.term_of(found).name} the fit is not good, so {found.symbol} "
            "may stand for something else."
            for found in rows.further
            if found not in problem.rows.further
        ]
    verdict = replace(verdict, advice=what_to_try(problem, verdict.grade))
    warnings = [*filter(None, [verdict.advice]), *problem.warnings(), *estimate.warnings]
    if check and verdict.grade != "poor":
        warnings += doubts(problem, curvature.value[supported], identified[supported])
    warnings += notes
    # Each draw costs a common-tangent construction, and 400 give a standard error to 5%.
    draws = curvatures[1:401] if len(curvatures) > 1 else None
    held_out = zip(runs, problem.held_out, strict=True)
    potential, gauge = _potential(problem, s, curvatures, by_parameter.get(TILT))
    fit = Fit(
        gamma=options.gamma,
        gamma_known=options.gamma_known,
        method=estimate.method,
        mobility=mobility,
        potential_curvature=curvature,
        potential=potential,
        interdiffusion=_curve(s, mobilities * curvatures[: len(mobilities)]),
        gauge=gauge,
        identified=identified,
        warnings=tuple(dict.fromkeys(warnings)),
        given=_given(options),
        constants={name: x for name, x in estimate.constants.items() if name != TILT.name},
        properties=derive_properties(
            s, gammas, curvature.value, draws, identified, None if problem.at_rest else mobilities
        ),
        regularization=estimate.regularization,
        observability=seen,
        verdict=verdict,
        equilibrium=problem.at_rest,
        units=options.units,
        camera=estimate.camera,
        scheme=estimate.scheme,
        thermal_energy=thermal_energy,
        identified_gamma=identified_gamma,
        cell_size=tuple(x.spacing for x in runs[0].series.axes) if thermal_energy else None,
        settings={
            **_settings([data.scan for data in runs], [data.noise for data in runs], options),
            "held_out_times": [data.times[frames].tolist() for data, frames in held_out],
            "equilibrium": problem.at_rest,
            **estimate.settings,
        },
    )
    pairs = zip(rows.further, others, strict=True)
    fit = fit.with_term_curves(
        {x.name: curve for x, curve in pairs if isinstance(x, CurveParameter)}
    )
    misfits = estimate.misses_noise or unexplained > options.policy.suspicious_share
    return fit.vouched(), misfits or estimate.bias > options.policy.negligible_bias


def without_curves(
    scans: Sequence[Scan],
    noises: Sequence[NoiseLevel],
    options: FitOptions,
    reason: str,
) -> Fit:
    """Return a failed fit without curves, for runs that could not be fitted for some `reason`."""
    lows, highs = np.transpose([scan.range for scan in scans])
    s = np.linspace(lows.min(), highs.max(), POINTS)
    unknown = Curve(s, np.full(POINTS, np.nan))
    noise = float(np.sqrt(np.mean([one.deviation**2 for one in noises])))
    return Fit(
        options.gamma,
        options.gamma_known,
        "none",
        *(unknown, unknown, unknown, unknown),
        gauge="F was not found.",
        identified=np.zeros(POINTS, bool),
        warnings=(reason,),
        given=_given(options),
        verdict=Verdict("poor", reason, noise),
        settings=_settings(scans, noises, options),
        units=options.units,
        step=3,
    )


def coexisting(problem: InverseProblem, estimate: CurveEstimate) -> Array | None:
    """Return [sample, 2]: the binodal and then each draw's, if it is determined. Collective."""
    table = _tabulate(problem, estimate)
    best, draws = table.curvatures[0], table.curvatures[1:]
    return binodal_points(table.s, best, draws if len(draws) else None, table.identified)


def _tabulate(problem: InverseProblem, estimate: CurveEstimate) -> _Table:
    s, samples, supported = _over_raw_range(problem, estimate)
    mobilities, curvatures, *further = samples.swapaxes(0, 1)
    if problem.at_rest and problem.options.mobility is None:
        mobilities = mobilities[:1]  # b = 1 is a placeholder, so neither b nor c gets a band.
    curves, gamma = [_curve(s, mobilities), _curve(s, curvatures)], problem.options.gamma
    seen = measure_observability(problem.runs, problem.interval, lambda s: curves[1](s) / gamma)
    identified = supported & _determined(problem, seen, curves)
    return _Table(s, mobilities, curvatures, further, supported, seen, identified)


def _potential(
    problem: InverseProblem, s: Array, curvatures: Array, tilts: Array | None
) -> tuple[Curve, str]:
    """Return F, and a sentence on its gauge: the linear part of F that f′ leaves free."""
    anchor = problem.rows.anchor
    if anchor is None:
        anchor = float(np.mean([data.scan.means.mean() for data in problem.runs]))
    samples, place = _twice_integrated(s, curvatures, anchor), f"s = {anchor:.6g}, the mean of φ"
    if tilts is None or not tilts.any():
        return _curve(s, samples), f"F and F′ are zero at {place}. The data leave both free."
    samples += tilts[:, [len(s) // 2]] * (s - anchor)
    gauge = f"F is zero at {place}. Its slope is that which the use of μ in a rate sets."
    return _curve(s, samples), gauge


def _given(options: FitOptions) -> dict[str, str]:
    further = options.further
    laws = {"mobility": options.mobility, "potential": options.potential}
    laws |= {name: further.laws.get(one) for name, one in registry.optional_parameters().items()}
    return {name: str(x) for name, x in laws.items() if isinstance(x, FormulaLaw)} | {
        **further.texts
    }


def _settings(
    scans: Sequence[Scan], noises: Sequence[NoiseLevel], options: FitOptions
) -> dict[str, Any]:
    runs = [scan.series for scan in scans]
    return {
        "runs": [run.name for run in runs],
        "frames": [len(run) for run in runs],
        "shape": [list(run.shape) for run in runs],
        "length": [list(run.length) for run in runs],
        "boundary": [list(run.boundary) for run in runs],
        "times": [run.times[[0, -1]].tolist() for run in runs],
        "held_out_times": [[] for _ in runs],
        "noise": [noise.deviation for noise in noises],
        "reader_notes": [note for run in runs for note in run.notes],
        "equilibrium": False,
        "ranks": options.comm.size,
    }


def _curve(s: Array, samples: Array) -> Curve:
    """Return the first sample, with a band from the others, if there are any."""
    value, draws = samples[0].copy(), samples[1:]
    if not len(draws):
        return Curve(s, value)
    lower, upper = np.quantile(draws, QUANTILES_95, axis=0)
    return Curve(s, value, np.minimum(lower, value), np.maximum(upper, value))


def _over_raw_range(problem: InverseProblem, estimate: CurveEstimate) -> tuple[Array, Array, Mask]:
    """Return s, the curves and then their draws as [sample, row, s], and where they are supported.

    The table is continued, constant and unsupported, to the values that only noise reaches.
    """
    s, draws = estimate.s, () if estimate.draws is None else estimate.draws
    samples = np.array([estimate.curves, *draws])
    if problem.at_rest and problem.options.mobility:
        samples[:, MOBILITY] = problem.options.mobility(s)
    lows, highs = np.transpose([data.scan.range for data in problem.runs])
    gaps, step = np.array([s[0] - lows.min(), highs.max() - s[-1]]), np.ptp(s) / (len(s) - 1)
    if gaps.max() < step / 2:
        return np.r_[min(*lows, s[0]), s[1:-1], max(*highs, s[-1])], samples, estimate.supported
    counts = np.ceil(gaps / step).clip(0, MAX_PADDING).astype(int)
    below, above = (step * np.arange(1, count + 1) for count in counts)
    beyond = np.r_[below[::-1], 0 * s, above] / np.ptp(s)
    samples = np.pad(samples, [(0, 0), (0, 0), counts], "edge")
    normals = np.random.default_rng(3).standard_normal(samples[1:, :, :1].shape)
    samples[1:] *= np.exp(EXTRAPOLATION_ERROR_SLOPE * beyond * normals)
    return np.r_[s[0] - below[::-1], s, s[-1] + above], samples, np.pad(estimate.supported, counts)


def _twice_integrated(s: Array, curvatures: Array, anchor: float) -> Array:
    """Return F from f′ along the last axis, with F and F′ zero at `anchor`."""
    place = np.interp(anchor, s, np.arange(len(s)))
    below = min(int(place), len(s) - 2)
    values = np.eye(len(s))  # Integrate the identity, since there are more curves than points.
    for _ in range(2):
        values = cumulative_simpson(values, x=s, initial=0)
        ends = values[..., below : below + 2]
        values = values - ends @ np.array([[1 + below - place], [place - below]])
    return curvatures @ values


def _determined(problem: InverseProblem, seen: Observability, curves: list[Curve]) -> Mask:
    """Return where the unknown functions are observable and their bands are of some use."""
    s, slack = curves[0].s, RANGE_SLACK * np.ptp(curves[0].s)
    unknown = observable(seen, MOBILITY not in problem.laws, CURVATURE not in problem.laws)
    result = np.interp(s, seen.s, unknown) >= 0.5
    result &= (s >= seen.s[0] - slack) & (s <= seen.s[-1] + slack)
    for curve in curves:
        if curve.lower is not None and curve.upper is not None:
            size = np.maximum(np.sqrt(np.mean(curve.value**2)), np.abs(curve.value))
            result &= curve.upper - curve.lower <= 2 * problem.options.policy.max_band_width * size
    return result
