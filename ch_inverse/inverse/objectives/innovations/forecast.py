"""What a noisy model expects of a frame, given an earlier one: its mean, and its spread."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ....errors import SolverError
from ....grid import Array
from ....observation.link import Chain
from ....observation.point_spread import Blur
from ....observation.response import Emission, GreyCurve
from ....spaces.modes import Basis
from ....spaces.stencils import Stencil
from ...data.prepared import PreparedSeries
from ...estimates import Gains
from ...simulation.observation_operator import LinearObservation, ObservationOperator
from ...simulation.simulator import Simulator, shorter_steps
from ...spectral.material import MaterialTable
from ...spectral.propagator import Discretization, Propagator
from .langevin import Langevin

REFINEMENT = 3  # The mean and the noisy paths take this many times the steps of the derivatives.
MIN_NOISY_STEPS = 12  # In this many steps, the shortest waves forget their start.
MAX_STEPS = 3000  # Frames that lie further apart have forgotten one another.
# The relaxation zone of an open edge ends this many working steps from it, far from where frames
# are compared. The zone follows smoothed frames, whose μ lacks the fluctuations' part and drives a
# flux.
ZONE_MARGIN = 1.5
# The signs of the noise in two antithetic paths, whose mean has little noise, and in a quiet one.
PATH_SIGNS = np.array([1.0, -1.0, 0.0])

type Paths = tuple[Array, Array]
"""What the thermal noise adds to the mean of a forecast, and one deviation from that mean."""


def fitted_band(data: PreparedSeries) -> float:
    """Return the wave number up to which frames are compared. A pattern may reach the grid's."""
    return max(data.grid.resolved_band, 2 * data.scales.wavenumber)


@dataclass(frozen=True)
class HeatBath:
    """The fluctuations of one run.

    Attributes:
        stencil: The stencil of their grid.
        energy: kT/γ.
        noise: The standard deviation of the white noise on the samples beside them.
        gains: The Kalman gain by wave number: the share of an innovation that is not white noise.
    """

    stencil: Stencil
    energy: float
    noise: float
    gains: Gains | None = None


