"""The state at a segment's first frame, which variable projection eliminates."""

from collections.abc import Hashable, Sequence

import numpy as np

from .....grid import TINY, Array
from ....data.prepared import PreparedSeries
from ....data.scales import HARMONIC_BAND_RATIO
from ....simulation.observation_operator import LinearObservation
from ....simulation.simulator import FIRST_BAND, Simulator
from ....spectral.propagator import Discretization, Propagator
from .approximate_derivatives import Map
from .subcommunicator import Subcommunicator
from .variable_projection import eliminate

FREE_BAND = 0.8  # The prior leaves waves below this share of the core band free, as they may grow.
# The prior blunts interfaces a little. On plentiful data its cutoff is raised by this factor.
PLENTIFUL_CUTOFF_FACTOR = 1.3
PRIOR_POWER = 5  # Beyond its cutoff, the prior's precision rises as this power of k².
# The prior's precision is at most this multiple of the noise's, which single precision can handle.
MAX_PRECISION = 1e4
# Where the prior's precision exceeds this, the field takes up no noise that a camera could gain by.
HOLDING_PRECISION = 10
# The projection has settled when a sweep shortens the columns by less than this share. A third as
# much is then left, and the bands are too narrow by half of that.
SETTLED_SHARE = 0.12


class InitialField:
    """The `modes` of a state, under a prior against short waves.

    The prior is on the field as it seems through the camera. Otherwise the camera that makes the
    first frame's noise look least would win, and the blur would come out too narrow.

    Where the prior allows more than the frame holds, its centre is drawn at random to make up the
    difference. Otherwise the model that lets the field take up most noise would win, by a bias that
    no amount of data averages out.

    Attributes:
        moves: For each column, and last for the residual, the change that cancels most of it.
    """

    def __init__(
        self, simulator: Simulator, scheme: Discretization, first_weight: float, modes: Array
    ) -> None:
        data, basis, later = simulator.data, scheme.basis, len(simulator.frames) - 1
        self.modes, squares = modes, basis.squared_wavenumbers
        cutoff = _cutoff(data, simulator.frames[0])
        unseen = 1 - basis.adopt(np.ones(data.basis.shape))
        self._prior = np.minimum((squares / cutoff**2) ** PRIOR_POWER, MAX_PRECISION) + unseen
        self._known = simulator.starts_exactly
        self._prior *= not self._known
        self._prior_root = np.sqrt(self._prior).astype(scheme.dtype)
        self._centre = self._drawn_centre(simulator, scheme) if data.noisy else 0.0
        # Long waves last through the later frames, and short ones decay at once.
        lasting = later / (1 + (squares / (HARMONIC_BAND_RATIO * data.scales.wavenumber) ** 2) ** 2)
        self._seen = first_weight**2 + lasting
        self.moves, self._names = np.zeros((1, *basis.shape)), list[Hashable]()
        self._seeming = self.moves[:0]

    def start_moves(self, names: Sequence[Hashable], seeming: Array) -> Array:
        """Take up the moves of columns with these `names`, and return them as the prior sees them.

        The last columns are the camera's, and change the first frame as `seeming` changes of the
        field would. A column that was there before goes on from its last move, unless a series has
        grown: its columns are nearly dependent, and settle far sooner if they all start alike.
        """
        known, count = dict(zip(self._names, self.moves, strict=False)), len(names) - len(seeming)
        if list(names[:count]) != self._names[:count]:
            known = {}
        self._seeming = np.concatenate(
            [np.zeros((count, *self.modes.shape)), seeming / (1 + self._prior / HOLDING_PRECISION)]
        )
        moves = [known.get(*pair) for pair in zip(names, -self._seeming, strict=True)]
        self.moves, self._names = np.array([*moves, self.moves[-1]]), list(names)
        return self.moves[:-1] + self._seeming

    def moved(self, step: Array, share: float) -> tuple[Array, Array]:
        """Return the field after a `step` and a `share` of its own move, and how it then seems."""
        modes = self.modes + np.tensordot(np.r_[step, share], self.moves, 1)
        return modes, modes + np.tensordot(step, self._seeming, 1)

    def rows(self, observed: Array, initials: Array) -> Array:
        """Return one row for each change: the observed frames, then the prior's residual."""
        prior = (self._prior_root * initials).astype(observed.dtype)[:, None]
        return np.concatenate([observed, prior], axis=1).reshape(len(observed), -1)

    def residual(self, observed: Array, modes: Array) -> Array:
        """Return the row of one field, and of the frames that come of it."""
        return self.rows(observed, (modes - self._centre)[None])

    def cancel(
        self,
        columns: Array,
        runs: tuple[Map, Map],
        observation: LinearObservation,
        sweeps: int,
        ranks: Subcommunicator,
    ) -> bool:
        """Shorten the `columns` and, last, the residual in place, and say if that settled.

        The `runs` are a tangent and an adjoint, which may be rough.
        """
        moves = self.moves.reshape(len(columns), -1)
        apply, descend = map(ranks.divided, self._operators(*runs, observation))
        return self._known or eliminate(columns, moves, apply, descend, sweeps, SETTLED_SHARE)

    def cancel_residual(
        self, row: Array, propagator: Propagator, observation: LinearObservation
    ) -> None:
        self.moves[-1] = 0
        operators = self._operators(propagator.tangent, propagator.adjoint, observation)
        if not self._known:  # The residual is mostly noise, and so has a tolerance of its own.
            eliminate(row, self.moves[-1].reshape(1, -1), *operators, sweeps=6, settled=0.003)

    def fitted_modes(self, observation: LinearObservation) -> float:
        return float(np.sum(1 - self._prior * self._preconditioner(observation)))

    def _drawn_centre(self, simulator: Simulator, scheme: Discretization) -> Array:
        data, basis, frame = simulator.data, scheme.basis, simulator.frames[0]
        shells, power = data.grid.shells, data.grid.power(data.coefficients(frame))
        held = np.maximum(power - data.noise_power(frame), 0) / np.maximum(shells.counts, 1)
        held = np.interp(np.sqrt(basis.squared_wavenumbers), shells.wavenumbers, held)
        lacking = np.maximum(data.mode_noise / np.maximum(self._prior, 1 / MAX_PRECISION) - held, 0)
        generator = np.random.default_rng([52_817, frame])  # No simulated movie has this seed.
        draw = basis.adopt(generator.standard_normal(data.basis.shape))
        return draw * np.sqrt(lacking) / scheme.damping.half_range

    def _preconditioner(self, observation: LinearObservation) -> Array:
        return 1 / (self._seen * observation.chain.transfer**2 + self._prior + TINY)

    def _operators(
        self, tangent: Map, adjoint: Map, observation: LinearObservation
    ) -> tuple[Map, Map]:
        shape, preconditioner = self.modes.shape, self._preconditioner(observation)

        def apply(changes: Array) -> Array:
            moves = changes.reshape(-1, *shape)
            return self.rows(observation.apply(tangent(moves)), moves)

        def descend(rows: Array) -> Array:
            loads = rows.reshape(len(rows), -1, *shape)
            slopes = adjoint(observation.transpose(loads[:, :-1]))
            slopes += self._prior_root * loads[:, -1]
            return (slopes * preconditioner).reshape(len(rows), -1)

        return apply, descend


def _cutoff(data: PreparedSeries, frame: int) -> float:
    """Return the wave number at which the prior weighs as much as a frame."""
    core = data.scales.core_band
    cutoff = max(data.cutoffs[frame], FREE_BAND * core)
    if not data.plentiful:
        return cutoff
    return max(cutoff, min(PLENTIFUL_CUTOFF_FACTOR * cutoff, FIRST_BAND * core))
