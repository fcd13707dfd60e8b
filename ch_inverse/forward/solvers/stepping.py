"""The choice of steps: fixed or by error control, and shorter after a failure."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...errors import SolverError
from ...fem.space import Space
from ...grid import STORED_ROUNDING, Array
from ...parallel import on_root
from .newton import Newton, SolvedStep, StepFailed
from .scheme import Field, Scheme

_ROUGH = 1e-3
"""A first step is graded if halving it changes φ by more than this share of φ's spread."""

_PATIENCE = 50  # A run is given up if this many failures in a row
_CREEP = 1e-5  # lie within this share of its duration,
_SHORTEST = 1e-6  # or if a step falls below this share of its shortest time scale.
_SAFETY = 0.85  # On the step that would just meet the tolerance, so that few are rejected.
_LEAST_GROWTH = 0.2  # One estimate of the error, which may be wild, shortens a step no further.
_FIRST_SHARE = 0.01  # Of the first interval. A source may be fast although its slope is 0 at first.
_LEAST_PATTERN = 1e-3  # Of the way that a source has moved the mean. Below, Newton's error shows.
_FIELDS = ("phi", "rates")  # The arrays of a packed state that run over the nodes.


@dataclass(frozen=True)
class Step:
    """What a monitor learns of each step. The first report, of size 0, is of the initial field.

    Attributes:
        time: When the step ended.
        energy: ∫ γ|∇φ|²/2 + F(φ) dx.
        mass: ∫ φ dx.
    """

    time: float
    size: float
    energy: float
    mass: float
    newton_iterations: int = 0
    linear_iterations: int = 0


@dataclass(frozen=True)
class State:
    """All that the future of a run depends on.

    Attributes:
        sizes: The sizes of the last two steps, and `rates` their ∂ₜφ and μ.
        proposal: The size to try next.
        worst_error: The largest estimate of a step's error so far, relative to φ's spread.
        draws: How many steps have drawn thermal noise.
    """

    time: float
    field: Field
    proposal: float
    sizes: tuple[float, ...] = ()
    rates: tuple[Array, ...] = ()
    worst_error: float = 0.0
    draws: int = 0

    def pack(self, space: Space) -> dict[str, Array]:
        """Return arrays over all nodes, on rank 0, which any number of ranks can take up."""
        return {
            "clock": np.array([self.time, self.proposal, self.worst_error]),
            "sizes": np.array(self.sizes),
            "phi": space.to_nodes(self.field.phi),
            "rates": np.array([list(map(space.to_nodes, pair)) for pair in self.rates]),
            "draws": np.array(self.draws),
        }

    @classmethod
    def unpack(cls, arrays: dict[str, Array], scheme: Scheme) -> "State":
        """Take up the `arrays` that rank 0 has."""
        space = scheme.space
        small = on_root(
            space.comm, lambda: {k: v[..., :0] if k in _FIELDS else v for k, v in arrays.items()}
        )
        arrays = small | arrays
        time, proposal, worst_error = arrays["clock"].tolist()
        field = scheme.field(space.from_nodes(arrays["phi"]))
        rates = tuple(np.array(list(map(space.from_nodes, pair))) for pair in arrays["rates"])
        sizes, draws = tuple(arrays["sizes"].tolist()), int(arrays["draws"])
        return cls(time, field, proposal, sizes, rates, worst_error, draws)