@dataclass(frozen=True)
class NoisyForecast:
    """The forecast of the frame `last` from the frame `first`, as a `chain` of links shows them.

    States have the modes of `basis`. Residuals have the modes of the data's own basis.
    """

    data: PreparedSeries
    first: int
    last: int
    material: MaterialTable
    bath: HeatBath
    chain: Chain

    @cached_property
    def basis(self) -> Basis:
        return self.bath.stencil.on(self.data.basis.axes).basis

    @cached_property
    def simulator(self) -> Simulator:
        whole = range(self.first, self.last + 1)
        return self._pair if self.data.grid.closed else Simulator(self.data, whole, ZONE_MARGIN)

    @cached_property
    def coarse(self) -> Discretization:
        """A scheme that is good enough for derivatives, on the frames' grid at the finest."""
        steps = np.ceil(self.simulator.relaxations(self.material)).astype(int)
        scheme = replace(self.simulator.first_scheme(self.material), steps=steps)
        if steps.sum() * REFINEMENT > MAX_STEPS:
            raise SolverError("the frames lie too far apart to simulate their fluctuations")
        if math.prod(scheme.basis.grid_shape) > math.prod(self.basis.grid_shape):
            return replace(scheme, basis=self.basis, stencil=self.bath.stencil)
        return scheme

    def propagator(self, scheme: Discretization) -> Propagator:
        return self.simulator.propagator(scheme, self.material, self._zone_frames)

    def state(self, index: int) -> Array:
        """Return the state that a frame shows, noise included."""
        if not (self.chain or self.data.camera.distorts):
            return self.material.scaled(self.basis.analyse(self.data.samples(index)))
        recorded = Simulator(self.data, [index]).recorded
        others = {name: link for name, link in self.chain.items() if name != Emission.name}
        modes = recorded.inverted(others, self.basis)[0]
        if isinstance(emission := self.chain.get(Emission.name), Emission):
            # Invert the emission on the filtered signal only. Inverting it on the noise that
            # deconvolution has amplified would shift the mean of φ.
            signal = self.basis.synthesise(self._signal_shares * modes)
            modes = modes + self.basis.analyse(emission.undone(signal) - signal)
        return self.material.scaled(modes)

    @cached_property
    def start(self) -> Array:
        """The first state, drawn towards its own forecast as by a Kalman filter."""
        if self.bath.gains is None:
            return self.state(self.first)
        if self.first == self.data.first:
            return self._signal_shares * self.state(self.first)
        before = replace(self, first=self.first - 1, last=self.first)
        earlier = before.coarse.basis.adopt(self._signal_shares * self.state(before.first))
        expected = self.basis.adopt(before.propagator(before.coarse).run(earlier)[-1])
        return expected + self.gains * (self.state(self.first) - expected)

    @cached_property
    def transfer(self) -> Array:
        """The factor by which the optics dim each mode of the first frame."""
        if isinstance(blur := self.chain.get(Blur.name), Blur):
            return blur.at(self.first).transfer(self.basis.wavenumbers)
        return np.ones(self.basis.shape)

    @cached_property
    def _signal_shares(self) -> Array:
        """A factor for each mode that removes the noise which deconvolution has amplified."""
        return self.gains + (1 - self.gains) * np.minimum(self.transfer**2, 1)

    @cached_property
    def gains(self) -> Array:
        """The Kalman gain of each mode."""
        if self.bath.gains is None:
            return np.ones(self.basis.shape)
        return np.interp(np.sqrt(self.basis.squared_wavenumbers), *self.bath.gains)

    def last_change(self) -> Array:
        """Return the change that led up to the first frame, over as many frames as are forecast."""
        before = max(2 * self.first - self.last, self.data.first)
        return self.state(self.first) - self.state(before)

    @cached_property
    def quiet(self) -> Array:
        """Where the start goes without noise, by an accurate scheme."""
        scheme = shorter_steps(self.coarse, REFINEMENT)
        scheme = replace(scheme, basis=self.basis, stencil=self.bath.stencil)
        return self.propagator(scheme).run(self.start)[-1]

    def paths(self, draw: int = 0) -> Paths:
        data, bath, duration = self.data, self.bath, float(np.ptp(self.simulator.times))
        steps = max(REFINEMENT * int(self.coarse.steps.sum()), MIN_NOISY_STEPS)
        coordinates = partial(data.coordinates, self.basis)
        solver = Langevin(
            bath.stencil, data.basis.axes, self.material, bath.energy, duration, steps, coordinates
        )
        generator = np.random.default_rng([data.acquisition.run, self.first, draw])
        starts = np.array([self.start] * len(PATH_SIGNS))
        ends = solver.run(starts, PATH_SIGNS, generator).astype(float)
        return (ends[0] + ends[1]) / 2 - ends[2], (ends[0] - ends[1]) / 2

    def carried(self) -> Array:
        """Return one draw of what the white noise that is left in the start does to the end."""
        normals = np.random.default_rng([self.first]).standard_normal(self.basis.shape)
        size = self.bath.noise / math.sqrt(self.data.grid.outside.size) / self.material.half_range
        push = size * np.sqrt(self.gains) * self.linear.chain.undoing()(np.array([normals] * 2))[0]
        start, push = map(self.coarse.basis.adopt, (self.start, push))
        ends = self.propagator(self.coarse).run
        return self.basis.adopt(ends(start + push)[-1] - ends(start)[-1])

    @cached_property
    def observation(self) -> ObservationOperator:
        return ObservationOperator(self._pair, self.basis, self.material)

    @cached_property
    def linear(self) -> LinearObservation:
        """The observation of the first and the last frame, linearized about the forecast."""
        return self.observation.linearized(self.chain, np.array([self.start, self.quiet]))

    def residual(self, end: Array) -> Array:
        """Return the frame that the state `end` would give, less the last frame."""
        return self.of_last_frame(
            self.observation.residual(self.chain, np.array([self.start, end]))
        )

    def mean_residual(self, paths: Paths) -> Array:
        """Return the `residual` on average over the noisy paths.

        Under a nonlinear grey scale g, the mean of g(φ) exceeds g of the mean by g″ × variance / 2.
        Only the waves that the camera resolves are averaged here. For the finer ones, that excess
        is already in the recorded frame from which the forecast starts.
        """
        shift, deviation = paths
        mean = self.quiet + shift
        if not any(isinstance(link, GreyCurve) for link in self.chain.values()):
            return self.residual(mean)
        shown = self._signal_shares * deviation
        return (self.residual(mean + shown) + self.residual(mean - shown)) / 2

    def observed(self, changes: Array) -> Array:
        """Return the changes of that residual that go with changes [..., modes] of the end."""
        changes, frame_axis = self.basis.adopt(changes), -1 - len(self.basis.lines)
        return self.of_last_frame(self.linear.apply(np.stack([0 * changes, changes], frame_axis)))

    def of_last_frame(self, residuals: Array) -> Array:
        """Return the last of the two frames in units of φ, with weights whose mean square is 1."""
        last = np.take(residuals, -1, axis=-1 - len(self.basis.lines))
        return self.material.half_range / self._rms_weight * self.data.basis.adopt(last)

    @property
    def independent_share(self) -> float:
        """The share of a residual's modes that are independent, as the samples' weights differ."""
        return float(self._rms_weight**4 / np.mean(self.observation.last_weights**4))

    @cached_property
    def _pair(self) -> Simulator:
        return Simulator(self.data, (self.first, self.last))

    @cached_property
    def _zone_frames(self) -> Array | None:
        return self.simulator.zone_frames(self.chain) if self.chain else None

    @cached_property
    def _rms_weight(self) -> float:
        return float(np.sqrt(np.mean(self.observation.last_weights**2)))
