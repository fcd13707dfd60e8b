"""The misfit of one segment of multiple shooting, with its initial field eliminated.

With residuals r(θ, u), of the frames and of the prior on the initial field u, a Gauss–Newton step
minimizes |r + B δθ + A δu|². Variable projection finds, for each column of (B, r), the δu that
cancels most of it. What is left is a least squares problem in θ alone, whose matrix gives error
bands that allow for the noise of the initial field.

The derivatives are those of a coarse scheme. Defect correction adds the difference from a fine
scheme to its frames, so that the misfit is that of the fine scheme.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .....errors import SolverError
from .....grid import Array, Interval
from .....observation.link import Chain
from .....parameter_block import SOLVER, Key
from ....inference.normal_equations import Quadratic
from ....inference.unknowns import Unknowns
from ....simulation.camera_columns import CameraColumns
from ....simulation.observation_operator import ObservationOperator
from ....simulation.recorded_frames import SensorSamples
from ....simulation.simulator import Simulator, shorter_steps
from ....spectral.material import MaterialTable
from ....spectral.propagator import Discretization, Propagator
from .approximate_derivatives import approximate_derivatives
from .camera_state import SegmentCamera
from .defect_correction import scheme_defect
from .initial_field import InitialField
from .robust_weights import robust_weights
from .subcommunicator import Subcommunicator
from .tiles import Tiles
from .variable_projection import products, project_out

FINE_SCHEME_ERROR = 1e-3  # The error of the fine scheme, relative to the change over a segment.
# The first frame has no error of the scheme, so on exact data it counts more, up to this factor.
MAX_FIRST_WEIGHT = 10
# The misfit counts as at least this share of the change, so no lucky segment outweighs the others.
MIN_MISFIT = 3e-4
# Noise alone may exceed its expected sum of squares by this share, since its variance is measured,
# and by `NOISE_Z_SCORE` standard deviations on top of that.
NOISE_VARIANCE_ERROR, NOISE_Z_SCORE = 0.02, 3


@dataclass(frozen=True)
class Linearization:
    """What a segment says at the current unknowns, in units of its residuals' variance.

    Attributes:
        parts: The misfit in separate parts of the box, after the best change of the initial field.
        defect_slope: The share of the misfit's slope that is due to the defect correction.
        misfit: The squared misfit before the initial field changes.
        variance_ratio: The variance of the residuals over that of the noise, at least 1.
        unexplained: The misfit beyond the noise, relative to the change over the segment.
        settled: Whether more sweeps of the variable projection would change `parts` little.
        noise_misfit: The most that noise alone would leave of the squared misfit.
        scheme_misfit: The most that the fine scheme's own error adds to it.
        frame_evidence: By block, the misfit that single frames' unknowns explain, and their count.
        reached: The range of φ in the later frames' states, where they are compared.
    """

    parts: list[Quadratic]
    defect_slope: Array
    misfit: float
    freedom: float
    variance_ratio: float
    unexplained: float
    settled: bool
    noise_misfit: float
    scheme_misfit: float
    frame_evidence: dict[Key, tuple[Quadratic, int]]
    reached: Interval


@dataclass(frozen=True)
class _TrialStep:
    """What `try_step` simulated, which `take_step` keeps."""

    initial: Array
    states: Array
    chain: Chain
    residual: Array
    trend: Array


class SegmentMisfit:
    """The frames of a `simulator`, and the current estimate of the state at the first of them.

    Args:
        frame_changes: Earlier changes of the camera's unknowns of single frames, by block.
        corrected: Whether to apply the defect correction.

    Attributes:
        ranks: The ranks that share the work on this segment.
    """

    ranks = Subcommunicator()

    def __init__(
        self,
        simulator: Simulator,
        scheme: Discretization,
        initial: Array | None = None,
        frame_changes: dict[Key, Array] | None = None,
        corrected: bool = True,
    ) -> None:
        self.simulator, self.scheme, self.basis = simulator, scheme, scheme.basis
        data, basis, material = simulator.data, scheme.basis, scheme.damping
        self._first_steps = self._planned_steps = simulator.first_scheme(material).steps.sum()
        self._change = simulator.change / material.half_range
        self._noise = data.mode_noise / material.half_range**2
        error = FINE_SCHEME_ERROR * self._change / np.sqrt(np.prod(basis.shape) * self._noise)
        first_weight = float(np.clip(error, 1, MAX_FIRST_WEIGHT))
        self.observation = ObservationOperator(simulator, basis, material, first_weight)
        self.camera = SegmentCamera(simulator, frame_changes or {})
        modes = (
            simulator.recorded_start(basis, material) if initial is None else basis.adopt(initial)
        )
        self._field = InitialField(simulator, scheme, first_weight, modes)
        self._corrected, self._defect_states = corrected, np.zeros(0)
        # With two frames, a single sweep leaves only a tenth of what can be cancelled.
        self._max_sweeps = 1 if len(simulator.frames) == 2 else np.inf
        self._far_apart = simulator.lie_far_apart(material)
        self._places: list[int] = []  # The places of the unknowns that have a column.
        self._keep(np.zeros((0, (len(simulator.frames) + 1) * modes.size), scheme.dtype))
        self._settled = False

    @property
    def initial(self) -> Array:
        return self._field.modes

    def initial_for(self, material: MaterialTable) -> Array:
        """Return the initial field as a state of a material on another range of φ."""
        return material.scaled(self.scheme.damping.unscaled(self.initial[None])[0])

    def linearize(self, unknowns: Unknowns, gamma: float, sweeps: int | None = 3) -> Linearization:
        """Simulate the model, and differentiate by the unknowns unless there are no `sweeps`.

        Without sweeps the last derivatives serve. The misfit is exact all the same, so its minimum
        moves only by the square of their error.
        """
        unknowns = self.camera.current(unknowns)
        material, chain = unknowns.material(gamma), self.camera.chain(unknowns)
        self.scheme = self._with_enough_steps(material)
        self._zone_frames = zone_frames = self.camera.zone_frames(chain)
        propagator = self.simulator.propagator(self.scheme, material, zone_frames)
        states = propagator.run(self.initial, record=True)
        self._update_defect(states, zone_frames)
        self._states = accurate = states + self._defect
        if sweeps and self._far_apart:
            self._update_robust_weights(chain, accurate)
        self._linear = linear = self.observation.linearized(chain, accurate)
        self._columns_of_camera = camera = CameraColumns(
            unknowns, linear, trends=bool(propagator.zone), values=bool(sweeps)
        )
        observed = linear.projected(self.observation.residual(chain, states, self._defect)[None])
        residual = self._field.residual(observed, self.initial)
        misfit = products(residual).item()
        self._field.cancel_residual(residual, propagator, linear)
        if sweeps:
            self._differentiate(unknowns, gamma, sweeps, propagator, residual)
        residual, self._own_trend = project_out(residual, self._trend_columns)
        camera.release_columns()
        return self._summary(unknowns, misfit, residual, accurate)

    def on_sensor(self) -> Iterator[SensorSamples]:
        """Yield the frames beside the last simulation."""
        simulator, phi = self.simulator, self.scheme.damping.unscaled(self._states)
        compared = simulator.compared(simulator.data.basis)
        yield from simulator.recorded.on_sensor(self._linear.links, phi, self.basis, compared)

    def work(self, unknowns: Unknowns, sweeps: int | None) -> int:
        """Return about the work of `linearize`."""
        of_residual, of_defect = 7, 18 * self._corrected  # In simulations.
        for_each_column = 1 + 1.3 * min(sweeps, self._max_sweeps, 3) if sweeps else 0
        runs = of_residual + of_defect + len(unknowns.values) * for_each_column
        return int(self.scheme.work * runs)

    def try_step(self, unknowns: Unknowns, gamma: float, step: Array, fraction: float) -> float:
        """Return the squared misfit after a `fraction` of a step, in the weights of `linearize`."""
        trial, own = unknowns.moved(fraction * step), fraction * step[self._places]
        trend = own @ self._trend_by_unknown + fraction * self._own_trend[0]
        initial, seeming = self._field.moved(np.r_[own, trend], fraction)
        chain = self.camera.chain(self.camera.current(trial, trend))
        zone_frames = self.camera.zone_frames(chain)
        propagator = self.simulator.propagator(self.scheme, trial.material(gamma), zone_frames)
        states = propagator.run(initial)
        with np.errstate(all="ignore"):
            observed = self.observation.residual(chain, states, self._defect)
            residual = self._field.residual(self._linear.projected(observed[None]), seeming)
            squares = np.sum(residual.astype(float) ** 2)
        self._tried = _TrialStep(initial, states, chain, observed, trend)
        return float(np.nan_to_num(squares, nan=np.inf)) / self._variance

    def take_step(self) -> None:
        """Keep the initial field of the last trial step, and fit the frames' own unknowns."""
        tried, data = self._tried, self.simulator.data
        self._field.modes = tried.initial
        self.camera.move(tried.trend, self._columns_of_camera.frame_changes(tried.residual))
        if data.camera.limits and not data.grid.closed:
            phi = self.scheme.damping.unscaled(tried.states + self._defect)
            self.simulator.recorded.impute(tried.chain, phi, self.basis)

    def _summary(
        self, unknowns: Unknowns, misfit: float, residual: Array, states: Array
    ) -> Linearization:
        """Estimate the variance from the projected `residual`, and put all in units of it."""
        linear, places, count = self._linear, self._places, len(unknowns.values)
        of_frames = residual[:, : -self.initial.size]
        squares, noise = products(of_frames).item(), self._noise
        change = self._change * np.sqrt(len(states) - 1)
        fitted = self._field.fitted_modes(linear) + (
            linear.nuisance.count if linear.nuisance else 0
        )
        freedom = float(max(self.observation.count - fitted, 1))
        variance = max(max(squares, (MIN_MISFIT * change) ** 2) / freedom, noise)
        of_noise = (
            noise * freedom * (1 + NOISE_VARIANCE_ERROR + NOISE_Z_SCORE * np.sqrt(2 / freedom))
        )
        of_scheme = (FINE_SCHEME_ERROR * change) ** 2
        self._variance = variance
        if (
            self._far_apart
        ):  # Whole interfaces are misplaced: one error for each wave of the pattern.
            wavenumber = self.simulator.data.scales.wavenumber
            waves = np.count_nonzero(self.basis.squared_wavenumbers <= wavenumber**2)
            self._variance += max(squares - of_noise - of_scheme, 0) / waves
        weight = 1 / self._variance
        defect = self._field.rows(linear.apply(self._defect[None]), 0 * self._defect[:1])
        defect_slope, frame_evidence = np.zeros(count), {}
        defect_slope[places] = self._tiles.slope(defect[0]) * weight
        for key, overlaps in self._overlaps.items():
            test = self._columns_of_camera.tests[key]
            explained = test.explained(overlaps, of_frames).among(places, count)
            frame_evidence[key] = explained * weight, test.projection.count
        return Linearization(
            parts=[(x * weight).among(places, count) for x in self._tiles.misfits(residual[0])],
            defect_slope=defect_slope,
            misfit=misfit * weight,
            freedom=freedom,
            variance_ratio=variance / noise,
            unexplained=float(np.sqrt(max(squares - of_noise, 0)) / change),
            settled=self._settled,
            noise_misfit=(of_noise + products(residual).item() - squares) * weight,
            scheme_misfit=of_scheme * weight,
            frame_evidence=frame_evidence,
            reached=self.observation.reached(states[1:]),
        )

    def _update_defect(self, states: Array, zone_frames: Array | None) -> None:
        if not self._corrected:
            self._defect = 0 * states
        elif self._has_moved(states):
            self._defect = scheme_defect(
                self.simulator, self.scheme, self.initial, states, zone_frames
            )
            self._defect_states = states
        if not np.isfinite(self._defect).all():
            raise SolverError("a simulation of the trial model broke down")

    def _has_moved(self, states: Array) -> bool:
        """Whether the states have moved so far that the defect differs beyond its own error."""
        if self._defect_states.shape != states.shape:
            return True
        noise = np.sqrt(self._noise * states[0].size)
        moved = np.linalg.norm((states - self._defect_states).reshape(len(states), -1), axis=1)
        return not moved.max() <= min(0.005 * self._change, 0.2 * noise)

    def _update_robust_weights(self, chain: Chain, states: Array) -> None:
        old, wavenumber = self.observation, self.simulator.data.scales.wavenumber
        gaps = np.array([old.difference(chain, states), self._defect])[:, 1:] * old.seen
        weights = robust_weights(self.basis, np.vstack(gaps), wavenumber)
        self.observation = ObservationOperator(
            self.simulator, self.basis, old.material, old.first_weight, weights
        )

    def _with_enough_steps(self, material: MaterialTable) -> Discretization:
        """Return the scheme for a material. A faster one gets up to four times the first steps."""
        asked = min(self.simulator.first_scheme(material).steps.sum(), 4 * self._first_steps)
        scheme = self.scheme
        if asked > 1.5 * self._planned_steps:
            scheme, self._planned_steps = shorter_steps(scheme, asked / self._planned_steps), asked
        return replace(scheme, damping=material)

    def _differentiate(
        self, unknowns: Unknowns, gamma: float, sweeps: int, propagator: Propagator, residual: Array
    ) -> None:
        """Renew the columns. The `residual` is shortened with them, in place."""
        columns = np.vstack([self._columns(unknowns, gamma, propagator), residual])
        maps = approximate_derivatives(self.simulator, propagator, self.initial, self._zone_frames)
        sweeps = int(min(sweeps, self._max_sweeps))
        settled = self._field.cancel(columns, maps, self._linear, sweeps, self.ranks)
        self._settled = settled or sweeps == self._max_sweeps
        residual[:] = columns[-1]
        self._keep(columns[:-1], self._columns_of_camera)

    def _keep(self, columns: Array, camera: CameraColumns | None = None) -> None:
        """Eliminate the columns of the trends, and keep the others in the form that is needed."""
        self._trend_columns = columns[len(self._places) :].copy()
        columns, self._trend_by_unknown = project_out(
            columns[: len(self._places)], self._trend_columns
        )
        self._tiles = Tiles(self.basis, self.scheme.times, columns)
        tests, of_frames = camera.tests if camera else {}, columns[:, : -self.initial.size]
        self._overlaps = {key: test.projection.overlaps(of_frames) for key, test in tests.items()}

    def _columns(self, unknowns: Unknowns, gamma: float, propagator: Propagator) -> Array:
        """Return the derivatives of the residual, each with its best move of the initial field."""
        derivatives, camera = unknowns.material_derivatives(gamma), self._columns_of_camera
        of_equation, names = len(derivatives.curves), unknowns.names
        self._places, self.camera.trends = [*range(of_equation), *camera.places], camera.trends
        trend_names = [(len(camera.trends), place) for place in range(len(camera.trends))]
        seeming = self._field.start_moves(
            [*(names[place] for place in self._places), *trend_names], camera.seeming[:, 0]
        )
        curves = np.pad(derivatives.curves, [(0, len(seeming) - of_equation), (0, 0), (0, 0)])
        # A solver's errors are forcings of the tangent, and one rank must have all of them.
        forced = (own for block, own in unknowns.places() if block.family == SOLVER)
        errors = range(len(names))[next(forced, slice(0))]

        def columns(part: slice) -> Array:
            edges, direct, truncation = None, None, None
            if part.stop > of_equation:
                last = slice(max(part.start - of_equation, 0), part.stop - of_equation)
                direct = camera.direct[last]
                if propagator.zone:
                    edges = self.simulator.smoothed(
                        -camera.seeming[last].swapaxes(0, 1), self.basis
                    )
                    edges = edges.astype(self.scheme.dtype)
            if errors and part.start <= errors.start < part.stop:
                truncation = self.simulator.truncation(self.scheme, errors.start - part.start)
            tables = replace(derivatives, curves=curves[part])
            changes = propagator.tangent(self._field.moves[part], tables, edges, truncation)
            return self._field.rows(self._linear.apply(changes, direct), seeming[part])

        return self.ranks.rows(columns, len(seeming), errors)