@dataclass
class Stepper:
    """Takes steps of at most `longest`, or whose error is `tolerance` times φ's spread, or both.

    Attributes:
        shortest_scale: The time in which the mesh's stiffest mode decays.
        least_spread: Errors are never measured against less than this.
    """

    newton: Newton
    longest: float
    tolerance: float | None
    duration: float
    shortest_scale: float
    least_spread: float
    _failures: tuple[float, ...] = ()

    def begin(self, time: float, field: Field, until: float) -> State:
        """Return the first state, with a first step that the initial field can bear.

        The scheme does not damp modes that are too stiff for a step: it flips their sign. Steps
        that grow from the shortest time scale let each of them decay in turn.
        """
        size = min(self.longest, until - time)
        if self.tolerance:
            size = min(size, self.tolerance ** (1 / 3) * self._first_scale(until - time))
        elif self._is_rough(field, size):
            size = min(size, self.shortest_scale)
        return State(time, field, size)

    def advance(self, state: State, until: float) -> Iterator[tuple[State, SolvedStep]]:
        """Yield each step on the way to the time `until`."""
        while state.time < until:
            size, arrival = next_step(state.time, until, state.proposal)
            guess = self._extrapolate(state, size)
            try:
                solution = self.newton.step(state.field, size, guess)
            except StepFailed as failure:
                self._note_failure(state, str(failure))
                state = self._shorten(state, size / 2, str(failure))
                continue
            error = self._error(state, size, solution.rates[0] - guess[0], solution.end)
            growth = 2.0
            if self.tolerance and error:
                growth = min(
                    max(_SAFETY * (self.tolerance / error) ** (1 / 3), _LEAST_GROWTH), growth
                )
                if error > self.tolerance:
                    state = self._shorten(state, size * growth, "the error stayed too large")
                    continue
            # A step that was cut short to meet a frame does not hold the next one back.
            proposal = max(size * growth, state.proposal if growth == 2 else 0)
            state = State(
                arrival,
                solution.end,
                min(proposal, self.longest),
                (*state.sizes[-1:], size),
                (*state.rates[-1:], solution.rates),
                max(state.worst_error, error),
            )
            yield state, solution

    def _first_scale(self, interval: float) -> float:
        """Return the shortest time in which φ may change at the start of the first `interval`."""
        driven = self.newton.scheme.further.terms
        return min(self.shortest_scale, _FIRST_SHARE * interval if driven else np.inf)

    def _extrapolate(self, state: State, size: float) -> Array:
        """Continue ∂ₜφ and μ linearly from the middles of the last steps to that of the next."""
        if len(state.rates) < 2:
            return state.rates[0] if state.rates else np.zeros((2, len(state.field.phi)))
        earlier, last = state.rates
        return last + (last - earlier) * ((size + state.sizes[1]) / sum(state.sizes))

    def _error(self, state: State, size: float, surprise: Array, end: Field) -> float:
        """Estimate τ³ |∂ₜ³φ| / 12 from how far ∂ₜφ is from its extrapolation (Milne's device)."""
        if len(state.sizes) < 2:
            return 0.0
        factor = size**3 / (2 * (size + state.sizes[1]) * (size + sum(state.sizes)))
        return factor * self._relative(surprise, state.field, end)

    def _relative(self, error: Array, start: Field, end: Field) -> float:
        """Measure an error against φ's spread, and its mean against the mean's travel too."""
        scheme, spread = self.newton.scheme, max(start.spread, self.least_spread)
        if scheme.model.equation.conserves_mass:
            return scheme.rms(error) / spread
        shift, travel = scheme.mean(error), abs(end.mean - scheme.initial_mean)
        pattern = scheme.rms(error - shift * scheme.one) / max(spread, _LEAST_PATTERN * travel)
        return math.hypot(pattern, shift / max(spread, travel))

    def _is_rough(self, field: Field, size: float) -> bool:
        try:
            half = self.newton.step(field, size / 2, np.zeros((2, len(field.phi))))
            halves = self.newton.step(half.end, size / 2, half.rates)
            whole = self.newton.step(field, size, (half.rates + halves.rates) / 2)
        except StepFailed:
            return True
        return self._relative(whole.end.phi - halves.end.phi, field, whole.end) > _ROUGH

    def _shorten(self, state: State, size: float, cause: str) -> State:
        least = _SHORTEST * min(self.shortest_scale, self.duration)
        if size < least or state.time + size == state.time:
            raise self._hopeless(state.time, size, cause)
        return replace(state, proposal=size)

    def _note_failure(self, state: State, cause: str) -> None:
        """Give up on a run that creeps towards a time which it cannot pass."""
        self._failures = (*self._failures[1 - _PATIENCE :], state.time)
        gain = state.time - self._failures[0]
        if len(self._failures) == _PATIENCE and gain < _CREEP * self.duration:
            raise self._hopeless(state.time, state.proposal, cause)

    def _hopeless(self, time: float, size: float, cause: str) -> SolverError:
        model = self.newton.scheme.model
        message = (
            f"The simulation cannot get past t = {time:.6g}: {cause}, even with steps of "
            f"{size:.2g}. Check that the potential rises on both sides and that the mobility is "
            "positive, and use more cells if an interface spans fewer than three."
        )
        for term in model.equation.further.terms:
            message += f" Check also that the {term.name} keeps φ bounded and in the model's range."
        if model.thermal_energy:
            message += " Noise grows as cells shrink: try larger ones, or a lower thermal_energy."
        return SolverError(message)


def next_step(time: float, until: float, longest: float) -> tuple[float, float]:
    """Return the size and the end of the first of the equal steps that lead to `until`."""
    count = max(math.ceil((until - time) / longest - STORED_ROUNDING), 1)
    size = (until - time) / count
    return size, until if count == 1 else time + size
