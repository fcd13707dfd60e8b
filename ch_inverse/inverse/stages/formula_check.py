"""The stage "formula": whether curves that are fitted freely contradict those that were given."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...fit import Fit
from ...functions.laws import constants_of
from ..monitor import SideFitMonitor
from ..problem import InverseProblem
from ..solution import Failure
from ..validation.assessment import assess
from ..validation.causes.diagnosis import with_causes
from ..validation.causes.physics import Cause
from .equation_error import weak_seconds
from .refit import refit
from .validation import Result

CURVES = {"mobility": "mobility", "potential": "potential_curvature"}
"""For each function that may be given, the curve by which it is judged."""


def check_formulas(result: Result, free: Fit | None = None) -> Result:
    """Withdraw a fit whose given b or F lies outside the bands of a `free` one. Collective.

    A wrong form can follow the frames nearly to their noise, with bands far too narrow.
    """
    problem, fit = result.fitted.problem, result.fit
    options, monitor = problem.options, result.first.options.monitor
    given = [name for name in CURVES if getattr(options, name)]
    if not given or problem.at_rest or fit.method == "paper" or fit.unconfirmed:
        return result
    monitor.begin("formula")
    if not (free := free or _free_fit(result.first)) or not free.identified.any():
        evidence = "A fit without it identifies nothing."
        monitor.record("could not check the given function", evidence)
        return result
    if not (findings := list(_contradictions(fit, free, given, problem))):
        monitor.record("kept the given function", "It lies within the bands of a fit without it.")
        return result
    suspects = ["its form", *["--phases"] * bool(options.phases)]
    suspects += ["--gamma" if options.gamma_known else "its size, which depends on --gamma"]
    cure = f"Check {' and '.join(suspects)}, or fit without it."
    cause = Cause("formula", " ".join([*findings, cure]))
    return replace(result, fit=with_causes(fit, [cause], monitor).unclaimed())


def _free_fit(problem: InverseProblem) -> Fit | None:
    options = problem.options
    if not options.monitor.has_time_for(weak_seconds(problem)):
        return None
    kept = constants_of(*options.further.given.values())
    guesses = {name: value for name, value in options.guesses.items() if name in kept}
    options = replace(options, mobility=None, potential=None, guesses=guesses)
    options = replace(options, monitor=SideFitMonitor(options.monitor))
    try:
        fitted = refit(replace(problem, options=options))
    except InputError:  # The user's further terms may be identifiable only beside the formula.
        return None
    if isinstance(fitted, Failure) or not options.monitor.has_time_for(0):
        return None
    return assess(*fitted)[0]


def _contradictions(
    fit: Fit, free: Fit, given: list[str], problem: InverseProblem
) -> Iterator[str]:
    policy, s = problem.options.policy, free.s[free.identified]
    for name in given:
        own, other = fit.curve(CURVES[name])(s), free.curve(CURVES[name])
        assert other.lower is not None
        assert other.upper is not None
        value, lower, upper = (x[free.identified] for x in (other.value, other.lower, other.upper))
        size = np.sqrt(np.mean(value**2))
        outside = np.maximum(lower - own, own - upper) > policy.formula_tolerance * size
        if outside.mean() > policy.max_contradicted_share:
            gap = np.sqrt(np.mean((own - value) ** 2)) / size
            yield (
                f"The given {name} differs by {gap:.0%} from a fit without it, and lies outside "
                f"that fit's band on {outside.mean():.0%} of the range of φ."
            )
