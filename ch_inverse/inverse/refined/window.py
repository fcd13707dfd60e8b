"""The misfit of one stretch of frames, with its initial field eliminated.

With residuals r(θ, u), of the frames and of the prior on the initial field u, a Gauss–Newton step
minimizes |r + B δθ + A δu|². For each column of (B, r), block conjugate gradients find the δu that
cancels most of it. What is left is a least squares problem in θ alone, whose matrix gives error
bands that allow for the noise of the initial field.

The derivatives are those of a coarse scheme. Its difference from a fine one, the defect, is added
to its frames, so that the misfit is that of the fine scheme.
"""

from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from ...errors import SolverError
from ...grid import Array
from ..comparison.observation import Observation
from ..comparison.simulator import Simulator, more_modes, shorter_steps
from ..data.scales import HARMONICS
from ..least_squares.normal_equations import Quadratic
from ..spectral.propagator import Discretization, MaterialTable, Propagator
from .elimination import CHUNK, eliminate, products

FREE_BAND = 0.8  # The prior leaves this share of the core band free: hidden waves may grow.
PRIOR_POWER = 5  # Beyond, its precision rises as this power of k², about as a filter cuts,
STIFFEST = 1e4  # up to this multiple of the noise's, which single precision can still iterate on.
SCHEME_ERROR = 1e-3  # Of the fine scheme, relative to the change. The first frame is free of it,
MOST_FIRST_WEIGHT = 10  # and so counts for more, up to this factor.
LEAST_MISFIT = 3e-4  # Relative to the change. It keeps a lucky window from outweighing the others.
TILES = {1: 3, 2: 3, 3: 2}  # Along each axis: several to compare, each still wider than a domain.
FINE_MODES = 1.35  # The fine scheme has this many times the modes along each axis.
NOISE_SLACK = 1.02  # Over a whole window, the noise's variance is known to a few per cent,
CHANCE = 3  # and its squares stay within this many standard deviations of the mean.


@dataclass(frozen=True)
class Linearization:
    """What a window says at the current unknowns, in units of its residuals' variance.

    Attributes:
        parts: The misfit in separate parts of the box, after the best change of the initial field.
        defect_slope: The share of its slope that is due to the defect.
        cost: The squared misfit before that change.
        variance_ratio: The variance over that of the noise, which it is at least.
        unexplained: The misfit beyond the noise, relative to the change over the window.
        settled: Whether more iterations would change `parts` little.
    """

    parts: list[Quadratic]
    defect_slope: Array
    cost: float
    freedom: float
    variance_ratio: float
    unexplained: float
    settled: bool


