"""The one step from simulated states to what the frames show of them, and back."""

import numpy as np

from ...grid import Array
from ..spectral.modes import Basis, weigh
from ..spectral.propagator import MaterialTable
from .simulator import Simulator


class Observation:
    """What the frames of a `simulator` show of its states, as [..., time, modes] in `basis`.

    They show the modes that their grid holds, away from open edges. The first frame is compared on
    the whole box, since the rim starts from it, and counts `first_weight` times.

    Attributes:
        frames: The recorded frames, scaled like the states.
        seen: 1 for the modes that they hold, and 0 for the others.
        count: The number of independent values that are compared.
    """

    def __init__(
        self, simulator: Simulator, basis: Basis, material: MaterialTable, first_weight: float = 1.0
    ) -> None:
        data = simulator.data
        self._simulator, self._basis, self._material = simulator, basis, material
        self._weight, self._first_weight = simulator.compared(basis), first_weight
        modes = [basis.adopt(data.coefficients(index)) for index in simulator.frames]
        self.frames = np.array([material.scaled(frame) for frame in modes])
        self.seen = basis.adopt(np.ones(data.basis.shape, np.float32))
        area = 1.0 if self._weight is None else float(np.mean(self._weight**2))
        self.count = np.count_nonzero(self.seen) * (1 + area * (len(modes) - 1))

    def apply(self, changes: Array) -> Array:
        """Return the change of the residual that goes with a change of the states."""
        result = changes * self.seen
        by_time = np.moveaxis(result, -self.frames.ndim, 0)
        by_time[0] *= self._first_weight
        if self._weight is not None:
            by_time[1:] = weigh(self._basis, self._weight, by_time[1:]) * self.seen
        return result

    def transpose(self, loads: Array) -> Array:
        """The transpose of `apply`, which is a symmetric product of symmetric factors."""
        return self.apply(loads)

    def residual(self, states: Array, correction: Array | None = None) -> Array:
        """Return `states`, plus a small `correction`, less the frames, in the states' precision."""
        target = self.frames if correction is None else self.frames - correction
        with np.errstate(all="ignore"):
            return self.apply((states - target).astype(states.dtype))

    def picture(self, state: Array) -> Array:
        """Return one state as a frame of the series, with NaN where it is not compared."""
        data, material = self._simulator.data, self._material
        unit = data.basis.synthesise(data.basis.adopt(state))
        phi = float(np.mean(material.interval)) + material.half_range * unit
        inside = self._simulator.compared(data.basis)
        return (phi if inside is None else np.where(inside > 0.5, phi, np.nan))[data.grid.window]
