"""A material as the solvers look it up: tables on u, which is φ scaled to [−1, 1]."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ...grid import Array, Indices, Interval

TABLE_SIZE = 4097  # Enough that linear interpolation of b and f errs by under a millionth.
TABLE_DENSITY = (TABLE_SIZE - 1) / 2  # Its entries for each unit of u.
RATE_STATES = 32  # The intervals of φ at whose ends the fastest decay is sought.


@dataclass(frozen=True)
class MaterialTable:
    """γb, f′/γ and any r as [..., row, s], at `TABLE_SIZE` even values of φ and constant beyond."""

    interval: Interval
    curves: Array

    @classmethod
    def tabulate(
        cls, interval: Interval, gamma: float, curves: Callable[[Array], Array]
    ) -> "MaterialTable":
        """Tabulate a function of s that returns b, f′ and any r, or changes of them."""
        values = curves(np.linspace(*interval, TABLE_SIZE))
        return cls(interval, values * [[gamma], [1 / gamma], [1]][: values.shape[-2]])

    @property
    def half_range(self) -> float:
        """The unit of φ in the state u."""
        return float(np.ptp(self.interval)) / 2

    def rates(self, squared_wavenumbers: Array | float) -> Array:
        """Return the fastest decay of a wave about any uniform state, for each wave number."""
        squares = np.asarray(squared_wavenumbers)
        coarse = self.curves[:, :: TABLE_SIZE // RATE_STATES]
        mobility, curvature = coarse[:2]
        powers = np.array([squares**2, squares]).reshape(2, -1)
        rates = np.transpose([mobility, mobility * curvature]) @ powers
        fastest = rates.max(axis=0, initial=0).reshape(squares.shape)
        return fastest + np.max(-np.diff(coarse[2:]), initial=0) * RATE_STATES / 2 / self.half_range

    def entries(self, length: float, time: float, dtype: DTypeLike) -> Array:
        """Return b, f and any r of u, each followed by its rise to the next entry, in new units."""
        padded = np.pad(self.curves, [(0, 0)] * (self.curves.ndim - 1) + [(1, 1)], mode="edge")
        mobility, curvature, *reaction = np.moveaxis(padded, -2, 0)
        mobility, curvature = mobility * time / length**4, curvature * length**2
        rises = (curvature[..., 1:] + curvature[..., :-1]) / (TABLE_SIZE - 1)
        potential = np.cumsum(rises, axis=-1) - rises
        potential -= potential[..., [TABLE_SIZE // 2]]
        table = [mobility[..., :-1], np.diff(mobility), potential, rises]
        for rate in np.multiply(reaction, time / self.half_range):
            table += [rate[..., :-1], np.diff(rate)]
        return np.array(table, dtype)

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


def locate(field: Array) -> tuple[Indices, Array]:
    """Return the entry below each value of u, and how far beyond it the value lies."""
    position = field * TABLE_DENSITY + (TABLE_DENSITY + 1)
    cell = np.fmin(np.fmax(position, 0), TABLE_SIZE).astype(np.int32)
    return cell, position - cell.astype(position.dtype)


def look_up(entries: Array, cell: Indices, fraction: Array) -> tuple[Array, Array]:
    """Return b, f and any r where `locate` found u, and their rises, as [row, ...]."""
    found = entries.take(cell, axis=-1, mode="clip")
    return found[::2] + fraction * found[1::2], found[1::2]