class Window:
    """The frames of a `simulator`, and the current estimate of the state at the first."""

    def __init__(
        self, simulator: Simulator, scheme: Discretization, initial: Array | None = None
    ) -> None:
        self.simulator, self.scheme, self.basis = simulator, scheme, scheme.basis
        data, basis, later = simulator.data, scheme.basis, len(simulator.frames) - 1
        material, squares = scheme.damping, basis.squared_wavenumbers
        # The raw frames, whose residuals are weighed against the noise.
        self._change = simulator.change / material.half_range
        self._noise = data.trajectory.mode_noise / material.half_range**2
        error = SCHEME_ERROR * self._change / np.sqrt(squares.size * self._noise)
        weight = float(np.clip(error, 1, MOST_FIRST_WEIGHT))
        self.observation = Observation(simulator, basis, material, weight)
        # The initial field, which is fitted too, under a prior against short waves.
        self.initial = simulator.start(basis, material) if initial is None else basis.adopt(initial)
        cutoff = max(data.cutoffs[simulator.frames[0]], FREE_BAND * data.scales.core_band)
        unseen = 1 - self.observation.seen
        prior = np.minimum((squares / cutoff**2) ** PRIOR_POWER, STIFFEST) + unseen
        self._prior_root = np.sqrt(prior).astype(scheme.dtype)
        # Its elimination. Long waves last through the later frames, and short ones decay at once.
        lasting = later / (1 + (squares / (HARMONICS * data.scales.wavenumber) ** 2) ** 2)
        self._preconditioner = 1 / (weight**2 + prior + lasting)
        self._freedom = float(self.observation.count - np.sum(1 - prior * self._preconditioner))
        self._moves = np.zeros((0, *basis.shape))

    def linearize(self, material: MaterialTable, derivatives: MaterialTable) -> Linearization:
        """Simulate `material`, and differentiate by the unknowns, given its `derivatives`."""
        self.scheme = replace(self.scheme, damping=material)
        propagator = self.simulator.propagator(self.scheme, material)
        states = propagator.run(self.initial, record=True)
        self._defect = self._accurate_states(material) - states
        if not np.isfinite(self._defect).all():
            raise SolverError("a simulation of the trial model broke down")
        if len(self._moves) != len(derivatives.curves) + 1:
            self._moves = np.zeros((len(derivatives.curves) + 1, *self.basis.shape))
        self._moves[-1] = 0
        columns = self._response(propagator, self._moves[:-1], derivatives)
        columns = np.vstack([columns, self._residual(states, self.initial)])
        cost = float(columns[-1] @ columns[-1].astype(float))
        settled = self._eliminate(propagator, columns)

        squares = float(np.sum(columns[-1, : -self.initial.size].astype(float) ** 2))
        change, freedom, noise = self._change * np.sqrt(len(states) - 1), self._freedom, self._noise
        variance = self._variance = max(max(squares, (LEAST_MISFIT * change) ** 2) / freedom, noise)
        expected = noise * freedom * (NOISE_SLACK + CHANCE * np.sqrt(2 / freedom))
        defect = self._rows(self.observation.apply(self._defect[None]), 0 * self._defect[:1])
        parts = [Quadratic(x[:-1, :-1], x[:-1, -1], x[-1, -1]) for x in self._tiles(columns)]
        return Linearization(
            [part * (1 / variance) for part in parts],
            products(columns[:-1], defect)[:, 0] / variance,
            cost / variance,
            freedom,
            variance / noise,
            float(np.sqrt(max(squares - expected, 0)) / change),
            settled,
        )

    def moved(self, step: Array, share: float) -> Array:
        """Return the initial field that goes with `share` of a `step` in the unknowns."""
        return self.initial + share * np.tensordot(np.r_[step, 1], self._moves, 1)

    def cost_of(self, material: MaterialTable, initial: Array) -> float:
        """Return the squared misfit of a trial, in the weights of the last `linearize`."""
        states = self.simulator.propagator(self.scheme, material).run(initial)
        with np.errstate(all="ignore"):
            squares = np.sum(self._residual(states, initial).astype(float) ** 2)
        return float(np.nan_to_num(squares, nan=np.inf)) / self._variance

    def _accurate_states(self, material: MaterialTable) -> Array:
        """Simulate with more modes, and extrapolate from two shorter steps to step zero."""
        fine = more_modes(self.scheme, FINE_MODES)
        start = self.simulator.start(fine.basis, material)
        start += fine.basis.adopt(self.initial - self.basis.adopt(start))
        runs = (self.simulator.propagator(shorter_steps(fine, 2**n), material) for n in (1, 2))
        halves, quarters = (self.basis.adopt(one.run(start)) for one in runs)
        return quarters + (quarters - halves) / 3

    def _response(self, run: Propagator, moves: Array, changes: MaterialTable | None) -> Array:
        return self._rows(self.observation.apply(run.tangent(moves, changes)), moves)

    def _residual(self, states: Array, initial: Array) -> Array:
        return self._rows(self.observation.residual(states[None], self._defect), initial[None])

    def _rows(self, observed: Array, initials: Array) -> Array:
        """Return one row for each change: the observed frames, then the prior's residual."""
        prior = (self._prior_root * initials).astype(observed.dtype)[:, None]
        return np.concatenate([observed, prior], axis=1).reshape(len(observed), -1)

    def _eliminate(self, propagator: Propagator, columns: Array) -> bool:
        def apply(changes: Array) -> Array:
            return self._response(propagator, changes.reshape(-1, *self.basis.shape), None)

        def descend(rows: Array) -> Array:
            loads = rows.reshape(len(rows), -1, *self.basis.shape)
            slopes = propagator.adjoint(self.observation.transpose(loads[:, :-1]))
            slopes += self._prior_root * loads[:, -1]
            return (slopes * self._preconditioner).reshape(len(rows), -1)

        return eliminate(columns, self._moves.reshape(len(columns), -1), apply, descend)

    def _tiles(self, columns: Array) -> Array:
        """Return the products among `columns`, summed over each of a few tiles of the box."""
        grid = self.basis.grid_shape
        edges = [np.linspace(0, size, TILES[len(grid)] + 1).astype(int) for size in grid]
        parts = ([slice(*ends) for ends in pairwise(cuts)] for cuts in edges)
        tiles = list(product([slice(None)], [slice(None)], *parts))
        totals = np.zeros((len(tiles), len(columns), len(columns)))
        frames = columns.reshape(len(columns), -1, *self.basis.shape)
        batch = max(CHUNK // 2 // self.initial.size, 1)
        for start in range(0, frames.shape[1], batch):
            fields = self.basis.synthesise(frames[:, start : start + batch].astype(float))
            for total, tile in zip(totals, tiles, strict=True):
                rows = fields[tile].reshape(len(columns), -1)
                total += rows @ rows.T
        return totals / np.prod(grid)
