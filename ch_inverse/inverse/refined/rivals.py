"""A reaction and a solver's errors: the terms that compete with the camera's for a misfit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...grid import Array
from ...results import SchemeRecord
from ..estimates import DRAWS
from ..solver_record import scheme_record
from ..spectral.truncation import IN_TIME
from ..terms.chebyshev import ReactionTerm
from ..terms.grid_error import GridErrorTerm
from ..terms.scene import CameraTerm
from ..terms.unknowns import Unknowns
from .iterate import Iterate
from .selection import LIKELY_CHANCE, evidence_for, needed
from .stages import Stages

TRIAL_DEGREE = 2  # With this, a reaction on trial is a parabola. Any other has a share in one.
GRID_LEFT = 0.15  # Of the correction for a solver's errors: what their next order may add.


@dataclass(frozen=True)
class Explanation:
    """The terms of the `camera` that are needed, whether r is, and whether a solver may show."""

    camera: list[CameraTerm]
    reaction: bool
    solver: bool = False


def with_rivals(stages: Stages, unknowns: Unknowns) -> Unknowns:
    """Return the unknowns with a reaction on trial, and a solver's errors unless a camera shows."""
    if stages.problem.may_react and not unknowns.reaction:
        nothing = replace(stages.problem.no_reaction(), interval=unknowns.interval)
        unknowns = unknowns.with_reaction(nothing.with_degree(TRIAL_DEGREE))
    return unknowns if stages.unknowns.camera_terms else _with_errors(stages, unknowns)


def _with_errors(stages: Stages, unknowns: Unknowns) -> Unknowns:
    errors = GridErrorTerm.of(all(data.shot.stencil for data in stages.problem.runs))
    terms = [*unknowns.with_camera([]).terms, errors, *unknowns.camera_terms]
    return replace(unknowns, terms=terms)


def explain(every: Sequence[CameraTerm], probe: Iterate, fitted: Unknowns) -> Explanation:
    """Choose among the terms of a `probe`, of which some have been `fitted`.

    A rival stays if it is needed beside all of the camera's terms, or if none of those is.
    """
    had, beside = fitted.camera_terms, probe.without(GridErrorTerm)
    if reacts(beside, fitted):
        return Explanation(needed(every, beside, had), True, _shows(probe, LIKELY_CHANCE))
    probe, beside = probe.without(ReactionTerm), beside
    camera = needed(every, probe.without(GridErrorTerm), had)
    if camera and not _shows(probe):
        return Explanation(camera, False)
    if camera:
        return Explanation(needed(every, probe, had), False, True)
    solver = _shows(probe.without(CameraTerm), LIKELY_CHANCE)
    return Explanation([], reacts(beside.without(CameraTerm), fitted), solver)


def reacts(now: Iterate, fitted: Unknowns) -> bool:
    own = _places(now, ReactionTerm)
    return bool(len(own)) and evidence_for(now, own, new=not fitted.reaction).convinces()


def _shows(now: Iterate, *chance: float) -> bool:
    own = _places(now, GridErrorTerm)
    return bool(len(own)) and evidence_for(now, own, new=True).convinces(*chance)


def _places(now: Iterate, kind: type) -> Array:
    return np.flatnonzero(now.unknowns.marked(kind))


def without_grid_error(stages: Stages) -> tuple[Unknowns, Array, Array, SchemeRecord | None]:
    """Return the unknowns and draws beside a solver's errors, their shift, and what was found.

    If nothing was, they are what the bands must allow for. Collective.
    """
    now = stages.probe(_with_errors(stages, stages.unknowns))
    own, plain = _places(now, GridErrorTerm), now.without(GridErrorTerm)
    mean, draws = now.posterior.average(DRAWS, now.unknowns.patterns())
    values = np.delete(mean.values, own)
    shift = np.delete(now.posterior.best.mean, own) - plain.posterior.best.mean
    record = None
    import os

    if os.environ.get("DBG"):
        print(
            "final",
            evidence_for(now, own, new=False),
            mean.values[own],
            [
                evidence_for(now, part, new=False).excess()
                for part in (own[:-IN_TIME], own[-IN_TIME:])
                if len(part)
            ],
        )
    if evidence_for(now, own, new=False).convinces():
        in_space, in_time = (
            bool(len(part)) and evidence_for(now, part, new=False).convinces(LIKELY_CHANCE)
            for part in (own[:-IN_TIME], own[-IN_TIME:])
        )
        problem = stages.problem
        space = (
            problem.solver if len(own) == IN_TIME else "other" if in_space or not in_time else None
        )
        record = scheme_record(
            space, in_time or len(own) == IN_TIME, len(problem.runs[0].series.axes)
        )
    return stages.unknowns.at(values), np.delete(draws, own, axis=1), shift, record
