"""Recognition of the solver that made the frames, by the residual of its discrete equation.

A pilot regression fits each candidate's equation to a few frames. A solver is recognised if its
residual is far below the residual of the continuous equation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from .....errors import InputError
from .....fem.runtime import require_dolfinx
from .....spaces.stencils import STENCILS, Collocation, Stencil, stencils_for
from ....data.checks import interface_pixels
from ....data.prepared import PreparedSeries
from ....data.roughness import fine_detail_is_noise, noise_bound_from_stencil, roughness
from ....policy import Policy
from ....problem import MESHES, InverseProblem, Solver
from ..assembly import Maker, Timeline, columns_for, continuum, moments_of, sharpness_of
from ..column_test import NEGLIGIBLE_RESIDUAL
from ..moments import Moments
from ..operator import Operator, TestFunctions
from ..pilot import Pilot
from .clamping import clamping_remark
from .discrete import FACES, GRID, STABILIZERS, STEPS, DiscreteOperator, Nodes
from .guess import Guess
from .sampled import RULES, SampledNodes


class _Attempt(NamedTuple):
    solver: Solver
    pilot: Pilot
    known: bool = True  # Whether the solver's stencil is exact, so that no grid errors are fitted.


def operators(
    problem: InverseProblem, solver: Solver, guess: Guess, filtered: bool = True
) -> Maker:
    """Return the maker of a `solver`'s discrete operators, linearized about a `guess`."""

    def make(data: PreparedSeries, sharpness: float) -> Operator:
        tests = TestFunctions(data)
        nodes: Nodes
        if solver.meshed:
            require_dolfinx()
            from .elements import Cells, ElementNodes

            cells = Cells.of_mesh(data) if solver.name == MESHES[0] else Cells.of_lattice(data)
            nodes = ElementNodes(data, tests, cells, solver.rule)
        else:
            smoothing = sharpness if filtered and data.noisy else None
            nodes = SampledNodes(data, tests, STENCILS[solver.name], solver.rule, smoothing)
        return DiscreteOperator(nodes, tests, columns_for(problem).sources, guess)

    return make


def recognised(problem: InverseProblem) -> InverseProblem:
    """Return the problem as the output of a solver if one shows, or else unchanged. Collective.

    No solver is looked for if the equation has further terms other than sources, because their
    discretization is unknown.
    """
    if problem.options.further.need_a_guess:
        return problem
    policy = problem.options.policy
    # Clipping alone is no sign of a camera, since a solver may clamp φ.
    filmed = any(replace(data.camera, limits=None).distorts for data in problem.runs)
    if problem.at_rest or filmed or not all(_may_show_solver(x, policy) for x in problem.runs):
        return problem
    try:
        found = _best(problem.without_sensor() if problem.distorted else problem)
    except (LinAlgError, InputError):  # The main fit will meet the same error, and report it.
        return problem
    if found is None:
        return problem
    left = found.pilot.unexplained
    problem.options.monitor.record(
        f"recognised a solver: {found.solver.name}{', with unknown errors' * (not found.known)}",
        f"Its own equation leaves {left:.2%} of its terms, or its stencil explains the finest "
        "detail.",
        residual=left,
    )
    stencil, noises = (
        STENCILS.get(found.solver.name),
        [data.noise.deviation for data in problem.runs],
    )
    if stencil:
        shares = zip(problem.runs, _noise_shares(found.pilot), strict=True)
        noises = [_revised_noise(data, share, stencil) for data, share in shares]
    solved = problem.made_by(stencil if found.known else None, noises)
    clamps = [*filter(None, map(clamping_remark, solved.runs))] if stencil else []
    solved = replace(solved, remarks=[*solved.remarks, *clamps], clamped=bool(clamps))
    return replace(solved, solver=found.solver)


def _may_show_solver(data: PreparedSeries, policy: Policy) -> bool:
    """Whether a run is exact enough. For noisy runs, the refined method looks for the grid."""
    if not data.noisy or data.series.mesh:
        return True
    return (interface_pixels(data) or np.inf) < policy.coarse_interface_pixels


class _Trials:
    """Pilot fits to a few equations of each run."""

    def __init__(self, problem: InverseProblem) -> None:
        self._problem = problem
        self.timelines = [Timeline.of(problem, run) for run in range(len(problem.runs))]
        self._some = [one.some(pairs=False) for one in self.timelines]

    def moments(self, make: Maker) -> list[Moments]:
        pairs = zip(self._problem.runs, self._some, strict=True)
        return [moments_of(make(data, sharpness_of(data)), data, own) for data, own in pairs]

    def pilot(self, moments: Sequence[Moments], *groups: str) -> Pilot:
        some = [one.only(*groups) for one in moments]
        return Pilot.of(some, self._problem.wavenumber, NEGLIGIBLE_RESIDUAL)

    def candidates(self, name: str, rule: int, last: Pilot, exact: bool) -> list[_Attempt]:
        """Fit a solver with and without grid errors, linearized about the `last` pilot."""
        problem, steps = self._problem, (STEPS, STABILIZERS) * exact
        for _ in range(2):
            solver, before = Solver(name, rule, last.unknowns(problem)), last
            guess = Guess(solver.curves, problem.options.gamma)
            moments = self.moments(operators(problem, solver, guess, filtered=False))
            if (last := self.pilot(moments, FACES, *steps)).unexplained > before.unexplained:
                break
        found = [_Attempt(replace(solver, curves=last.unknowns(problem)), last)]
        if exact and moments[0].columns.of(GRID).any():
            loose = self.pilot(moments, FACES, STEPS, GRID)
            found.append(_Attempt(replace(solver, curves=loose.unknowns(problem)), loose, False))
        return found


