"""The affine map from grey values to φ, and the conversion of a fit's parts by that map.

The equation keeps its form under φ = offset + slope × grey: b and f′ keep their values, and their
argument s is relabelled. Other parameters scale by the power of φ in their dimension.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...functions.laws import FormulaLaw, FunctionLaw, Law
from ...grid import Array, Indices, Interval
from ...observation.camera import Camera
from ...physics.bulk import POTENTIAL
from ...physics.diffusion import MOBILITY as MOBILITY_PARAMETER
from ...physics.parameters import Parameter
from ...physics.thermal_noise import THERMAL_ENERGY
from ..data.noise import NoiseLevel
from ..data.prepared import PreparedSeries
from ..data.scan import Scan
from ..estimates import DRAWS, CurveEstimate
from ..fit_options import FitOptions
from ..problem import InverseProblem
from ..rows import FURTHER, MOBILITY


@dataclass(frozen=True)
class GreyScale:
    """The map from grey values to φ that puts the fitted binodal on the known phases.

    Attributes:
        phases: The values of φ in the two phases.
        binodals: [sample, 2]: the grey values of the phases, first the best pair and then draws.
        error: The standard error of each of the `phases`, which the draws include.
    """

    phases: tuple[float, float]
    binodals: Array
    error: float = 0.0

    @classmethod
    def of(cls, options: FitOptions, binodals: Array) -> "GreyScale":
        """Return the scale for the user's phases. An error of theirs moves each draw's binodal."""
        assert options.phases is not None
        if error := options.phases_error:
            binodals = np.vstack(
                [binodals[:1], np.resize(binodals[len(binodals) > 1 :], (DRAWS, 2))]
            )
            normals = np.random.default_rng(5).standard_normal((DRAWS, 2))
            slope = np.diff(options.phases) / np.diff(binodals[0])
            binodals[1:] += error / slope * normals
        return cls(options.phases, binodals, error)

    @property
    def slopes(self) -> Array:
        return (self.phases[1] - self.phases[0]) / np.diff(self.binodals)[:, 0]

    @property
    def line(self) -> tuple[float, float]:
        """The offset and the slope in φ = offset + slope × grey."""
        slope = float(self.slopes[0])
        return self.phases[0] - slope * float(self.binodals[0, 0]), slope

    def __call__[T: (float, Array)](self, grey: T) -> T:
        offset, slope = self.line
        return offset + slope * grey

    def greys(self, s: Array, count: int) -> Array:
        """Return [draw, s]: the grey values at which `count` draws of the scale put φ = s."""
        own = self._rows_of_draws(count)
        return self.binodals[own, :1] + (s - self.phases[0]) / self.slopes[own, None]

    def _rows_of_draws(self, count: int) -> Indices:
        """Return the rows of `binodals` for `count` draws."""
        drawn = len(self.binodals) - 1
        return 1 + np.arange(count) % drawn if drawn else np.zeros(count, int)

    def _slopes_of_draws(self, count: int) -> Array:
        return self.slopes[self._rows_of_draws(count)]

    def scan(self, scan: Scan) -> Scan:
        size = abs(self.line[1])
        return replace(
            scan,
            series=scan.series.mapped(self),
            range=self._interval(scan.range),
            spread=size * scan.spread,
            means=self(scan.means),
            limits=self._interval(scan.limits),
            grey_step=size * scan.grey_step,
        )

    def problem(self, problem: InverseProblem, options: FitOptions) -> InverseProblem:
        """Return the same frames as values of φ, with `options` in its units. Collective."""
        runs = []
        for acquisition in (data.acquisition for data in problem.runs):
            raw, noise = self.scan(acquisition.raw), self._noise(acquisition.noise)
            camera = self.camera(acquisition.camera)
            acquisition = replace(acquisition, raw=raw, noise=noise, camera=camera)
            runs.append(PreparedSeries(acquisition, options.comm, options.progress))
        reached = problem.reached and self._interval(problem.reached)
        return replace(problem, options=options, runs=runs, reached=reached)

    def estimate(self, estimate: CurveEstimate) -> CurveEstimate:
        """Return the curves against φ. Each draw has its own scale, so the bands hold its error."""
        order = slice(None, None, 1 if self.line[1] > 0 else -1)
        s, draws = self(estimate.s)[order], estimate.draws
        powers = np.array([_power_of_phi(one) for one in estimate.rows.further])[:, None]
        if draws is not None:
            positive = draws[:, MOBILITY].min()
            draws = _interpolated(estimate.s, draws, self.greys(s, len(draws)))
            draws[:, MOBILITY] = np.maximum(draws[:, MOBILITY], min(positive, 0))
            draws[:, FURTHER:] *= self._slopes_of_draws(len(draws))[:, None, None] ** powers
        slope, thermal = self.line[1], estimate.thermal
        if thermal:
            factors = np.r_[
                slope, self._slopes_of_draws(len(thermal.energies) - 1)
            ] ** _power_of_phi(THERMAL_ENERGY)
            noises = tuple(abs(slope) * noise for noise in thermal.noises)
            thermal = replace(thermal, energies=factors * thermal.energies, noises=noises)
        return replace(
            estimate,
            further=tuple(slope**powers * estimate.curves[FURTHER:, order]),
            thermal=thermal,
            s=s,
            mobility=estimate.mobility[order],
            potential_curvature=estimate.potential_curvature[order],
            supported=estimate.supported[order],
            draws=draws,
            camera=replace(estimate.camera, grey_scale=self.line),
        )

    def in_grey(self, options: FitOptions) -> FitOptions:
        """Return options whose functions of φ are functions of the grey value."""
        mobility, potential, further = options.mobility, options.potential, options.further
        laws = {one: law and self._law(law, one) for one, law in further.laws.items()}
        return replace(
            options,
            mobility=mobility and self._law(mobility, MOBILITY_PARAMETER),
            potential=potential and self._law(potential, POTENTIAL),
            further=replace(further, laws=laws),
        )

    def _law(self, law: Law, parameter: Parameter) -> Law:
        factor = self.line[1] ** -_power_of_phi(parameter)
        if not isinstance(law, FormulaLaw):
            return FunctionLaw(lambda grey: factor * law(self(grey)))
        (offset, slope), symbols = self.line, law.expression.free_symbols
        inner = {s: offset + slope * s for s in symbols if s.name == "s"}
        return FormulaLaw(factor * law.expression.xreplace(inner))

    def _interval(self, greys: Interval) -> Interval:
        low, high = sorted(map(self, greys))
        return low, high

    def _noise(self, noise: NoiseLevel) -> NoiseLevel:
        size = abs(self.line[1])
        deviation, rounding = size * noise.deviation, size * noise.rounding
        variances = size**2 * noise.variances
        return replace(noise, deviation=deviation, variances=variances, rounding=rounding)

    def camera(self, camera: Camera) -> Camera:
        (offset, slope), grain = self.line, camera.grain
        if grain:
            grain = slope * (slope * grain[0] - offset * grain[1]), slope * grain[1]
        limits = camera.limits and self._interval(camera.limits)
        return replace(
            camera,
            light=camera.light and camera.light.relabelled(offset, slope),
            grain=grain,
            limits=limits,
            emission=camera.emission and camera.emission.relabelled(offset, slope),
            pattern=camera.pattern and camera.pattern.relabelled(offset, slope),
            response=camera.response and camera.response.relabelled(offset, slope),
        )


def _power_of_phi(parameter: Parameter) -> int:
    """Return the power of φ in a parameter's dimension."""
    assert parameter.dimension is not None
    return parameter.dimension.phi


def _interpolated(table: Array, draws: Array, points: Array) -> Array:
    """Return [draw, row, point]: each draw at its own `points`, extrapolated linearly."""
    below = np.clip(table.searchsorted(points) - 1, 0, len(table) - 2)
    share = ((points - table[below]) / np.diff(table)[below])[:, None]
    low, high = (np.take_along_axis(draws, (below + n)[:, None], -1) for n in (0, 1))
    return low + share * (high - low)
