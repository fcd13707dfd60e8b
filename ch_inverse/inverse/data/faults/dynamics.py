"""Which of two equations, each with a constant mobility, explains the change between frames."""

from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ....grid import TINY, Array
from ....parallel import divide
from ....physics.diffusion import MOBILITY
from ....physics.interface import GAMMA
from ....physics.registry import DIFFUSION, INTERFACE
from ....physics.term import Fields
from ....spaces.arrays import ArraySpace
from ....spaces.graph import Node, Program
from ....spaces.stencils import Collocation
from ..prepared import PreparedSeries
from ..scan import spread_out

DEGREE = 6  # Of the polynomial that stands for f,
PAIR_DISTANCES = (10, 0.25)  # between frames that differ by this much noise, or share of the run.
REDUNDANT = 1e-12  # A combination of terms with this share of their squares is rounding.


def explained_shares(data: PreparedSeries) -> tuple[float, float]:
    """Return the shares of the squared change that ∂ₜφ = −b μ and ∂ₜφ = b Δμ explain. Collective.

    These are the Allen–Cahn and the Cahn–Hilliard equation. The first counts only with γb > 0.
    """
    basis, trajectory, weight = data.working_basis, data.trajectory, data.working_interior
    tests, (low, high) = basis.truncated(data.scales.core_band), data.scan.range
    distance = np.multiply(PAIR_DISTANCES, [np.sqrt(trajectory.noise), trajectory.extent()]).min()
    frames = range(data.first, len(data))
    pairs = list(pairwise(frames[place] for place in trajectory.keyframes(frames, distance)))
    parts_of_mu = _parts_of_mu(Collocation(basis.in_units(1 / data.scales.wavenumber)))

    def terms(index: int) -> Array:
        """Return the tests of φ, of the terms of μ, and of the diffusion that each drives."""
        field = (2 * basis.synthesise(data.smooth(index, basis)) - low - high) / (high - low)
        powers = basis.analyse(np.moveaxis(chebyshev.chebvander(field, DEGREE), -1, 0))
        rows = (powers[1], *parts_of_mu(*powers))
        if weight is None:
            return np.array([tests.adopt(row).ravel() for row in rows])
        return np.array([tests.analyse(weight * basis.synthesise(row)).ravel() for row in rows])

    def products(place: int) -> Array:
        (first, last), times = pairs[place], data.times
        before, after = terms(first), terms(last)
        rows = (before + after) / 2 * ((times[last] - times[first]) / np.ptp(times))
        rows[0] = after[0] - before[0]
        return rows @ rows.T / (rows[0] @ rows[0] + REDUNDANT**2)

    gram = np.mean(divide(data.comm, products, spread_out(len(pairs))), axis=0)
    scales = np.sqrt(gram.diagonal() + TINY)
    gram /= np.outer(scales, scales)

    def regress(columns: Array) -> tuple[float, float]:
        fit = np.linalg.lstsq(gram[np.ix_(columns, columns)], gram[columns, 0], REDUNDANT)[0]
        return float(fit[0]), float(fit @ gram[columns, 0])

    (bending, relaxing), (_, conserving) = map(regress, np.arange(1, len(gram)).reshape(2, -1))
    return relaxing * (bending < 0), conserving


def _parts_of_mu(stencil: Collocation) -> Program:
    """Return the program from the polynomials of φ to the parts of μ, and then their diffusion."""
    space, inputs = (
        ArraySpace(stencil, {GAMMA: 1.0, MOBILITY: 1.0}),
        [Node() for _ in range(DEGREE + 1)],
    )
    powers = list(map(space.of_modes, inputs))
    parts = [INTERFACE.potential(powers[1], space), *powers]
    diffusion = [-space.divergence(DIFFUSION.flux(Fields(powers[1], mu), space)) for mu in parts]
    return Program(inputs, [field.whole_modes for field in (*parts, *diffusion)])
