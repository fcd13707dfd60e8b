"""The errors of the solver that made the frames, and a faint flow, taken out by one linear step."""

from dataclasses import dataclass, replace

import numpy as np

from ....grid import Array
from ...estimates import DRAWS, ParameterEstimate
from ...inference.discretization_errors import DiscretizationErrors
from ...inference.score_test import UNCONFIRMED_SHARE, ScoreTest
from ...inference.selection import select
from ...inference.stops import Stop
from ...solver_record import scheme_record
from ...spectral.truncation import FLOW, SPATIAL_ERRORS, TIME_STEP_ERRORS
from .iterate import ShootingIterate
from .search import ShootingSearch

# If the fit attributes a correction to a solver's scheme, this share of it is added to the error
# bands, for the scheme's next order. Of any other correction, `UNCONFIRMED_SHARE` is added.
NEXT_ORDER_SHARE = 0.15


@dataclass(frozen=True)
class SolverErrors:
    """What a `probe` with the errors of a solver has shown.

    Attributes:
        shift: How far taking the errors out moves the other unknowns.
        correctable: The errors pass the test of model selection, and a linear step can take them
            out. Beside a camera it cannot: they resemble a blur, which would move too far.
        lack_of_fit: The `ParameterEstimate.lack_of_fit` once the errors are taken out.
        foreign: The errors also exceed those of the fit's own solver.
        in_space: The same holds for the errors of the grid alone.
        in_time: The same holds for the errors of first-order steps alone.
        flows: The same holds for a creeping flow that the interfaces drive.
    """

    probe: ShootingIterate
    dimension: int
    shift: Array
    correctable: bool
    lack_of_fit: float
    foreign: bool = False
    in_space: bool = False
    in_time: bool = False
    flows: bool = False

    def applied(self, estimate: ParameterEstimate) -> ParameterEstimate:
        """Return the estimate with the errors taken out, or else with bands that allow for them."""
        if not self.correctable:
            return replace(estimate, biases=(*estimate.biases, UNCONFIRMED_SHARE * self.shift))
        scheme, share = estimate.scheme, UNCONFIRMED_SHARE
        if self.foreign and not self.flows:  # Beside a flow, the other errors take up its rest.
            known = scheme.space if scheme else None
            space = "other" if self.in_space or not (self.in_time or known) else known
            scheme, share = scheme_record(space, self.in_time, self.dimension), NEXT_ORDER_SHARE
        every = self.probe.unknowns
        own = every.marked([DiscretizationErrors().key])
        mean, draws = self.probe.posterior.average(DRAWS, every.patterns())
        return replace(
            estimate,
            unknowns=estimate.unknowns.at(mean.values[~own]),
            draws=draws[:, ~own],
            biases=(*estimate.biases, share * self.shift),
            lack_of_fit=self.lack_of_fit,
            scheme=scheme,
            solver_errors=mean.values[own],
            misses_noise=self.flows and estimate.misses_noise,
            flows=self.flows,
        )


def probe_solver_errors(search: ShootingSearch, doubtful: bool) -> SolverErrors | Stop:
    """Test for the errors. Those that are `doubtful` may be the fit's own, and go unnamed."""
    block, policy = DiscretizationErrors(optional=True), search.policy
    probe = search.probe([block])
    if isinstance(probe, Stop):
        return probe
    test, best, own = ScoreTest(probe), probe.posterior.best, probe.unknowns.marked([block.key])
    others = search.unknowns.optional
    shift = (best.mean - test.submodel({x.key for x in others}).mean)[~own]
    selection = select([replace(block, on_trial=True)], lambda *_: test([block], others), policy)
    selection.report(search.options.monitor)
    errors = SolverErrors(
        probe,
        len(search.problem.runs[0].series.axes),
        shift,
        bool(selection.kept) and not search.unknowns.camera_blocks,
        probe.lack_of_fit(search.problem),
    )
    if doubtful or not errors.correctable:
        return errors
    # With many samples the errors of the fit's own solver show too, and those must not be named.
    whole = selection.findings[0].evidence
    left = max(whole.left, sum(one.scheme_misfit for one in probe.segments) / probe.excess)

    def is_foreign(part: slice) -> bool:
        places = np.flatnonzero(own)[part]
        gain = best.squared_deviations(places, best.mean[places])
        evidence = whole._replace(gain=gain, unknowns=len(places), left=left)
        # A solver's errors fit a part of any misfit. So naming a scheme takes stronger evidence
        # than correcting for one.
        needed_to_name = policy.cause_margin * whole.needed(policy)
        return evidence.convinces(policy) and whole.gain > needed_to_name

    return replace(
        errors,
        foreign=is_foreign(slice(None)),
        in_space=is_foreign(SPATIAL_ERRORS),
        in_time=is_foreign(TIME_STEP_ERRORS),
        flows=is_foreign(FLOW) and best.mean[own][FLOW].item() > 0,
    )
