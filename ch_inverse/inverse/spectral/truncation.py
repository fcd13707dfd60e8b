"""The leading errors of a solver's grid and time steps, as terms of its modified equation.

Each is a change of μ/γ, of ∂ₜu, or of both, for one unit of its unknown. Lengths and times are in
the units of a `Propagator`.
"""

from functools import reduce

import numpy as np

from ...grid import Array
from .filters import low_pass
from .modes import Basis

IN_SPACE, IN_TIME = 3, 3  # The errors of the grid, and those of first-order steps.


class Truncation:
    """The errors as `columns` of a tangent on `basis`: those in time, after any in space.

    An unknown of 1 changes the equation by about its own size, for a pattern of this `wavenumber`
    that changes over a `share` of the tangent's run. Velocities are smoothed at `cutoff`.
    """

    def __init__(
        self, columns: slice, basis: Basis, wavenumber: float, cutoff: float, share: float
    ) -> None:
        self.columns, self._basis = columns, basis.in_units(basis.spacing)
        self._scale = (wavenumber * basis.spacing) ** 2
        self._squares = squares = self._basis.squared_wavenumbers
        axial = reduce(np.add.outer, [k**4 for k in self._basis.wavenumbers])
        self._symbols = np.array([axial, squares**2 - axial]) / self._scale
        self._smoothing, self._share = low_pass(basis.squared_wavenumbers, cutoff), share

    def errors(self, state: Array, velocity: Array, curvature: Array) -> tuple[Array, Array]:
        """Return the changes of μ/γ and of ∂ₜu, as [error, modes], given the field of f′/γ.

        They are: a Laplacian that errs along the axes, or across them; an f that is averaged over
        elements; and a step that takes Δu, f(u) or a stabilizing multiple of u at its end.
        """
        basis, velocity = self._basis, self._smoothing * velocity
        inner, outer = np.zeros(
            (2, self.columns.stop - self.columns.start, *state.shape), state.dtype
        )
        lag = (self._share * velocity).astype(state.dtype)
        late = basis.analyse(curvature * basis.synthesise(lag))
        inner[-IN_TIME:] = self._squares * lag, late, self._scale * lag
        if len(inner) > IN_TIME:
            slopes = map(basis.gradient, (state, basis.analyse(curvature)))
            steepness = basis.analyse(reduce(np.add, map(np.multiply, *slopes)))
            inner[:IN_SPACE] = *(self._symbols * state), steepness / self._scale
            outer[:2] = self._symbols * velocity / np.where(self._squares > 0, self._squares, 1)
        return inner, outer
