"""An adjoint on fewer modes. It only proposes directions, whose effects are then found exactly."""

from collections.abc import Callable

import numpy as np

from ....grid import Array
from ...comparison.simulator import Simulator, regridded
from ...spectral.propagator import Propagator

# Its share of the modes along each axis, and its grid points for each. It then takes a third of the
# time in a plane, and its directions are as good as exact ones to a few per cent.
MODES, DENSITY = 0.75, 1.2


def guide_for(simulator: Simulator, exact: Propagator, initial: Array) -> Callable[[Array], Array]:
    """Return a stand-in for the adjoint of the run from `initial`, unless that is cheap."""
    scheme, basis = exact.scheme, exact.scheme.basis
    if scheme.stencil or scheme.dtype == np.float64 or len(basis.lines) == 1:
        return exact.adjoint
    rough = simulator.propagator(regridded(scheme, DENSITY, MODES), scheme.damping)
    small = rough.scheme.basis
    if not np.isfinite(rough.run(small.adopt(initial), record=True)).all():
        return exact.adjoint

    def adjoint(loads: Array) -> Array:
        """The shorter waves are taken to decay at once."""
        result = loads[:, 0].copy()
        result[:, *map(slice, small.shape)] = rough.adjoint(small.adopt(loads))
        return result

    return adjoint
