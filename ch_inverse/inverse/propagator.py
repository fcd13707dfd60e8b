"""A spectral Galerkin solver of the Cahn–Hilliard equation, with its tangent and its adjoint.

Time steps are Krogstad's fourth-order exponential Runge–Kutta method about a constant-coefficient
operator. The state is u, which is φ scaled to [−1, 1], as modes of a `Basis`. The derivatives are
those of the discrete scheme, exact to rounding.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..grid import Array
from .spectral import Basis

TABLE_SIZE = 4097


@dataclass(frozen=True)
class Material:
    """γb and f′/γ as [2, s] at `TABLE_SIZE` even values of φ, and constant beyond them.

    `directions` holds changes of both, as [direction, 2, s], for the tangent.
    """

    interval: tuple[float, float]
    curves: Array
    directions: Array | None = None

    @classmethod
    def tabulate(
        cls,
        interval: tuple[float, float],
        gamma: float,
        curves: Callable[[Array], Array],
        directions: Callable[[Array], Array] | None = None,
    ) -> "Material":
        """Tabulate functions of s that return b and f′, and their changes."""
        s, factors = np.linspace(*interval, TABLE_SIZE), np.array([[gamma], [1 / gamma]])
        return cls(interval, factors * curves(s), factors * directions(s) if directions else None)

    def damping(self) -> tuple[float, float]:
        """Return the coefficients of Δ² and −Δ in the operator that the steps treat exactly."""
        mobility, curvature = self.curves[:, TABLE_SIZE // 100 : -TABLE_SIZE // 100]
        return 0.7 * float(mobility.max()), 0.7 * max(float((mobility * curvature).max()), 0.0)

    def scaled(self, modes: Array) -> Array:
        """Turn the modes of φ into those of u."""
        low, high = self.interval
        modes = modes * (2 / (high - low))
        modes.flat[0] -= (high + low) / (high - low)
        return modes


@dataclass(frozen=True)
class Scheme:
    """A discretization: modes, the number of steps between frames, and `Material.damping`."""

    basis: Basis
    times: Array
    steps: NDArray[np.integer]
    damping: tuple[float, float]
    dtype: DTypeLike = np.float64

    @property
    def work(self) -> float:
        """The cost of a run, in grid points times steps times transforms."""
        return (
            float(self.steps.sum()) * math.prod(self.basis.grid_shape) * (len(self.basis.lines) + 1)
        )


@dataclass(frozen=True)
class Rim:
    """Where the domain is open: after each step, the state moves by `weight` to `target(time)`."""

    weight: Array
    target: Callable[[float], Array]


@dataclass(frozen=True)
class _Stage:
    """What the derivatives need of one evaluation of the right-hand side."""

    cell: NDArray[np.integer]
    fraction: Array
    mobility: Array
    mobility_slope: Array
    curvature: Array
    force: list[Array]


class Propagator:
    """Simulates frames. After a `run` that records, `tangent` and `adjoint` differentiate it."""

    def __init__(self, scheme: Scheme, material: Material, rim: Rim | None = None) -> None:
        self.scheme, self.material, self.rim = scheme, material, rim
        # Lengths in grid steps and times in runs keep all numbers within single precision.
        self._length, self._time = scheme.basis.spacing, float(np.ptp(scheme.times))
        self.basis = scheme.basis.in_units(self._length)
        squares = self.basis.squared_wavenumbers
        fourth, second = np.array(scheme.damping) * self._time / self._length ** np.array([4, 2])
        self._squares = squares.astype(scheme.dtype)
        self._rates = (fourth * squares**2 + second * squares).astype(scheme.dtype)
        self._table = self._tabulate(material.curves)
        self._tableau = cache(lambda step: _krogstad(step, self._rates))
        self._weight = rim and rim.weight.astype(scheme.dtype)
        self._tape: list[_Stage] = []

    def run(self, initial: Array, record: bool = False) -> Array:
        """Return the state at all the scheme's times, as [time, modes]. It may hold NaN."""
        self._tape = []

        def slope(state: Array) -> Array:
            return self._slope(state, record)

        with np.errstate(all="ignore"):
            return self._march(initial.astype(self.scheme.dtype), slope, driven=True)

    def tangent(self, initial: Array, directions: bool = False) -> Array:
        """Return the response to changes [change, modes] of the initial state, as [change, time, …].

        With `directions`, the material changes too, along one of its directions for each.
        """
        tape = iter(self._tape)

        def slope(state: Array) -> Array:
            return self._linear_slope(next(tape), state, directions)

        return self._march(initial.astype(self.scheme.dtype), slope, driven=False).swapaxes(0, 1)

    def adjoint(self, loads: Array) -> Array:
        """Return the transpose of `tangent`, without directions, applied to [change, time, …]."""
        tape = reversed(self._tape)
        state = np.zeros_like(loads[:, 0], self.scheme.dtype)
        for frame, step, _, last in reversed(list(self._steps())):
            if last:
                state = state + loads[:, frame].astype(state.dtype, copy=False)
            if self._weight is not None:
                state = state - self._in_rim(state)
            decays, couplings = self._tableau(step)
            states = {4: state}
            for stage in range(3, -1, -1):
                terms = [
                    row[stage] * states[i + 1] for i, row in enumerate(couplings) if stage in row
                ]
                states[stage] = self._adjoint_slope(next(tape), sum(terms[1:], terms[0]))
            state = (
                states[0] + decays[0] * (states[1] + states[2]) + decays[3] * (states[3] + state)
            )
        return state + loads[:, 0]

    def _steps(self) -> Iterator[tuple[int, float, float, bool]]:
        """Yield the next frame, the step, the time after it, and whether that is the frame's."""
        times = self.scheme.times
        for frame, count in enumerate(self.scheme.steps, 1):
            step = (times[frame] - times[frame - 1]) / count
            for left in range(count - 1, -1, -1):
                yield frame, float(f"{step / self._time:.9e}"), times[frame] - left * step, not left

    def _march(self, state: Array, slope: Callable[[Array], Array], driven: bool) -> Array:
        frames = np.empty((len(self.scheme.times), *state.shape), state.dtype)
        frames[0] = state
        for frame, step, time, last in self._steps():
            start, slopes = state, []
            for decay, row in zip(*self._tableau(step), strict=True):
                slopes.append(slope(state))
                state = decay * start
                for stage, coupling in row.items():
                    state += coupling * slopes[stage]
            if self.rim:
                gap = state - self.basis.adopt(self.rim.target(time)) if driven else state
                state = state - self._in_rim(gap.astype(state.dtype, copy=False))
            if last:
                frames[frame] = state
        return frames

    def _in_rim(self, state: Array) -> Array:
        return self.basis.analyse(self._weight * self.basis.synthesise(state))

    def _tabulate(self, curves: Array) -> Array:
        """Return b, its rise to the next entry, f and its rise, as [4, ..., entry]."""
        padded = np.pad(curves, [(0, 0)] * (curves.ndim - 1) + [(1, 1)], mode="edge")
        mobility = padded[..., 0, :] * self._time / self._length**4
        curvature = padded[..., 1, :] * self._length**2
        rises = (curvature[..., 1:] + curvature[..., :-1]) / (TABLE_SIZE - 1)
        potential = np.cumsum(rises, axis=-1) - rises
        potential -= potential[..., [TABLE_SIZE // 2]]
        return np.array(
            [mobility[..., :-1], np.diff(mobility), potential, rises], self.scheme.dtype
        )

    @cached_property
    def _direction_table(self) -> Array:
        assert self.material.directions is not None
        return self._tabulate(self.material.directions)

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
        return self._rates * state - basis.analyse_flux([mobility * part for part in force])

    def _linear_slope(self, stage: _Stage, state: Array, directions: bool) -> Array:
        basis = self.basis
        field = basis.synthesise(state)
        mobility, potential = stage.mobility_slope * field, stage.curvature * field
        if directions:
            changes = self._direction_table.take(stage.cell, axis=2, mode="clip")
            mobility += changes[0] + stage.fraction * changes[1]
            potential += changes[2] + stage.fraction * changes[3]
        flux = basis.gradient(self._squares * state + basis.analyse(potential))
        for part, force in zip(flux, stage.force, strict=True):
            part *= stage.mobility
            part += mobility * force
        return self._rates * state - basis.analyse_flux(flux)

    def _adjoint_slope(self, stage: _Stage, state: Array) -> Array:
        basis = self.basis
        flux = basis.gradient(state)
        chemical = basis.analyse_flux([stage.mobility * part for part in flux])
        field = stage.curvature * basis.synthesise(chemical)
        for part, force in zip(flux, stage.force, strict=True):
            part *= stage.mobility_slope * force
            field += part
        return self._rates * state - self._squares * chemical - basis.analyse(field)


def _krogstad(step: float, rates: Array) -> tuple[list[Array], list[dict[int, Array]]]:
    """Return, for three stages and the result, the factors of the state and of earlier slopes."""
    half, whole = (_phi_functions(-share * step * rates.astype(float)) for share in (0.5, 1.0))
    middle = 2 * whole[2] - 4 * whole[3]
    rows = [
        {0: half[1] / 2},
        {0: half[1] / 2 - half[2], 1: half[2]},
        {0: whole[1] - 2 * whole[2], 2: 2 * whole[2]},
        {
            0: whole[1] - 3 * whole[2] + 4 * whole[3],
            1: middle,
            2: middle,
            3: 4 * whole[3] - whole[2],
        },
    ]
    decays = [np.where(one[0] > 1e-17, one[0], 0).astype(rates.dtype) for one in (half, whole)]
    couplings = [{key: (step * x).astype(rates.dtype) for key, x in row.items()} for row in rows]
    return [decays[0], decays[0], decays[1], decays[1]], couplings


def _phi_functions(z: Array) -> list[Array]:
    """Return φ₀ to φ₃ of z ≤ 0, where φ₀ = exp and φₙ₊₁(z) = (φₙ(z) − 1/n!) / z."""
    small = z > -0.1
    values = [np.exp(z)]
    for order in range(1, 4):
        values.append((values[-1] - 1 / math.factorial(order - 1)) / np.minimum(z, -0.1))
        values[-1][small] = sum(z[small] ** n / math.factorial(n + order) for n in range(9))
    return values
