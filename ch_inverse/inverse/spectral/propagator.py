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

from ...grid import Array, Indices, Interval
from .modes import Basis, weigh

TABLE_SIZE = 4097  # Enough that linear interpolation of b and f errs by under a millionth.
RATE_STATES = 32  # The intervals of φ at whose ends the fastest decay is sought.
LONGEST_RATIO = 4  # Extrapolating from a step this much shorter is unsafe, so BDF2 starts afresh.
STEP_OVERHEAD = 2500  # What a step costs on the smallest grid, in the units of `work`.
STABILIZER = 0.82  # L over the fastest decay. The formula is stable from 3/4 up.


@dataclass(frozen=True)
class MaterialTable:
    """γb and f′/γ as [..., 2, s] at `TABLE_SIZE` even values of φ, and constant beyond them."""

    interval: Interval
    curves: Array

    @classmethod
    def tabulate(
        cls, interval: Interval, gamma: float, curves: Callable[[Array], Array]
    ) -> "MaterialTable":
        """Tabulate a function of s that returns b and f′, or changes of them."""
        return cls(interval, curves(np.linspace(*interval, TABLE_SIZE)) * [[gamma], [1 / gamma]])

    @property
    def half_range(self) -> float:
        """The unit of φ in the state u."""
        return float(np.ptp(self.interval)) / 2

    def rates(self, squared_wavenumbers: Array | float) -> Array:
        """Return the fastest decay of a wave about any uniform state, for each wave number."""
        squares, fastest = np.asarray(squared_wavenumbers), np.zeros(())
        for mobility, curvature in self.curves[:, :: TABLE_SIZE // RATE_STATES].T:
            fastest = np.maximum(fastest, mobility * squares * (squares + curvature))
        return fastest

    def scaled(self, modes: Array) -> Array:
        """Turn the modes of φ into those of u."""
        low, high = self.interval
        modes = modes * (2 / (high - low))
        modes.flat[0] -= (high + low) / (high - low)
        return modes

    def unscaled(self, states: Array) -> Array:
        """Turn the modes of u, as [time, …], into those of φ."""
        modes = self.half_range * states.astype(float)
        modes.reshape(len(modes), -1)[:, 0] += np.mean(self.interval)
        return modes


@dataclass(frozen=True)
class Discretization:
    """A discretization: modes, the number of steps between frames, and the material behind L."""

    basis: Basis
    times: Array
    steps: Indices
    damping: MaterialTable
    dtype: DTypeLike = np.float64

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
    """What the derivatives need of one evaluation of the right-hand side."""

    cell: Indices
    fraction: Array
    mobility: Array
    mobility_slope: Array
    curvature: Array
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
        self._squares = self.basis.squared_wavenumbers.astype(scheme.dtype)
        rates = scheme.damping.rates(scheme.basis.squared_wavenumbers)
        self._damping = (STABILIZER * self._time * rates).astype(scheme.dtype)
        self._table = self._tabulate(material.curves)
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
        self, initial: Array, changes: MaterialTable | None = None, edges: Array | None = None
    ) -> Array:
        """Return the response [change, time, …] to changes [change, …] of the initial state.

        With `changes`, the material changes too, by one of them for each. With `edges`, as
        [time, change, …], so do the rim's data, for that many of the last changes.
        """
        tape, table = iter(self._tape), self._tabulate(changes.curves) if changes else None
        times = self.scheme.times
        shares = None if edges is None else CubicSpline(times, np.eye(len(times)))

        def slope(state: Array, time: float) -> Array:
            change = self._linear_slope(next(tape), state, table)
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

    def _tabulate(self, curves: Array) -> Array:
        """Return b, its rise to the next entry, f and its rise, as [4, ..., entry]."""
        padded = np.pad(curves, [(0, 0)] * (curves.ndim - 1) + [(1, 1)], mode="edge")
        mobility = padded[..., 0, :] * self._time / self._length**4
        curvature = padded[..., 1, :] * self._length**2
        rises = (curvature[..., 1:] + curvature[..., :-1]) / (TABLE_SIZE - 1)
        potential = np.cumsum(rises, axis=-1) - rises
        potential -= potential[..., [TABLE_SIZE // 2]]
        table = [mobility[..., :-1], np.diff(mobility), potential, rises]
        return np.array(table, self.scheme.dtype)

    def _slope(self, state: Array, record: bool) -> Array:
        basis, density = self.basis, (TABLE_SIZE - 1) / 2
        position = basis.synthesise(state) * density + (density + 1)
        cell = np.fmin(np.fmax(position, 0), TABLE_SIZE).astype(np.int32)
        fraction = position - cell.astype(position.dtype)
        mobility, mobility_rise, potential, rise = self._table.take(cell, axis=1, mode="clip")
        mobility += fraction * mobility_rise
        potential += fraction * rise
        force = basis.gradient(self._squares * state + basis.analyse(potential))
        if record:
            slopes = (density * mobility_rise, density * rise)
            self._tape.append(_Stage(cell, fraction, mobility.copy(), *slopes, force))
        return -basis.analyse_flux([mobility * part for part in force])

    def _linear_slope(self, stage: _Stage, state: Array, table: Array | None) -> Array:
        basis = self.basis
        field = basis.synthesise(state)
        mobility, potential = stage.mobility_slope * field, stage.curvature * field
        if table is not None:
            changes = table.take(stage.cell, axis=2, mode="clip")
            mobility += changes[0] + stage.fraction * changes[1]
            potential += changes[2] + stage.fraction * changes[3]
        flux = basis.gradient(self._squares * state + basis.analyse(potential))
        for part, force in zip(flux, stage.force, strict=True):
            part *= stage.mobility
            part += mobility * force
        return -basis.analyse_flux(flux)

    def _adjoint_slope(self, stage: _Stage, state: Array) -> Array:
        basis = self.basis
        flux = basis.gradient(state)
        chemical = basis.analyse_flux([stage.mobility * part for part in flux])
        field = stage.curvature * basis.synthesise(chemical)
        for part, force in zip(flux, stage.force, strict=True):
            part *= stage.mobility_slope * force
            field += part
        return -self._squares * chemical - basis.analyse(field)