def _best(problem: InverseProblem) -> _Attempt | None:
    trials = _Trials(problem)
    plain = trials.pilot(trials.moments(continuum(problem, columns_for(problem))))
    found, left = None, plain.unexplained
    if left >= problem.options.policy.exact_residual:
        if not any(one.undersampled for one in trials.timelines):
            found = _by_motion(problem, trials, plain)
        if not found and (name := _by_finest_detail(problem)):
            found = trials.candidates(name, 0, plain, exact=False)[0]
    if not found and problem.options.monitor.has_time_for(0):
        evidence = (
            f"The continuous equation leaves {left:.2%} of its terms, and none does far better."
        )
        problem.options.monitor.record("recognised no solver", evidence, residual=left)
    return found


def _by_motion(problem: InverseProblem, trials: _Trials, plain: Pilot) -> _Attempt | None:
    """Return the solver whose equation fits the change of the frames far better than `plain`."""
    # On noisy frames, the columns for time steps and unknown stencils would act as a noise filter,
    # and so seem to fit.
    exact = not any(data.noisy and fine_detail_is_noise(data) for data in problem.runs)
    policy, gain = problem.options.policy, problem.options.policy.min_solver_gain
    decisive = max(policy.exact_residual, plain.unexplained / policy.decisive_solver_gain)
    best, least = None, plain.unexplained / gain
    for name, rule in _solvers(problem):
        if not problem.options.monitor.has_time_for(0):
            break
        for one in trials.candidates(name, rule, plain, exact):
            if (left := one.pilot.unexplained * (1 if one.known else gain)) < least:
                best, least = one, left / (policy.later_solver_gain if one.known else 1)
        if best and best.known and best.pilot.unexplained < decisive:
            break
    if (
        not best
        or best.pilot.missed > policy.max_missed_share
        or (exact and best.pilot.unexplained > policy.max_solver_residual)
    ):
        return None
    # Finite differences amplify noise less than exact derivatives do. So on noisy frames, a solver
    # must also fit better in the pattern's own waves.
    return (
        best
        if exact or max(best.pilot.missed, policy.missed_share_floor) < plain.missed / gain**2
        else None
    )


def _by_finest_detail(problem: InverseProblem) -> str | None:
    """Return the one stencil that explains the apparent noise, judging by single frames."""
    for name, stencil in STENCILS.items():
        if all(
            _explains_detail(data, stencil, problem.options.policy.decisive_solver_gain)
            for data in problem.runs
        ):
            return name
    return None


def _explains_detail(data: PreparedSeries, stencil: Stencil, gain: float) -> bool:
    possible = stencils_for(data.basis.axes, data.grid.closed)
    if stencil not in possible:
        return False
    rivals = (noise_bound_from_stencil(data, other) for other in possible if other is not stencil)
    return gain * noise_bound_from_stencil(data, stencil) < min([roughness(data), *rivals])


def _solvers(problem: InverseProblem) -> list[tuple[str, int]]:
    """Return the name and flux rule of each solver that can have made all runs, likeliest first."""
    runs, names = problem.runs, list[str]()
    if problem.options.assembly != "voxel" and all(data.series.mesh for data in runs):
        names += MESHES[: 1 + all(map(_on_nodes, runs))]
    for name, stencil in STENCILS.items():
        if all(stencil in stencils_for(data.basis.axes, data.grid.closed) for data in runs):
            names.append(name)
    faceless = Collocation.name, RULES[-1]
    return [(name, rule) for rule in RULES for name in names if (name, rule) != faceless]


def _on_nodes(data: PreparedSeries) -> bool:
    """Whether the samples of a whole box are the nodes of its mesh."""
    series, axes = data.series, data.series.axes
    assert series.mesh is not None
    steps = series.mesh.points / [axis.spacing for axis in axes]
    whole = series.mask is None and not data.scan.missing_share and len(axes) > 1
    return (
        whole
        and all(x.periodic or x.on_walls for x in axes)
        and np.allclose(steps, steps.round(), atol=5e-4)
    )


def _noise_shares(pilot: Pilot) -> Iterator[float]:
    """Yield, for each run, the largest share of its measured noise that the residuals allow."""
    for moments, weights in zip(pilot.system.moments, pilot.system.weights, strict=True):
        yield float(np.sqrt(np.min(np.sum(moments.counts / weights, 0) / moments.noise.sum(0))))


def _revised_noise(data: PreparedSeries, share: float, stencil: Stencil) -> float:
    measured = data.noise.deviation
    least = min(share * measured, noise_bound_from_stencil(data, stencil))
    # A bound far below the measured noise shows that the measurement took fine detail for noise.
    return least if least < measured / 2 else measured
