"""The choice of steps under thermal noise.

The error of a step cannot be read off a rough path, and to reject a step for what it drew would
bias the noise. So a size is chosen before its noise is drawn, and a step that fails is crossed in
halves that add up to the same noise.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ....grid import Array
from ..equations.time_step import Kick
from ..newton import SolvedStep, StepFailed
from ..scheme import Field
from ..stepping import State, Stepper, next_step
from .wiener import WienerProcess

_ERROR_DIVISOR = 12  # A step errs by (rate × size)³ over this, for a mode that changes at a rate.
_STEPS_A_FRAME = 4  # At least, so that modes which outlast a frame keep their correlation to 1%.
_RENEWAL = 4
"""The growth of steps after a frame. It leaves a stiff mode 6% of its old value at most."""


@dataclass(kw_only=True)
class NoisyStepper(Stepper):
    """Takes steps of at most `longest` and, with a `tolerance`, short enough for the model's rates.

    A mode that is too stiff for a step keeps its variance, but also its memory. Steps that grow
    from the shortest time scale renew each mode in turn: at the start and, with a `tolerance`,
    after every frame.

    Attributes:
        times: Those of the frames.
    """

    noise: WienerProcess
    times: Array

    def begin(self, time: float, field: Field, until: float) -> State:
        return State(time, field, self.shortest_scale)

    def advance(self, state: State, until: float) -> Iterator[tuple[State, SolvedStep]]:
        while state.time < until:
            rate = self._growth_rate(state.field)
            proposal = min(state.proposal, self.longest, self._limit(state.time, until, rate))
            size, arrival = next_step(state.time, until, proposal)
            solution, shortest = self._cross(state, size, self.noise.increment(state.draws, size))
            if self.tolerance and arrival == until:
                proposal = 2 * self.shortest_scale  # The step that wipes out the stiffest mode.
            elif shortest < size:
                proposal = shortest
            else:
                proposal *= _RENEWAL if self.tolerance else 2
            error = max(state.worst_error, (rate * shortest) ** 3 / _ERROR_DIVISOR)
            last = (size,), (solution.rates,)
            state = State(arrival, solution.end, proposal, *last, error, state.draws + 1)
            yield state, solution

    def _cross(
        self, state: State, size: float, increment: Array, part: int = 1
    ) -> tuple[SolvedStep, float]:
        """Solve a `part` of a step, in halves if need be. Return also its shortest piece."""
        reach = 0.0
        if state.rates:  # φ diffuses, so it moves as the root of the time.
            reach = self.newton.scheme.rms(state.rates[0][0]) * math.sqrt(size * state.sizes[0])
        try:
            guess = np.zeros((2, len(state.field.phi)))
            return self.newton.step(state.field, size, guess, Kick(increment, reach)), size
        except StepFailed as failure:
            cause = str(failure)
        state = self._shorten(state, size / 2, cause)
        self._note_failure(state, cause)
        early, late = self.noise.halves(state.draws, part, size, increment)
        first, first_piece = self._cross(state, size / 2, early, 2 * part)
        middle = replace(state, time=state.time + size / 2, field=first.end)
        second, second_piece = self._cross(middle, size / 2, late, 2 * part + 1)
        solution = SolvedStep(
            second.end,
            (first.rates + second.rates) / 2,
            first.newton_iterations + second.newton_iterations,
            first.linear_iterations + second.linear_iterations,
        )
        return solution, min(first_piece, second_piece)

    def _limit(self, time: float, until: float, rate: float) -> float:
        """Return the longest step that the `tolerance` allows."""
        if not self.tolerance:
            return np.inf
        reach = (_ERROR_DIVISOR * self.tolerance) ** (1 / 3)
        # What is left of the initial field decays no faster than in the time since the start.
        start, first = self.times[:2]
        settling = max(reach * (time - start), self._first_scale(first - start))
        interval = until - self.times[np.searchsorted(self.times, until) - 1]
        return float(min(settling, interval / _STEPS_A_FRAME, reach / rate if rate else np.inf))

    def _growth_rate(self, field: Field) -> float:
        """Return the highest rate at which a wave would grow about any of the field's values."""
        scheme = self.newton.scheme
        further = scheme.dispersion.local_response(field.values, field.mu, 0)
        stiffness, decay, drive = (factor[0].real for factor in further)
        curvature = scheme.curvature(field.values) + stiffness
        rates = scheme.mobility(field.values) * np.minimum(curvature, 0) ** 2
        rates = rates / (4 * scheme.model.gamma) + np.maximum(-decay - drive * curvature, 0)
        return max(scheme.space.comm.allgather(float(rates.max(initial=0))))
