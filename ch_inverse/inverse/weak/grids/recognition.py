"""Which solver made the frames, if any: the one whose own equation leaves far the least."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ....errors import InputError
from ...data.checks import interface_pixels
from ...data.prepared import PreparedSeries
from ...data.roughness import noise_beside_stencil, roughness
from ...problem import MESHES, InverseProblem
from ...spectral.stencils import STENCILS, Stencil, stencils_for
from ..assembly import Maker, Timeline, continuum, moments_of, reaction_columns, sharpness_of
from ..moments import Moments
from ..operator import Operator, TestFunctions
from ..pilot import Pilot
from .discrete import FLUXES, GRID, STABILIZERS, STEPS, DiscreteOperator, Laws, Nodes
from .findings import BETTER, NEGLIGIBLE
from .sampled import SampledNodes

EXACT = 5e-4  # If the equation leaves less of its terms, no grid error is worth a search.
DECISIVE = (
    10  # A stencil that leaves this many times less of the finest detail needs no other test.
)
COARSE_PIXELS = 4.5  # Across an interface. With fewer, a solver's own detail can look like noise.
NOT_NOISE = 0.5  # What seemed noise is detail, if the residuals show less than this share of it.


class _Candidate(NamedTuple):
    solver: str
    pilot: Pilot
    known: bool  # Its stencil is taken as exact.


def operators(problem: InverseProblem, solver: str, laws: Laws, filtered: bool = True) -> Maker:
    """Return those of a `solver`, whose further columns rest on `laws`."""

    def make(data: PreparedSeries, sharpness: float) -> Operator:
        tests = TestFunctions(data)
        nodes: Nodes
        if solver in MESHES:
            from .elements import Cells, ElementNodes

            cells = Cells.of_mesh(data) if solver == MESHES[0] else Cells.of_lattice(data)
            nodes = ElementNodes(data, tests, cells)
        else:
            smoothing = sharpness if filtered and data.noisy else None
            nodes = SampledNodes(data, tests, STENCILS[solver], smoothing)
        return DiscreteOperator(nodes, tests, problem.interval, reaction_columns(problem), laws)

    return make


def recognised(problem: InverseProblem) -> InverseProblem:
    """Return the problem as the output of a solver, if one shows, or else as it is. Collective."""
    if problem.at_rest or problem.distorted or not all(map(_may_show, problem.runs)):
        return problem
    try:
        found = _best(problem)
    except (LinAlgError, InputError):  # The fit itself meets that too, and says so.
        return problem
    if found is None:
        return problem
    stencil, noises = STENCILS.get(found.solver), [data.noise.deviation for data in problem.runs]
    if stencil:
        shares = zip(problem.runs, _residual_noises(found.pilot), strict=True)
        noises = [_noise(data, share, stencil) for data, share in shares]
    solved = problem.made_by(stencil if found.known else None, noises)
    return replace(solved, solver=found.solver, first_curves=found.pilot.unknowns(problem))


def _may_show(data: PreparedSeries) -> bool:
    """Whether the frames are exact enough. In noisy ones, the refined method looks for the grid."""
    if not data.noisy or data.series.mesh:
        return True
    return (interface_pixels(data) or np.inf) < COARSE_PIXELS


class _Trials:
    """Pilots on a few equations of each run."""

    def __init__(self, problem: InverseProblem) -> None:
        self._problem = problem
        self.timelines = [Timeline.of(problem, run) for run in range(len(problem.runs))]
        self._some = [one.some(pairs=False) for one in self.timelines]

    def moments(self, make: Maker) -> list[Moments]:
        pairs = zip(self._problem.runs, self._some, strict=True)
        return [moments_of(make(data, sharpness_of(data)), data, own) for data, own in pairs]

    def pilot(self, moments: Sequence[Moments], *groups: str) -> Pilot:
        some = [one.only(True, *groups) for one in moments]
        return Pilot.of(some, self._problem.wavenumber, NEGLIGIBLE)

    def beside(self, solver: str, last: Pilot) -> list[Moments]:
        """Return a solver's moments, with further columns from the curves of the `last` pilot."""
        laws = Laws.of(last.unknowns(self._problem), self._problem.options.gamma)
        return self.moments(operators(self._problem, solver, laws, filtered=False))


