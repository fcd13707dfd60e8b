"""A spectral Galerkin solver of the Cahn–Hilliard equation, with its tangent and its adjoint.

The state is u, which is φ scaled to [−1, 1], as modes of a `Basis`. A time step is the second-order
backward difference formula with the right-hand side R taken at the extrapolated state u*:

    (3u⁺ − 4u + u⁻) / 2τ = R(u*) − L (u⁺ − u*),   u* = 2u − u⁻.

L has constant coefficients, and is large enough to keep any step stable. One-step exponential
methods fall to first order when the mobility varies much; this one does not. The derivatives are
those of the discrete scheme, exact to rounding.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy.interpolate import CubicSpline, PPoly

from ...grid import Array, Indices
from .material import TABLE_DENSITY, MaterialTable, locate, look_up
from .modes import Basis, weigh
from .stencils import Collocation, Stencil
from .truncation import Truncation

LONGEST_RATIO = 4  # Extrapolating from a step this much shorter is unsafe, so BDF2 starts afresh.
STEP_OVERHEAD = 2500  # What a step costs on the smallest grid, in the units of `work`.
STABILIZER = 0.82  # L over the fastest decay. The formula is stable from 3/4 up.


@dataclass(frozen=True)
class Discretization:
    """A discretization: modes, the number of steps between frames, and the material behind L.

    With a `stencil`, the grid is that of the solver that made the data, and is never refined.
    """

    basis: Basis
    times: Array
    steps: Indices
    damping: MaterialTable
    dtype: DTypeLike = np.float64
    stencil: Stencil | None = None

    @property
    def work(self) -> float:
        """The cost of a run, in grid points times transforms, summed over the steps."""
        points = math.prod(self.basis.grid_shape)
        return float(self.steps.sum()) * (points * (len(self.basis.lines) + 1) + STEP_OVERHEAD)


@dataclass(frozen=True)
class Rim:
    """Where the domain is open, the state follows `data`, a spline in time, and not the equation.

    There ∂ₜu = (1 − weight) R(u) + weight (∂ₜdata − rate (u − data)).
    """

    weight: Array
    data: PPoly
    rate: float


@dataclass(frozen=True)
class _Stage:
    """What the derivatives need of one evaluation of R. `slopes` are those of b, f and any r."""

    state: Array
    cell: Indices
    fraction: Array
    mobility: list[Array]
    slopes: Array
    force: list[Array]


@dataclass(frozen=True)
class _Step:
    """A step's size, its ratio to the last, the time at its end, and the frame there or else 0."""

    size: float
    ratio: float
    end: float
    frame: int


