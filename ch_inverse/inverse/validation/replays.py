"""Replays: simulations shown beside the data over a whole run. The verdict does not use them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...errors import SolverError
from ...grid import Array
from ...parallel import divide
from ...results import Replay
from ...results.replays import thinned
from ..data.prepared import TEST_SPACING_EXPONENT, PreparedSeries
from ..data.scan import evenly_spaced_indices
from ..problem import InverseProblem
from ..simulation.observation_operator import ObservationOperator
from ..simulation.simulator import Simulator, more_modes, shorter_steps
from ..spectral.material import MaterialTable
from ..spectral.propagator import Discretization

MAX_RUNS = 3  # Only the first runs are replayed, since each adds up to a megabyte to the result.
FRAME_COUNTS = (16, 8, 4)  # The numbers of frames to show, tried in turn until one is affordable.
# The frames shown from one simulation. Later frames would show how errors grow, not the model.
STRETCH_FRAMES = 4
# At an open edge, the relaxation zone follows at most this many frames for each frame shown.
MAX_ZONE_FRAMES = 8
MIN_STEPS_PER_FRAME = 12  # Early frames lie close in time, but φ still moves far between them.
BUDGET = 1e7  # The base work of all replays: a fifth of a second, which any fit can spare.
# The further work allowed for each sample, since a larger movie takes longer to fit.
SAMPLE_WORK = 3
NOISY_BUDGET_FACTOR = 5  # Noisy data get more work, since their fit simulates hundreds of times.


@dataclass(frozen=True)
class _Stretch:
    """One simulation, and those of its frames that are `shown`."""

    simulator: Simulator
    scheme: Discretization
    shown: list[int]


def replay_runs(problem: InverseProblem, material: MaterialTable) -> tuple[Replay, ...]:
    """Return a replay of each run that can be simulated within its budget. Collective."""
    runs, replays = problem.runs[:MAX_RUNS], []
    for run, data in enumerate(runs):
        budget = BUDGET / len(runs) + SAMPLE_WORK * len(data) * math.prod(data.series.shape)
        budget *= NOISY_BUDGET_FACTOR if data.noisy else 1
        stretches = _affordable(data, material, budget)
        parts = divide(problem.options.comm, lambda one: _simulate(one, material), stretches)
        made = [part for part in parts if part is not None]
        if not made or len(made) < len(parts):
            continue
        frames, differences = np.concatenate(made, axis=1)
        starts, shown = np.transpose(
            [(x.simulator.frames[0], i) for x in stretches for i in x.shown]
        )
        # The eye sees no more levels than these, and each value then takes under a byte.
        fields = _rounded(frames, levels=127), _rounded(differences, levels=63)
        replays.append(
            Replay(run, data.times[shown], data.times[starts], data.series.length, *fields)
        )
    return tuple(replays)


def _affordable(data: PreparedSeries, material: MaterialTable, budget: float) -> list[_Stretch]:
    """Return the fullest plan within the budget, on a finer scheme if that can be had too."""
    for plan in _plans(data, material):
        finer = [replace(one, scheme=more_modes(shorter_steps(one.scheme))) for one in plan]
        for stretches in (finer, plan):
            if sum(one.scheme.work for one in stretches) <= budget:
                return stretches
    return []


def _plans(data: PreparedSeries, material: MaterialTable) -> Iterator[list[_Stretch]]:
    """Yield ever cheaper plans: through the whole run, over shorter gaps, then of fewer frames."""
    first, span = data.first, len(data) - 1 - data.first
    for count in FRAME_COUNTS if span > 1 else ():
        order = np.arange(1, min(count, span) + 1)
        spare = (span - len(order)) * (order / len(order)) ** TEST_SPACING_EXPONENT
        marks = [first, *(first + order + spare.round().astype(int)).tolist()]
        if count == FRAME_COUNTS[0]:
            size = max(len(order) * STRETCH_FRAMES // count, 1)
            yield [_stretch(data, material, marks[i : i + size + 1]) for i in order[::size] - 1]
        for power in reversed(range(int(np.diff(marks).max()).bit_length())):
            pairs = ([max(a, b - 2**power), b] for a, b in pairwise(marks))
            yield [_stretch(data, material, pair) for pair in pairs]


def _stretch(data: PreparedSeries, material: MaterialTable, marks: list[int]) -> _Stretch:
    """Plan a simulation that starts at the first frame in `marks`, and shows the other frames."""
    most = 2 if data.grid.closed else MAX_ZONE_FRAMES + 1
    between = [
        a + i for a, b in pairwise(marks) for i in evenly_spaced_indices(b - a + 1, most)[1:]
    ]
    simulator = Simulator(data, [marks[0], *between])
    scheme = shorter_steps(simulator.first_scheme(material))
    least = math.ceil(MIN_STEPS_PER_FRAME * len(marks[1:]) / len(between))
    return _Stretch(simulator, replace(scheme, steps=scheme.steps.clip(least)), marks[1:])


def _simulate(stretch: _Stretch, material: MaterialTable) -> Array | None:
    """Return [data or difference, frame, …], or None if the simulation fails."""
    simulator, basis = stretch.simulator, stretch.scheme.basis
    try:
        with np.errstate(all="ignore"):
            propagator = simulator.propagator(stretch.scheme, material)
            states = propagator.run(simulator.start(basis, material)).astype(float)
            if not np.isfinite(states).all():
                return None
            observation = ObservationOperator(simulator, basis, material)
            pictures = [
                observation.picture(states[simulator.frames.index(i)], i) for i in stretch.shown
            ]
    except SolverError:
        return None
    frames = np.array([thinned(simulator.data.series.frame(index)) for index in stretch.shown])
    difference = np.array([thinned(picture) for picture in pictures]) - frames
    return np.array([frames, difference]) if np.isfinite(difference).any() else None


def _rounded(values: Array, levels: int) -> Array:
    """Return `values` on about this many even levels, which span their range."""
    step = float(np.nanmax(values) - np.nanmin(values)) / levels
    return (values / step).round() * step + 0.0 if step else values
