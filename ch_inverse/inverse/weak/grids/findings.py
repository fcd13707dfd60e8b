"""What a solver's frames need beyond its plain stencil, and how well its equation then holds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....grid import TINY, Array
from ....results import SchemeRecord
from ...problem import MESHES, InverseProblem
from ...solver_record import scheme_record
from ..assembly import ORDERS, Maker, RunMoments, moments_of, sharpness_of
from ..columns import Columns
from ..equations import Equation, integration_weights
from ..pilot import Pilot
from ..regression import level_of
from .discrete import FINER, FLUXES, GRID, STABILIZERS, STEPS

NEGLIGIBLE = 1e-4  # An error of this share of the terms is no sign of anything: rounding gives it.
BETTER = 2.0  # A scheme must leave this many times less than a simpler one.
CLEAR = 5  # Steps show if they gain this many times the least: if they take off 40% of residuals.
STEPS_LEFT = 0.1  # Of the correction for first-order steps: what their second order may add.


@dataclass(frozen=True)
class Allowance:
    """The `groups` that are fitted. Each of the `doubts` is a share of what other groups change."""

    groups: tuple[str, ...] = ()
    doubts: tuple[tuple[float, tuple[str, ...]], ...] = ()
    record: SchemeRecord | None = None

    @classmethod
    def of(cls, problem: InverseProblem, runs: Sequence[RunMoments]) -> "Allowance":
        solver, moments = problem.solver, [run.moments for run in runs]
        if not solver:
            return cls()
        space, dimension = (
            "elements" if solver in MESHES else solver,
            len(problem.runs[0].series.axes),
        )
        if any(run.undersampled for run in runs):  # Any term would fit the error in time.
            return cls(record=scheme_record(space, False, dimension))

        def pilot(*groups: str) -> Pilot:
            chosen = [one.only(True, FLUXES, *groups) for one in moments]
            return Pilot.of(chosen, problem.wavenumber, NEGLIGIBLE)

        # Noise in the change would be fitted by the columns that are changes too.
        exact = solver in MESHES or not any(data.noisy for data in problem.runs)
        steps, grid = (STEPS, STABILIZERS) * exact, (GRID,) * (solver not in MESHES)
        richest = pilot(*steps)
        loose = pilot(*steps[:1], *grid)
        if other := BETTER * loose.unexplained < richest.unexplained:
            richest, steps = loose, steps[:1]
        fewer = [one.only(True, FLUXES, *(grid * other)) for one in moments]
        lagging = exact and richest.evidence(fewer).excess() > CLEAR
        import os

        if os.environ.get("DBG"):
            print(
                "allow",
                pilot().unexplained,
                richest.unexplained,
                loose.unexplained,
                exact and richest.evidence(fewer).excess(),
            )
        in_space, in_time = (FLUXES, *((GRID, FINER) * other)), steps * lagging
        doubts = [(STEPS_LEFT, in_space) if lagging else (1.0, in_space + steps)]
        doubts += [(1.0, (FLUXES, *grid, *in_time[:1]))] if grid else []
        record = scheme_record("other" if other else space, lagging, dimension)
        return cls(in_space + in_time, tuple(doubts), record)


def held_out_share(
    problem: InverseProblem, make: Maker, columns: Columns, coefficients: Array
) -> float | None:
    """Return the share of the change towards the held-out frames that the equation misses.

    Short waves relax, so they count for less, as in a forecast. Collective.
    """
    squares, names = [], [group.name for group in columns.groups]
    for data, targets in zip(problem.runs, problem.held_out, strict=True):
        frames, times = range(data.first, len(data)), data.times
        for target in (one for one in targets if one > data.first):
            rule = integration_weights(times, frames, frames.index(target - 1), ORDERS[0])
            equation = Equation((target - 1, target), {target - 1: -1.0, target: 1.0}, rule, {})
            moments = moments_of(make(data, sharpness_of(data)), data, [equation])
            moments = moments.only(bool(columns.reaction), *names)
            decay = (
                level_of(coefficients)
                * moments.wavenumbers**4
                * np.ptp(times[target - 1 : target + 1])
            )
            missed = moments.squared_residuals(coefficients)[0] @ (1 + decay / 2) ** -2
            squares.append(missed / (moments.squared_changes.sum() + TINY))
    return float(np.sqrt(np.mean(squares))) if squares else None
