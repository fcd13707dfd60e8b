"""What a user is told to doubt and to try. A cause is asserted only if it was measured."""

import numpy as np

from ...grid import Array, Mask
from ..data.checks import TWO_VALUES
from ..objectives.weak.assembly import frames_too_far_apart
from ..problem import InverseProblem
from ..rows import CURVATURE, FURTHER

MIN_CURVATURE_VARIATION = 0.25  # An f′ that varies by less than this share shows no two phases.
NARROW_RANGE_SHARE = 0.05  # A range of φ is called narrow if its width is under this share of |φ|.


def what_to_try(problem: InverseProblem, grade: str) -> str:
    """Return the advice for a grade. Collective."""
    options = problem.options
    if grade == "good":
        return ""
    if grade == "unchecked":
        given = "A given mobility sets the time scale: check its size, or fit without it. "
        return (
            f"Nothing confirms the curves or their errors. {given * bool(options.mobility)}"
            "Simulate the model and compare it with the frames, or fit frames that lie closer in "
            "time."
        )
    if problem.two_valued:
        return TWO_VALUES
    if not problem.at_rest and (finding := problem.allen_cahn_finding()):
        return finding
    steps = ["see whether a warning names the fault"] * bool(problem.warnings())
    steps += ["use the method 'auto'"] * (options.method in ("paper", "weak"))
    steps += ["leave out --alpha"] * (options.alpha is not None)
    if options.potential or (options.mobility and not problem.at_rest):
        steps.append("fit without the function that was given")
    if options.further.need_a_guess:
        steps.append(f"check the formula of {options.further.flag}, and start it with --guess")
    if problem.at_rest:
        if options.equilibrium:
            steps.append("give frames that change, without --equilibrium")
        steps.append("check --field and --boundary")
    else:
        steps += ["check the times, --field and --boundary"] * (grade == "poor")
        steps += ["record frames closer in time"] * frames_too_far_apart(problem)
    unbounded = grade == "fair" and (problem.at_rest or options.method == "paper")
    bands = "The misfit is not in the bands, which may be too narrow. " * unbounded
    not_at_rest = " The frames may not be at equilibrium, or may be too noisy to show it."
    to_try = f"What to try: {'; '.join(steps)}." * bool(steps)
    return f"{bands}{to_try}{not_at_rest * problem.at_rest}".strip()


def doubts(problem: InverseProblem, curvature: Array, identified: Mask) -> list[str]:
    """Return warnings on the curves, given f′ and the `identified` mask on the supported range."""
    if any(not law.constants for row, law in problem.laws.items() if row < FURTHER):
        subject, cure = "The data do not determine the model", "Add frames or runs."
    else:
        subject = "The data cannot separate b from f′"
        cure = "Add frames from a time when the phases are forming, or give one of the functions."
    found = []
    share = identified.mean() if len(identified) else 0
    if share < 0.5:
        found.append(f"{subject} on {1 - share:.0%} of their range of φ. {cure}")
    extremes = np.quantile(curvature, (0.15, 0.85)) if len(curvature) else np.zeros(2)
    if (
        CURVATURE not in problem.laws
        and np.ptp(extremes) < MIN_CURVATURE_VARIATION * np.abs(extremes).max()
    ):
        low, high = problem.interval
        narrow = high - low < NARROW_RANGE_SHARE * max(abs(low), abs(high))
        found.append(
            f"The fitted f′ hardly varies over the {'very narrow ' * narrow}range of φ, {low:.4g} "
            f"to {high:.4g}, so it shows no two phases. The fit tells nothing beyond that range."
        )
    return found