class Propagator:
    """Simulates frames. After a `run` that records, `tangent` and `adjoint` differentiate it."""

    def __init__(self, scheme: Discretization, material: MaterialTable, rim: Rim | None) -> None:
        self.scheme, self.rim = scheme, rim
        # Lengths in grid steps and times in runs keep all numbers within single precision.
        self._length, self._time = scheme.basis.spacing, float(np.ptp(scheme.times))
        self.basis = scheme.basis.in_units(self._length)
        self._space = (scheme.stencil or Collocation)(self.basis)
        self._squares = self._space.squares.astype(scheme.dtype)
        rates = scheme.damping.rates(self._space.squares / self._length**2)
        self._damping = (STABILIZER * self._time * rates).astype(scheme.dtype)
        self._table = material.entries(self._length, self._time, scheme.dtype)
        self._tape: list[_Stage] = []

    def run(self, initial: Array, record: bool = False) -> Array:
        """Return the state at all the scheme's times, as [time, modes]. It may hold NaN."""
        self._tape = []

        def slope(state: Array, time: float) -> Array:
            change, rim = self._slope(state, record), self.rim
            if rim:
                pull = rim.data(time, 1) + rim.rate * (rim.data(time) - state)
                change += self._in_rim(self._time * pull - change)
            return change

        with np.errstate(all="ignore"):
            return self._march(initial, slope)

    def tangent(
        self,
        initial: Array,
        changes: MaterialTable | None = None,
        edges: Array | None = None,
        truncation: Truncation | None = None,
    ) -> Array:
        """Return the response [change, time, …] to changes [change, …] of the initial state.

        With `changes`, the material changes too, by one of them for each. With `edges`, as
        [time, change, …], so do the rim's data, for that many of the last changes. Some
        changes may be the errors of another solver's `truncation`.
        """
        places = iter(range(len(self._tape)))
        table = changes.entries(self._length, self._time, self.scheme.dtype) if changes else None
        times = self.scheme.times
        shares = None if edges is None else CubicSpline(times, np.eye(len(times)))

        def slope(state: Array, time: float) -> Array:
            change = self._linear_slope(next(places), state, table, truncation)
            if self.rim:
                lag = self._time * self.rim.rate * state + change
                if shares and edges is not None:
                    pulls = self._time * (shares(time, 1) + self.rim.rate * shares(time))
                    lag[-edges.shape[1] :] -= np.tensordot(pulls.astype(edges.dtype), edges, 1)
                change -= self._in_rim(lag)
            return change

        return self._march(initial, slope).swapaxes(0, 1)

    def adjoint(self, loads: Array) -> Array:
        """Apply the transpose of `tangent`, with the material held, to [change, time, …]."""
        state = np.zeros_like(loads[:, 0], self.scheme.dtype)
        advance = np.zeros_like(state)
        for step, stage in zip(self._steps[::-1], self._tape[::-1], strict=True):
            if step.frame:
                state += loads[:, step.frame]
            kick = (state + advance) * self._gain(step)
            load = step.size * kick
            if self.rim:
                inside = self._in_rim(load)
                state -= self._time * self.rim.rate * inside
                load -= inside
            state += self._adjoint_slope(stage, load)
            advance = step.ratio * (advance - kick + state)
        return state + loads[:, 0]

    @cached_property
    def _steps(self) -> list[_Step]:
        times, steps = self.scheme.times, []
        previous = np.inf
        for frame, count in enumerate(self.scheme.steps, 1):
            size = float(times[frame] - times[frame - 1]) / int(count)
            for left in range(count - 1, -1, -1):
                ratio = size / previous if size < LONGEST_RATIO * previous else 0.0
                end = float(times[frame]) - left * size
                steps.append(_Step(size / self._time, ratio, end, 0 if left else frame))
                previous = size
        return steps

    @cached_property
    def _middle_mobility(self) -> float:
        return look_up(self._table, *locate(np.zeros(1)))[0][0].item()

    def _gain(self, step: _Step) -> Array:
        return 1 / ((1 + 2 * step.ratio) / (1 + step.ratio) + step.size * self._damping)

    def _march(self, initial: Array, slope: Callable[[Array, float], Array]) -> Array:
        state = initial.astype(self.scheme.dtype)
        advance = np.zeros_like(state)
        frames = np.empty((len(self.scheme.times), *state.shape), state.dtype)
        frames[0] = state
        for step in self._steps:
            advance *= step.ratio
            state += advance
            kick = (step.size * slope(state, step.end) - advance) * self._gain(step)
            state += kick
            advance += kick
            if step.frame:
                frames[step.frame] = state
        return frames

    def _in_rim(self, state: Array) -> Array:
        assert self.rim is not None
        return weigh(self.basis, self.rim.weight, state.astype(self.scheme.dtype, copy=False))

    def _slope(self, state: Array, record: bool) -> Array:
        basis, space = self.basis, self._space
        where = locate(basis.synthesise(state))
        (mobility, potential, *reaction), rises = look_up(self._table, *where)
        force = space.gradient(self._squares * state + basis.analyse(potential))
        if record:
            kept = space.faces(mobility.copy())
            self._tape.append(_Stage(state.copy(), *where, kept, TABLE_DENSITY * rises, force))
        change = -space.analyse_flux([*map(np.multiply, space.faces(mobility), force)])
        return change + basis.analyse(reaction[0]) if reaction else change

    def _linear_slope(
        self, place: int, state: Array, table: Array | None, truncation: Truncation | None
    ) -> Array:
        basis, space, stage = self.basis, self._space, self._tape[place]
        field = basis.synthesise(state)
        parts = [slope * field for slope in stage.slopes]
        if table is not None:
            for part, change in zip(
                parts, look_up(table, stage.cell, stage.fraction)[0], strict=True
            ):
                part += change
        mobility, potential, *reaction = parts
        chemical = self._squares * state + basis.analyse(potential)
        if truncation:
            motion = stage.state, self._velocity(place)
            inner, outer = truncation.errors(*motion, stage.slopes[1], self._middle_mobility)
            chemical[truncation.columns] += inner
        flux = space.gradient(chemical)
        for part, own, change, force in zip(
            flux, stage.mobility, space.faces(mobility), stage.force, strict=True
        ):
            part *= own
            part += change * force
        result = -space.analyse_flux(flux)
        if truncation:
            result[truncation.columns] += outer
        return result + basis.analyse(reaction[0]) if reaction else result

    def _velocity(self, place: int) -> Array:
        """Return ∂ₜu at a step. The first state is the run's start, and not extrapolated."""
        before, after = max(place - 1, 0), min(place + 1, len(self._tape) - 1)
        ends = [self._steps[n].end if n else self.scheme.times[0] for n in (before, after)]
        return (self._tape[after].state - self._tape[before].state) * float(
            self._time / np.ptp(ends)
        )

    def _adjoint_slope(self, stage: _Stage, state: Array) -> Array:
        basis, space = self.basis, self._space
        mobility_slope, curvature, *reaction_slope = stage.slopes
        flux = space.gradient(state)
        chemical = space.analyse_flux([*map(np.multiply, stage.mobility, flux)])
        for part, force in zip(flux, stage.force, strict=True):
            part *= force
        field = curvature * basis.synthesise(chemical) + mobility_slope * space.from_faces(flux)
        if reaction_slope:
            field -= reaction_slope[0] * basis.synthesise(state)
        return -self._squares * chemical - basis.analyse(field)
