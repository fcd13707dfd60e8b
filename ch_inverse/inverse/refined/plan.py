"""Which windows of frames to simulate, within a budget of work."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..data.movie import spread_out
from ..propagator import Material
from ..rollout import Rollout
from ..study import Study

REACH = 0.4  # How far φ moves within a window, relative to its spread.
BUDGET = 6e7  # The `Scheme.work` of all windows. A fit takes about 5 µs of one core for each unit.
MOST_STEPS = 3000  # For each run: on a small grid, more would cost minutes and gain little.
FEWEST_WINDOWS = 3


@dataclass(frozen=True, order=True)
class Stretch:
    """The frames of a window, and the work of simulating through them."""

    run: int
    frames: tuple[int, ...]
    work: float


def plan(study: Study, material: Material, doubtful: list[list[list[float]]]) -> list[Stretch]:
    """Cut the runs into windows, and keep as many as the budget allows, spread over time.

    `doubtful` holds, for each run, the spans of time that the weak form dropped.
    """
    found, budgets = [], []
    for run, spans in enumerate(doubtful):
        windows, budget = _cut(study, run, material, spans)
        found += windows
        budgets.append(budget)
    budget = min(sum(budgets), BUDGET)
    if sum(one.work for one in found) <= budget:
        return found
    # Late in coarsening, a little motion takes a great many steps.
    prices = [one.work / Rollout(study.movies[one.run], one.frames).change for one in found]
    fair = 10 * np.quantile(prices, 0.25)
    found = [one for one, price in zip(found, prices, strict=True) if price <= fair]
    for count in range(len(found), 0, -1):
        # The very first window is the likeliest to start from an unresolved field.
        chosen = [found[place - 1] for place in spread_out(len(found) + 1, count + 1)[1:]]
        if count <= FEWEST_WINDOWS or sum(one.work for one in chosen) <= budget:
            break
    return chosen


def affordable(chosen: list[Stretch]) -> bool:
    return sum(one.work for one in chosen) <= 2.5 * BUDGET


def own_share(chosen: list[Stretch], rank: int, ranks: int) -> list[Stretch]:
    """Return a rank's windows. The largest go first, each to the rank with the least work."""
    hands: list[list[Stretch]] = [[] for _ in range(ranks)]
    for one in sorted(chosen, key=lambda one: -one.work):
        min(hands, key=lambda hand: sum(held.work for held in hand)).append(one)
    return hands[rank]


def joined(chosen: list[Stretch]) -> list[Stretch]:
    """Join the windows that follow one another."""
    whole: list[Stretch] = []
    for one in sorted(chosen):
        if whole and (whole[-1].run, whole[-1].frames[-1]) == (one.run, one.frames[0]):
            last = whole.pop()
            one = Stretch(one.run, last.frames + one.frames[1:], last.work + one.work)
        whole.append(one)
    return whole


def _cut(
    study: Study, run: int, material: Material, doubtful: list[list[float]]
) -> tuple[list[Stretch], float]:
    """Return all the windows of a run, and the work that it may take."""
    movie, frames = study.movies[run], study.training(run)
    places = set(movie.pace.stations(frames, REACH * movie.spread))
    # An interval that may be faulty stands alone, so that it can be dropped alone.
    for span in doubtful:
        places |= set(np.searchsorted(movie.times[frames], span).tolist())
    scheme = Rollout(movie, frames).first_scheme(material)
    step_work = scheme.work / scheme.steps.sum()
    budget = min(BUDGET, (MOST_STEPS + 4 * len(frames)) * step_work)
    spent = np.r_[0, np.cumsum(scheme.steps)] * step_work
    first = 0
    for place in range(1, len(frames)):  # A window's work also sets its memory.
        if spent[place] - spent[first] > budget / 3 and place - 1 > first:
            places.add(first := place - 1)
        first = place if place in places else first
    windows = [
        Stretch(run, tuple(frames[first : last + 1]), float(spent[last] - spent[first]))
        for first, last in pairwise(sorted(places))
    ]
    return windows, budget
