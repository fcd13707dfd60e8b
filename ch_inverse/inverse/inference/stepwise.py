"""Fitting and model selection in turns, for any objective that simulates."""

from collections.abc import Sequence
from typing import Protocol

from ...parameter_block import ParameterBlock
from ..policy import Policy
from .iterate import PosteriorIterate
from .score_test import ScoreTest, selected
from .selection import Selection, eligible, select
from .stops import Stop
from .unknowns import Unknowns


class StepwiseFit(Protocol):
    """A fit in progress, whose optional blocks may come and go. Its methods are collective."""

    unknowns: Unknowns

    def candidates(self) -> list[ParameterBlock]:
        """Return every optional block that the fit may have."""

    def descend(self) -> Stop:
        """Fit the `unknowns`, well enough to test further blocks beside them."""

    def probe(self, blocks: Sequence[ParameterBlock]) -> PosteriorIterate | Stop:
        """Linearize about the `unknowns`, with the derivatives of further `blocks` too."""

    def adopt(self, unknowns: Unknowns, selection: Selection[ParameterBlock]) -> None:
        """Go on with the `unknowns` that a `selection` has left."""


def fit_stepwise(fit: StepwiseFit, policy: Policy) -> Stop:
    """Descend and select in turns, until no further block needs a descent. Collective."""
    for _ in range(policy.max_selection_rounds):
        if (stop := fit.descend()).fatal:
            return stop
        if isinstance(selection := select_once(fit, policy), Stop):
            return selection
        if all(block.linear for block in selection.admitted):
            return stop
    return fit.descend()


def select_once(fit: StepwiseFit, policy: Policy) -> Selection[ParameterBlock] | Stop:
    """Test the optional blocks where the fit stands, and adopt those that pass. Collective."""
    candidates = fit.candidates()
    probe = fit.probe(eligible(candidates, fit.unknowns.keys))
    if isinstance(probe, Stop):
        return probe
    selection = select_blocks(probe, policy)
    fit.adopt(selected(fit.unknowns, selection, candidates), selection)
    return selection


def select_blocks(iterate: PosteriorIterate, policy: Policy) -> Selection[ParameterBlock]:
    return select(iterate.unknowns.blocks, ScoreTest(iterate), policy)
