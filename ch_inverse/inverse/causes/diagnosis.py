"""The causes of a misfit in its verdict, and what is still claimed beside them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from numpy.linalg import LinAlgError

from ...errors import InputError
from ...fit import Fit
from ..data import checks
from ..problem import InverseProblem
from ..thermal.detection import with_fluctuations
from ..weak.assembly import Timeline
from .physics import Cause, other_physics

OF_THE_DATA = RESOLUTION, SAMPLING, CAMERA = "resolution", "sampling", "camera"
"""The causes that lie in the recording, and not in the material."""

NONE_FOUND = "No test found flow, a reaction, anisotropy, thermal noise or a thicker sample."
THERMAL = Cause(
    "thermal",
    "φ has thermal fluctuations, which this fit took for a camera's noise. The method 'auto' fits "
    "them, if the frames lie close enough in time.",
)


def diagnosed(fit: Fit, problem: InverseProblem, strained: bool) -> Fit:
    """Name the causes, if the fit is not good or is `strained`. Collective.

    The bands allow for no other physics, so beside any, nothing is identified.
    """
    verdict = fit.verdict
    if problem.at_rest or not verdict or (verdict.grade == "good" and not strained):
        return fit
    physics = [*_physics(fit, problem)]
    if verdict.grade in ("good", "unchecked") and not physics:
        return fit
    findings = [one.finding for one in physics if one.finding != verdict.advice]
    advice = " ".join(findings or [verdict.advice, *[NONE_FOUND] * (not physics)])
    causes = (*(one.word for one in physics), *([] if physics else _of_the_data(fit, problem)))
    warnings = (advice, *(text for text in fit.warnings if text != verdict.advice))
    verdict = replace(verdict, advice=advice, causes=causes)
    if verdict.grade in ("good", "unchecked"):
        summary = verdict.summary.replace("frames well.", "frames only roughly.")
        verdict = replace(verdict, grade="fair", summary=summary)
    fit = replace(fit, verdict=verdict, warnings=warnings)
    return fit.unclaimed() if physics else fit


def _physics(fit: Fit, problem: InverseProblem) -> Iterator[Cause]:
    if problem.not_conserved:
        yield Cause("relaxation", problem.not_conserved)
    elif not problem.fluctuates and with_fluctuations(problem):
        yield THERMAL
    else:
        with suppress(LinAlgError, InputError):  # Frames that no equation fits tell no cause.
            tried = problem.may_react and fit.method != "paper"
            yield from other_physics(problem, tried or fit.reaction is not None)


def _of_the_data(fit: Fit, problem: InverseProblem) -> Iterator[str]:
    """Yield the words for what the warnings and the next recording already tell of."""
    pixels = [checks.interface_pixels(data) for data in problem.runs if not data.shot.computed]
    if any(one and one < checks.FEWEST_INTERFACE_PIXELS for one in pixels):
        yield RESOLUTION
    if fit.method != "refined" and any(
        Timeline.of(problem, run).undersampled for run in range(len(problem.runs))
    ):
        yield SAMPLING
    if problem.distorted and not fit.camera.fitted:
        yield CAMERA
