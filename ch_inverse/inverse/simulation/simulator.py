"""Simulations that follow some frames of a series, and how finely they must be resolved."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import chebyshev

from ...errors import InputError, SolverError
from ...grid import Array
from ...observation.link import Chain
from ...spaces.modes import DENSITY, Basis
from ...spaces.stencils import Collocation
from ..data.prepared import EDGE_MARGIN, PreparedSeries
from ..data.scales import HARMONIC_BAND_RATIO
from ..spectral.dispersion import fastest_decay
from ..spectral.filters import low_pass
from ..spectral.material import MaterialTable
from ..spectral.propagator import Discretization, Propagator, RelaxationZone
from ..spectral.truncation import Truncation
from ..spectral.weighing import weigh
from .recorded_frames import RecordedFrames

# The distances from an open edge, in steps of the working grid, at which the relaxation zone ends
# and at which the comparison starts, clear of the zone's pull.
ZONE_MARGIN, COMPARED_MARGIN = EDGE_MARGIN + 1, EDGE_MARGIN + 3.5
# Undoing a blur spreads the made-up values beyond an edge inwards. So both margins grow by this
# many widths of the blur, but by at most a tenth of the specimen's depth.
BLUR_MARGIN = 2.5
FIRST_BAND = 1.6  # The first scheme has modes up to this multiple of the core band.
MAX_FIRST_BAND = 2.0  # On plentiful data, its modes may reach this multiple of the core band.
# A step's error grows with the interface's rate of relaxation times the pattern's rate of change.
# Late in coarsening, the steps are therefore this many times the geometric mean of the two counts.
SLOW_STEPS = 20
EARLY_STEPS = 12  # With noise, a step is no longer than the time so far, divided by this.
# Two frames lie far apart if φ changes by this share of its standard deviation between them, while
# an interface relaxes at least `FAR_RELAXATIONS` times.
FAR_CHANGE, FAR_RELAXATIONS = 0.6, 1000
MAX_STEPS = 10_000  # From one frame to the next.
# The change over some frames counts as at least this share of the whole run's. Otherwise frames
# that hardly move would ask for great accuracy.
MIN_CHANGE = 0.1
TURNOVERS = 10  # A run lasts about this many times as long as its pattern takes to change.


@dataclass(frozen=True)
class Simulator:
    """Simulations from the first of `frames` through the others.

    At an open or masked edge nothing is assumed. A relaxation zone there follows the frames,
    interpolated in time, and only the interior is compared. The zone ends `zone_margin` steps of
    the working grid from the edge.
    """

    data: PreparedSeries
    frames: Sequence[int]
    zone_margin: float = ZONE_MARGIN
    _interiors: dict[tuple, Array | None] = field(default_factory=dict, init=False, compare=False)

    @cached_property
    def recorded(self) -> RecordedFrames:
        return RecordedFrames(self.data, self.frames)

    def zone_frames(self, chain: Chain) -> Array | None:
        """Return what the relaxation zone follows behind another camera than the prepared one."""
        if self.data.grid.closed:
            return None
        basis = self.data.working_basis
        return self.smoothed(self.recorded.inverted(chain, basis), basis)

    @property
    def times(self) -> Array:
        return self.data.times[list(self.frames)]

    @cached_property
    def change(self) -> float:
        """The root mean square change of φ over the frames, noise included."""
        points = self.data.trajectory.points[list(self.frames)]
        return float(np.sqrt(np.mean(np.sum((points[1:] - points[0]) ** 2, axis=1))))

    @property
    def starts_exactly(self) -> bool:
        """Whether the first frame is the very state that its solver went on from."""
        return bool(self.data.acquisition.stencil) and self.data.grid.closed and not self.data.noisy

    def start(self, basis: Basis, material: MaterialTable) -> Array:
        if self.starts_exactly:
            return material.scaled(basis.analyse(self.data.samples(self.frames[0])))
        return material.scaled(self.data.smooth(self.frames[0], basis))

    def recorded_start(self, basis: Basis, material: MaterialTable) -> Array:
        """Return a `start` that continues beyond an open edge as the recorded frame does.

        The corrected frame continues differently there, and a fit would take steps to undo that.
        """
        data = self.data
        if data.grid.closed or not data.camera.distorts:
            return self.start(basis, material)
        modes = self.recorded.inverted(data.camera.chain, basis)[0]
        gains = low_pass(basis.squared_wavenumbers, data.cutoffs[self.frames[0]])
        return material.scaled(modes * gains)

    def compared(self, basis: Basis) -> Array | None:
        """Return the weight of each grid point in a comparison, or None if all count."""
        return self._interior(basis, COMPARED_MARGIN)

    def _interior(self, basis: Basis, margin: float) -> Array | None:
        data, blur, key = self.data, self.data.camera.blur, (basis.axes, margin)
        if key not in self._interiors:
            if blur and not data.grid.closed:
                spread = min(BLUR_MARGIN * blur.at(self.frames[-1]).width, data.grid.depth / 10)
                margin += spread / data.working_basis.spacing
            try:
                self._interiors[key] = data.interior(basis, margin)
            except InputError as error:
                raise SolverError("too little of the specimen lies away from its edges") from error
        return self._interiors[key]

    def propagator(
        self, scheme: Discretization, material: MaterialTable, zone_frames: Array | None = None
    ) -> Propagator:
        """Return the solver. Its relaxation zone follows `zone_frames`, or the prepared frames."""
        interior = self._interior(scheme.basis, self.zone_margin)
        coordinates = partial(self.data.coordinates, scheme.basis)
        if interior is None:
            return Propagator(scheme, material, None, coordinates)
        frames = self._prepared_zone_frames if zone_frames is None else zone_frames
        data = [material.scaled(scheme.basis.adopt(modes)) for modes in frames]
        # Where the interior's weight is under 5%, the frames are made up, so the equation is off.
        weight = np.minimum((1 - interior) / 0.95, 1)
        rate = 0.5 / np.max(np.diff(scheme.times) / self.first_scheme(scheme.damping).steps)
        zone = RelaxationZone(weight, np.array(data, scheme.dtype), float(rate))
        return Propagator(scheme, material, zone, coordinates)

    def truncation(self, scheme: Discretization, first: int) -> Truncation:
        """Return another solver's errors, as the columns of a tangent from the `first` on."""
        scales, space = self.data.scales, (scheme.stencil or Collocation)(scheme.basis)
        share = np.ptp(self.data.times) / np.ptp(self.times) / TURNOVERS
        return Truncation(first, space, scales.wavenumber, scales.core_band, share)

    @cached_property
    def _prepared_zone_frames(self) -> Array:
        basis = self.data.working_basis
        frames = np.array([basis.adopt(self.data.coefficients(n)) for n in self.frames])
        return self.smoothed(frames, basis)

    def smoothed(self, frames: Array, basis: Basis) -> Array:
        """Return [time, ..., modes] smoothed in time and space, for the relaxation zone."""
        in_time, cutoff = self._smoothing
        gains = low_pass(basis.squared_wavenumbers, cutoff)
        gains *= basis.adopt(np.ones(self.data.working_basis.shape))
        return np.tensordot(in_time, frames, 1) * gains

    @cached_property
    def _smoothing(self) -> tuple[Array, float]:
        """The projection in time, and then the cutoff, that the frames' noise asks for."""
        data, count, basis = self.data, len(self.frames), self.data.working_basis
        times, points = self.times, data.trajectory.points[list(self.frames)]
        polynomials = chebyshev.chebvander(2 * (times - times[0]) / np.ptp(times) - 1, count - 1)
        shapes = np.linalg.qr(polynomials)[0]
        powers = np.sum((shapes.T @ points) ** 2, axis=1)
        kept = shapes[:, : max(np.argmax(np.r_[powers, 0] < 2 * data.trajectory.noise), 2)]
        shares = zip(kept @ kept[count // 2], self.frames, strict=True)
        middle = np.sum([share * basis.adopt(data.coefficients(n)) for share, n in shares], axis=0)
        power = data.grid.power(data.basis.adopt(middle))
        noise = data.noise_power(self.frames[count // 2])
        cutoff = data.grid.shells.best_cutoff(power, noise * kept.shape[1] / count)
        # A filter's bias drives a flux, which does more harm than noise, so the cutoff is raised.
        return kept @ kept.T, 1.3 * cutoff

    @cached_property
    def first_basis(self) -> Basis:
        data = self.data
        if stencil := data.acquisition.stencil:
            return stencil.on(data.basis.axes).basis
        core = data.scales.core_band
        band = FIRST_BAND * core
        if data.noisy and data.plentiful:
            # Waves of an initial field that have no mode would pass for the error of a solver.
            shown = np.median(data.cutoffs[len(data) // 2 :])
            band = float(np.clip(1.15 * shown, band, MAX_FIRST_BAND * core))
        return data.basis.up_to(band, DENSITY, beyond=True)

    def relaxations(self, material: MaterialTable) -> Array:
        """Return, for each interval, the steps that follow the relaxation of an interface."""
        rate = fastest_decay(material, (HARMONIC_BAND_RATIO * self.data.scales.wavenumber) ** 2)
        return np.clip(np.diff(self.times) * rate * 2, 2, 1e9)  # More could overflow.

    def lie_far_apart(self, material: MaterialTable) -> bool:
        """Whether two frames lie so far apart, late in coarsening, that domains merge or vanish."""
        far = len(self.frames) == 2 and self.change > FAR_CHANGE * self.data.scales.spread
        return (
            far
            and len(self.data.basis.lines) > 1
            and self.relaxations(material).sum() > FAR_RELAXATIONS
        )

    def first_scheme(self, material: MaterialTable) -> Discretization:
        """Return a discretization from the scales of the problem alone."""
        basis, steps = self.first_basis, self.relaxations(material)
        motion = max(self.change / self.data.scales.spread, MIN_CHANGE)
        steps = np.maximum(steps * min(SLOW_STEPS * np.sqrt(motion / steps.sum()), 1), 2)
        small = np.prod(basis.grid_shape) < 1000  # Double precision then costs nothing.
        dtype = np.float64 if small else np.float32
        steps, stencil = np.ceil(steps).astype(int), self.data.acquisition.stencil
        return Discretization(
            basis, self.times, steps, material, dtype, stencil, not self.data.noisy
        )

    def _thinned(self, scheme: Discretization, share: float) -> Discretization:
        """Return a scheme with a `share` of the steps. Noise needs short ones until it decays."""
        if not self.data.noisy:
            return shorter_steps(scheme, share)
        needed = np.r_[0, np.cumsum(self.relaxations(scheme.damping))]
        early, late = np.diff(EARLY_STEPS * np.log1p(needed / EARLY_STEPS)), share * scheme.steps
        steps = np.ceil(np.maximum(early, late)).astype(int)
        grading = min(1 + needed[1] / EARLY_STEPS, needed[1] / steps[0] * np.log(2 + needed[1]))
        return replace(scheme, steps=steps, grading=max(float(grading), 1))

    def resolve(
        self, material: MaterialTable, error: float, max_work: float, share: float = 1.0
    ) -> Discretization:
        """Return a scheme whose errors in space and in time are below `error` times the change.

        The scheme has at least this `share` of the first scheme's steps.
        """
        scheme = self.first_scheme(material)
        if share != 1:
            scheme = self._thinned(scheme, share)
        change = max(self.change, MIN_CHANGE * self.data.trajectory.extent())
        allowed = error * change / material.half_range

        def run(trial: Discretization) -> Array:
            if trial.work > max_work or trial.steps.max() > MAX_STEPS:
                raise SolverError(
                    "simulating between the frames would take too many steps, since they lie far "
                    "apart on the time scale of an interface"
                )
            return self.propagator(trial, material).run(self.start(trial.basis, material))[1:]

        def gap(finer: Discretization) -> float:
            """Return how far the frames of `scheme` lie from finer ones, over what is allowed."""
            basis = scheme.basis
            difference = weigh(basis, self.compared(basis), basis.adopt(run(finer)) - frames)
            size = np.linalg.norm(difference) / (allowed * np.sqrt(len(frames)))
            return float(np.nan_to_num(size, nan=np.inf))

        frames = run(scheme)
        while (excess := gap(shorter_steps(scheme))) > 1:  # The gap falls as the step squared.
            scheme = shorter_steps(scheme, float(np.clip(np.sqrt(excess), 1.15, 2.5)))
            frames = run(scheme)
        # A model that needs more widenings than these has far sharper fields than the data.
        for _ in range(0 if scheme.stencil else 3):
            if gap(finer := more_modes(scheme)) <= 1:
                break
            while not np.isfinite(frames := run(finer)).all():
                finer = shorter_steps(finer)
            scheme = finer
        return scheme


def shorter_steps(scheme: Discretization, factor: float = 1.6) -> Discretization:
    return replace(scheme, steps=np.ceil(scheme.steps * factor).astype(int))


def more_modes(scheme: Discretization, factor: float = 1.25) -> Discretization:
    if scheme.stencil:
        return scheme
    band = max(line.wavenumbers[-1] + line.wavenumbers[1] for line in scheme.basis.lines)
    return replace(scheme, basis=scheme.basis.up_to(factor * band, DENSITY, beyond=True))


def regridded(scheme: Discretization, density: float, share: float = 1.0) -> Discretization:
    """Return a scheme with a `share` of each axis's modes, and `density` points for each."""
    if scheme.stencil:
        return scheme
    band = max(line.wavenumbers[-1] for line in scheme.basis.lines)
    return replace(scheme, basis=scheme.basis.up_to(share * band, density, beyond=True))
