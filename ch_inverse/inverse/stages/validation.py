"""The stages "validation" and "causes": what the curves are worth, and why they misfit."""

from dataclasses import dataclass, replace

import numpy as np

from ...fit import Fit
from ...results import DoubleWell
from ..problem import InverseProblem
from ..solution import FittedCurves
from ..validation.assessment import assess
from ..validation.causes.diagnosis import RECORDING_CAUSES, UNKNOWN, diagnosed
from .grey_scale import GreyScale

# What the forecasts, and the tests for causes, take on one core of the reference machine: for any
# movie, and for each of its samples.
CHECK_SECONDS, CHECK_SECONDS_PER_SAMPLE = 0.5, 3e-7


@dataclass(frozen=True)
class Result:
    """A `fit`, with what the later stages need to know of how it came about.

    Attributes:
        first: The problem as the frames alone show it, before any camera was fitted.
        suspicious: Some misfit shows, although the grade may be good.
        well: The numbers of a double well, if the data gave those in place of curves.
        scale: The grey scale that `--phases` has set.
    """

    first: InverseProblem
    fitted: FittedCurves
    fit: Fit
    suspicious: bool
    well: DoubleWell | None = None
    scale: GreyScale | None = None

    @property
    def has_other_physics(self) -> bool:
        """Whether a cause of the misfit was found that the bands do not allow for."""
        causes = self.fit.verdict.causes if self.fit.verdict else ()
        return bool({*causes} - {*RECORDING_CAUSES, UNKNOWN}) and not self.fit.identified.any()

    @property
    def identified_share(self) -> float:
        """The share of the data's range of φ on which the curves are identified."""
        seen = self.fit.observability
        return float(np.interp(seen.s, self.fit.s, self.fit.identified).mean()) if seen else 0.0


def validate(first: InverseProblem, fitted: FittedCurves) -> Result:
    """Add the bands and the properties, and grade the forecasts of held-out frames. Collective."""
    monitor = first.options.monitor
    monitor.begin("validation")
    monitor.offer(None)
    monitor.expect("Checking the fit", _check_seconds(first))
    fit, suspicious = assess(*fitted, check=monitor.has_time_for(_check_seconds(first)))
    result = Result(first, fitted, fit, suspicious)
    if verdict := fit.verdict:
        monitor.record(
            f"graded the fit {verdict.grade}",
            f"{verdict.summary} {result.identified_share:.0%} of the range of φ is identified.",
            identified_share=result.identified_share,
            **{name: x for name in ("misfit", "noise", "change") if (x := getattr(verdict, name))},
        )
    return result


def find_causes(result: Result) -> Result:
    """Name the causes of a misfit, and withdraw the curves if the bands cannot hold. Collective."""
    monitor, (problem, curves) = result.first.options.monitor, result.fitted
    monitor.begin("causes")
    good = result.fit.verdict and result.fit.verdict.grade == "good"
    if (result.suspicious or not good) and not monitor.has_time_for(_check_seconds(problem)):
        return result
    # A camera that was fitted to frames which it does not explain may hide the true cause.
    problem = result.first if result.fit.failed else problem
    return replace(result, fit=diagnosed(result.fit, problem, result.suspicious, curves.flows))


def _check_seconds(problem: InverseProblem) -> float:
    return CHECK_SECONDS + CHECK_SECONDS_PER_SAMPLE * problem.samples / problem.options.comm.size