def _best(problem: InverseProblem) -> _Candidate | None:
    trials = _Trials(problem)
    plain = trials.pilot(trials.moments(continuum(problem)))
    import os

    if os.environ.get("DBG"):
        print(
            f"plain {plain.unexplained:.2g}",
            [
                f"{noise_beside_stencil(problem.runs[0], x) / roughness(problem.runs[0]):.2g}"
                for x in stencils_for(problem.runs[0].basis.axes, problem.closed)
            ],
        )
    if plain.unexplained < EXACT:
        return None
    if solver := _by_finest_detail(problem):
        return _Candidate(solver, trials.pilot(trials.beside(solver, plain)), known=True)
    if any(one.undersampled for one in trials.timelines):
        return None
    candidates = []
    for solver in _solvers(problem):
        moments = trials.beside(solver, plain)
        if (
            own := trials.pilot(moments, FLUXES, STEPS, STABILIZERS)
        ).unexplained < plain.unexplained:
            own = trials.pilot(moments := trials.beside(solver, own), FLUXES, STEPS, STABILIZERS)
        candidates.append(_Candidate(solver, own, known=True))
        if own.unexplained < min(EXACT, plain.unexplained / BETTER**2):
            break
        if solver in STENCILS:
            loose = trials.pilot(moments, FLUXES, STEPS, GRID)
            candidates.append(_Candidate(solver, loose, known=False))
    if os.environ.get("DBG"):
        print([(x.solver, x.known, f"{x.pilot.unexplained:.2g}") for x in candidates])
    best = min(candidates, key=lambda one: one.pilot.unexplained * (1 if one.known else BETTER))
    needed = BETTER if best.known else BETTER**2
    return best if needed * best.pilot.unexplained < plain.unexplained else None


def _by_finest_detail(problem: InverseProblem) -> str | None:
    """Return the stencil that alone explains what seemed to be noise. It takes no motion."""
    for name, stencil in STENCILS.items():
        if all(_explains_detail(data, stencil) for data in problem.runs):
            return name
    return None


def _explains_detail(data: PreparedSeries, stencil: Stencil) -> bool:
    possible = stencils_for(data.basis.axes, data.grid.closed)
    if stencil not in possible:
        return False
    rivals = (noise_beside_stencil(data, other) for other in possible if other is not stencil)
    return DECISIVE * noise_beside_stencil(data, stencil) < min([roughness(data), *rivals])


def _solvers(problem: InverseProblem) -> Iterator[str]:
    """Yield those that can have made every run, the likeliest first."""
    runs = problem.runs
    if problem.options.assembly != "voxel" and all(data.series.mesh for data in runs):
        yield MESHES[0]
        if all(map(_on_nodes, runs)):
            yield MESHES[1]
    for name, stencil in STENCILS.items():
        if all(stencil in stencils_for(data.basis.axes, data.grid.closed) for data in runs):
            yield name


def _on_nodes(data: PreparedSeries) -> bool:
    """Whether the samples of a whole box are the nodes of its mesh."""
    series, axes = data.series, data.series.axes
    assert series.mesh is not None
    steps = series.mesh.points / [axis.spacing for axis in axes]
    whole = series.mask is None and not data.scan.missing_share and len(axes) > 1
    return (
        whole
        and all(x.periodic or x.on_walls for x in axes)
        and np.allclose(steps, steps.round(), atol=EXACT)
    )


def _residual_noises(pilot: Pilot) -> Iterator[float]:
    """Yield, for each run, the most of its noise that the residuals have room for."""
    for moments, weights in zip(pilot.system.moments, pilot.system.weights, strict=True):
        yield float(np.sqrt(np.min(np.sum(moments.counts / weights, 0) / moments.noise.sum(0))))


def _noise(data: PreparedSeries, share: float, stencil: Stencil) -> float:
    measured = data.noise.deviation
    least = min(share * measured, noise_beside_stencil(data, stencil))
    return least if least < NOT_NOISE * measured else measured
