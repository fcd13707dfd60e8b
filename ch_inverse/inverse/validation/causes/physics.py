"""Which other physics explains what the equation leaves of the change between frames."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from numpy.linalg import LinAlgError

from ....parameter_block import PHYSICS
from ....physics.parameters import Parameter
from ....physics.registry import source_curves, term_of
from ...inference.selection import select
from ...objectives.weak.assembly import Timeline, columns_for, frames_too_far_apart, moments_of
from ...objectives.weak.column_test import ColumnTerm, ColumnTest
from ...objectives.weak.columns import FURTHER_DEGREE, Expansion
from ...objectives.weak.first_guess import first_guess
from ...objectives.weak.moments import Moments
from ...problem import InverseProblem
from .layers import thickness_evidence
from .suspects import (
    AGEING,
    ANISOTROPY,
    CREEPING,
    ELASTICITY,
    POROUS,
    SHEAR,
    SUSPECTS,
    SuspectOperator,
)

MAX_SAMPLES = 1.5e6  # A run that has more samples is tested on a few stretches.
# Material comes and goes if the mean's squared change exceeds this share of that of a wave: in a
# sealed specimen, and in one with open edges.
MAX_SEALED_LEAK, MAX_OPEN_LEAK = 0.01, 0.3


class Cause(NamedTuple):
    """A `word` of `verdict.causes`, with what was found and what to do about it."""

    word: str
    finding: str


class Findings(NamedTuple):
    """The `causes` that show, the likeliest first, and in plain words all that was `tested`."""

    causes: list[Cause]
    tested: list[str]


def _suspect(name: str, word: str, group: str, driven: bool = False) -> ColumnTerm:
    """Each word is a family of its own, so the cause that explains most is admitted first."""
    return ColumnTerm(name, PHYSICS._replace(name=word), (group,), local=driven, positive=driven)


FLOW = (
    "The material flows: {what} explains most of what the equation misses. Use a thinner or a more "
    "viscous sample, or fit the early frames alone, with --t-range."
)
DRIVEN_FLOWS = (
    _suspect("creeping flow that the interfaces drive", "flow", CREEPING, driven=True),
    _suspect("flow against friction that the interfaces drive", "flow", POROUS, driven=True),
)
CAUSES = {
    **{term: FLOW.format(what=f"a {term.name}") for term in DRIVEN_FLOWS},
    _suspect("steady shear", "flow", SHEAR): FLOW.format(what="a steady shear"),
    _suspect("anisotropy", "anisotropy", ANISOTROPY): (
        "A γ or a mobility that depends on the direction explains most of what the equation "
        "misses. If the material is isotropic, check the length of each axis (--length), and the "
        "optics for astigmatism."
    ),
    _suspect("elasticity", "elasticity", ELASTICITY): (
        "The strain energy of a cubic crystal explains most of what the equation misses. The model "
        "has no elasticity."
    ),
}
"""The terms that are tried as a cause, each with the sentence on it. A line has none of them."""

TIME_DEPENDENCE = "time_dependence"
AGEING_TERM = replace(
    _suspect("change of the material over time", TIME_DEPENDENCE, AGEING), flexible=True
)
CHANGES = (
    "The material changes during the run: a b and an F that drift steadily explain most of what "
    "the equation misses. The curves are at best their mean. Hold the temperature steady, check "
    "the frames' times, or fit short stretches with --t-range."
)

SOURCE = (
    "A {term.name} {term.written} explains most of what the equation misses. Fit it with "
    "--{curve.name} auto and the method 'auto'."
)
SLICE = (
    "The frames seem to be a section or a projection of a thicker sample: {why}. Record stacks "
    "that resolve its depth, or use a film that is thinner than a domain."
)


def has_strong_flow(problem: InverseProblem) -> bool:
    """Whether a few equations show a strong flow that interfaces drive. No camera imitates that."""
    if {len(data.basis.axes) for data in problem.runs} not in ({2}, {3}):
        return False
    policy = problem.options.policy
    try:
        moments = _moments(problem, only_flows=True)
        test = ColumnTest(problem, moments, DRIVEN_FLOWS, margin=policy.strong_flow_margin)
        if test.pilot([]).missed <= policy.min_strong_flow_share:
            return False  # A refinement takes so faint a flow out.
        selection = select(DRIVEN_FLOWS, test, policy)
    except LinAlgError:
        return False
    selection.report(problem.options.monitor)
    return bool(selection.kept)


def other_physics(problem: InverseProblem, allowed: Collection[Parameter]) -> Findings:
    """Test for each cause that the frames can show, but for the `allowed` sources. Collective."""
    dimension, *others = {len(data.basis.axes) for data in problem.runs}
    if others:
        return Findings([], [])
    policy, moments = problem.options.policy, _moments(problem)
    sentences = dict(CAUSES) if dimension > 1 else {}
    tested = list(dict.fromkeys(term.family.name for term in sentences))
    # On frames too far apart, the error of the integration in time could pass for either of these.
    far_apart = frames_too_far_apart(problem)
    if not far_apart:
        sentences[AGEING_TERM] = CHANGES
        tested.append("a change of the material")
    sources = [curve for curve in source_curves() if curve not in allowed and not far_apart]
    for curve in sources:
        term = ColumnTerm.of_source(curve, PHYSICS._replace(name=curve.name))
        sentences[term] = SOURCE.format(term=term_of(curve), curve=curve)
    test = ColumnTest(problem, moments, list(sentences), margin=policy.cause_margin)
    selection = select(sentences, test, policy)
    selection.report(problem.options.monitor)
    found = {term.family.name: sentences[term] for term in selection.kept}
    if test.pilot(list(sentences)).missed < policy.max_missed_share:
        tested += [f"a {term_of(curve).name}" for curve in sources]
    elif not found and (why := _thicker_sample(problem, moments)):
        found["slice"] = SLICE.format(why=why)
    return Findings([Cause(*entry) for entry in found.items()], tested)


def _moments(problem: InverseProblem, only_flows: bool = False) -> list[Moments]:
    """Return the runs' equations with all suspects' columns, or a few with the driven flows'."""
    sources = (Expansion(curve, FURTHER_DEGREE + 1) for curve in source_curves())
    columns = replace(columns_for(problem, first_guess(problem)), sources=tuple(sources))
    count, result = len(DRIVEN_FLOWS if only_flows else SUSPECTS), []
    for run, data in enumerate(problem.runs):
        timeline, large = (
            Timeline.of(problem, run),
            len(data) * data.scan.sample_count > MAX_SAMPLES,
        )
        equations = timeline.some(pairs=True) if only_flows or large else timeline.equations()
        operator = SuspectOperator(data, problem.interval, columns, problem.options.gamma, count)
        result.append(moments_of(operator, data, equations))
    return result


def _thicker_sample(problem: InverseProblem, moments: list[Moments]) -> str | None:
    """Say why frames that the equation does not describe show a thicker sample, if they do."""
    if problem.fluctuates:  # Fluctuations spoil Δφ and the interfaces' steepness alike.
        return None
    for data, own in zip(problem.runs, moments, strict=True):
        *waves, mean = (own.squared_changes - 2 * own.noise).sum(axis=0) / own.counts.sum(axis=0)
        leaks = mean > (MAX_SEALED_LEAK if data.grid.closed else MAX_OPEN_LEAK) * max(*waves, 0)
        flat = len(data.basis.axes) < 3
        if flat and (why := thickness_evidence(data, bool(leaks), problem.options.policy)):
            return why
    return None
