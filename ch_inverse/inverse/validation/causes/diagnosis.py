"""Name the causes of a misfit in the verdict, and withdraw the claims that they undermine."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from numpy.linalg import LinAlgError

from ....errors import InputError
from ....fit import Fit
from ...data import checks
from ...monitor import Monitor
from ...objectives.weak.assembly import frames_too_far_apart
from ...problem import InverseProblem
from ..verdict import at_best_fair
from .physics import TIME_DEPENDENCE, Cause, Findings, other_physics
from .whereabouts import whereabouts

RECORDING_CAUSES = RESOLUTION, SAMPLING, CAMERA = "resolution", "sampling", "camera"
"""The causes that lie in the recording, and not in the material."""
UNKNOWN = "unknown"

THERMAL = Cause(
    "thermal",
    "φ has thermal fluctuations, which this fit took for a camera's noise. The method 'auto' fits "
    "them, if the frames lie close enough in time and are hardly clipped.",
)
FAINT_FLOW = Cause(
    "flow",
    "The material flows a little: a creeping flow that the interfaces drive explains most of what "
    "the equation misses. Its effect was taken out of the curves, and the bands allow for it.",
)


def diagnosed(fit: Fit, problem: InverseProblem, misses_noise: bool, flows: bool) -> Fit:
    """Name the causes if the fit is not good, or misses the frames beyond their noise. Collective.

    `flows` says that the fit has corrected for a faint flow. The bands allow for that, and for a
    material that changes, since they hold the scatter over time. If any other missing physics is
    found, no curve counts as identified.
    """
    if problem.at_rest or not (verdict := fit.verdict):
        return fit
    monitor = problem.options.monitor
    suspect = misses_noise or verdict.grade != "good" or problem.unfitted_fluctuations
    found, tested = _missing_physics(fit, problem) if suspect else ([], [])
    if named := found or [FAINT_FLOW] * (flows and not fit.failed):
        fit = with_causes(fit, named, monitor)
        # An unknown stencil was only imitating the physics that has now been found.
        if found and fit.scheme and fit.scheme.space == "other":
            fit = replace(fit, scheme=None)
        return fit.unclaimed() if {one.word for one in found} - {TIME_DEPENDENCE} else fit
    if verdict.grade in ("good", "unchecked"):
        return fit
    words, sentences = [*_recording_causes(fit, problem)], [verdict.advice]
    if not words:
        residuals = None if problem.two_valued else verdict.residuals
        words, sentences = [UNKNOWN], [*(whereabouts(residuals) if residuals else ()), *sentences]
    sentences += [f"No test found {_joined_with_or(tested)}."] if tested else []
    return _with_words(fit, words, " ".join(filter(None, sentences)), monitor)


def with_causes(fit: Fit, causes: Sequence[Cause], monitor: Monitor) -> Fit:
    """Return a fit that is fair at best, whose advice is the findings on these `causes`."""
    assert fit.verdict is not None
    fit, advice = replace(fit, verdict=at_best_fair(fit.verdict)), (x.finding for x in causes)
    return _with_words(fit, [one.word for one in causes], " ".join(advice), monitor)


def _with_words(fit: Fit, words: Sequence[str], advice: str, monitor: Monitor) -> Fit:
    assert fit.verdict is not None
    monitor.record(f"named the cause: {', '.join(words)}", advice)
    warnings = (advice, *(text for text in fit.warnings if text != fit.verdict.advice))
    verdict = replace(fit.verdict, advice=advice, causes=tuple(words))
    return replace(fit, verdict=verdict, warnings=warnings)


def _joined_with_or(things: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(things[:-1]), things[-1]]))


def _missing_physics(fit: Fit, problem: InverseProblem) -> Findings:
    if finding := problem.allen_cahn_finding():
        return Findings([Cause("relaxation", finding)], [])
    if problem.unfitted_fluctuations:
        return Findings([THERMAL], [])
    if problem.two_valued:  # Binary frames have no derivatives to test.
        return Findings([], [])
    allowed = [*problem.rows.further, *(problem.candidates if fit.method != "paper" else ())]
    try:
        return other_physics(problem, allowed)
    except (LinAlgError, InputError):  # Frames that no equation fits tell no cause.
        return Findings([], [])


def _recording_causes(fit: Fit, problem: InverseProblem) -> Iterator[str]:
    """Yield the causes that lie in the recording. The warnings and the advice explain them."""
    if any(checks.is_under_resolved(x) for x in problem.runs if not x.acquisition.computed):
        yield RESOLUTION
    simulated = fit.method in ("refined", "thermal")  # Those bridge long intervals.
    if not simulated and not problem.two_valued and frames_too_far_apart(problem):
        yield SAMPLING
    if problem.distorted and not fit.camera.fitted:
        yield CAMERA
