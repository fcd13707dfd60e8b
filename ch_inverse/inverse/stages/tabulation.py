"""From a solution to tables of its curves, with a word on whatever was left out."""

from dataclasses import replace

from ...errors import listed
from ..camera_record import with_camera
from ..solution import FittedCurves, Solution

WHY_DROPPED = {
    "weak": "φ changes too abruptly there, or by another law than in the other frames",
    "refined": "no model that fits the other frames explains them",
}
UNDERSAMPLED = (
    "The motion of φ differs too much from one interval to the next for a difference quotient, so "
    "the weak form is biased. If the frames are too far apart, record more often, or use the "
    "method 'refined'."
)


def tabulate(solution: Solution) -> FittedCurves:
    problem, policy = solution.problem, solution.problem.options.policy
    estimate, bias = solution.estimate.with_lack_of_fit(policy)
    warnings = list(estimate.warnings)
    for run, spans in enumerate(estimate.dropped):
        if problem.runs[run].first:
            warnings.append(
                f"Dropped the first frame{problem.label(run)}: much of it is finer than anything "
                "in the second, as after a random or a sharp start."
            )
        if spans:
            times = listed([f"{first:g} to {last:g}" for first, last in spans])
            cause = WHY_DROPPED[estimate.method]
            warnings.append(f"Dropped the intervals t = {times}{problem.label(run)}: {cause}.")
    warnings += [UNDERSAMPLED] * estimate.undersampled
    if bias > policy.good_bias and (
        fitted_terms := [x.name for x in estimate.unknowns.optional if x.tested]
    ):
        warnings.append(
            "The model lacks something, so these terms that were found may only stand in for it: "
            f"{', '.join(dict.fromkeys(fitted_terms))}."
        )
    curves = estimate.tabulated(problem.options.further.derived)
    curves = replace(curves, warnings=tuple(warnings), bias=bias)
    fitted = None if estimate.method == "weak" else estimate  # The weak form fits no camera.
    return FittedCurves(problem, with_camera(problem, curves, fitted))
