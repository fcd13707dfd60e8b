"""The leading errors of a solver's grid and time steps, as terms of its modified equation.

Each is a change of μ/γ, of ∂ₜu, or of both, for one unit of its unknown. Lengths and times are in
the units of a `Propagator`. A faint flow stands beside them, since it would pass for them.
"""

from functools import reduce

import numpy as np

from ...grid import Array
from ...spaces.modes import Basis
from ...spaces.stencils import Collocation, Differences
from .filters import low_pass
from .flow import driven_flux

IN_SPACE, IN_TIME, FLOW = slice(3), slice(3, 7), slice(7, 8)
"""Which errors are the grid's, which those of first-order steps, and which a creeping flow."""

ERROR_COUNT = FLOW.stop
ALIKE = 0.05  # States that differ by less than this share drive the same flow, as far as it shows.


class Truncation:
    """The errors as the `columns` of a tangent from the `first` on, beside the `stencil`'s own.

    An unknown of 1 changes the equation by about its own size, for a pattern of this `wavenumber`
    that changes over a `share` of the tangent's run. Velocities are smoothed at `cutoff`.
    """

    def __init__(
        self, first: int, stencil: Collocation, wavenumber: float, cutoff: float, share: float
    ) -> None:
        basis: Basis = stencil.basis
        self.columns, self._share = slice(first, first + ERROR_COUNT), share
        self._space = space = type(stencil)(basis.in_units(basis.spacing))
        self._scale = (wavenumber * basis.spacing) ** 2
        axial = reduce(np.add.outer, [line**2 for line in space.line_squares])
        self._symbols = np.array([axial, space.squares**2 - axial]) / self._scale
        self._smoothing = low_pass(basis.squared_wavenumbers, cutoff)
        self._flowing: tuple[Array, Array] | None = None

    def errors(
        self, state: Array, velocity: Array, curvature: Array, mobility: float
    ) -> tuple[Array, Array]:
        """Return the changes of μ/γ and of ∂ₜu, as [error, modes], given the field of f′/γ.

        They are: a Laplacian that errs along the axes, or across them; an f that is averaged over
        elements or faces; a step that takes Δu, f(u) or a stabilizing multiple of u or of Δ²u at
        its end; and the flow, which is sized by a typical `mobility`.
        """
        space, basis, velocity = self._space, self._space.basis, self._smoothing * velocity
        inner, outer = np.zeros((2, ERROR_COUNT, *state.shape), state.dtype)
        steepness = space.from_faces(
            [*map(np.multiply, space.gradient(state), space.slopes(curvature))]
        )
        inner[IN_SPACE] = *(self._symbols * state), basis.analyse(steepness) / self._scale
        outer[:2] = self._symbols * velocity / np.where(space.squares > 0, space.squares, 1)
        lag = (self._share * velocity).astype(state.dtype)
        late = basis.analyse(curvature * basis.synthesise(lag))
        inner[IN_TIME][:-1] = space.squares * lag, late, self._scale * lag
        outer[IN_TIME][-1] = (space.squares / self._scale) ** 2 * velocity
        if len(basis.lines) > 1 and not isinstance(space, Differences):
            outer[FLOW] = mobility * self._scale * self._advection(state)
        return inner, outer

    def _advection(self, state: Array) -> Array:
        """It takes more transforms than all the others, so it is kept while the state is alike."""
        last, basis = self._flowing, self._space.basis
        if not last or np.linalg.norm(state - last[0]) > ALIKE * np.linalg.norm(state.flat[1:]):
            last = self._flowing = state, basis.analyse_flux(driven_flux(basis, state))
        return last[1]
