"""What a method finds: unknowns with their uncertainty, and the curves that they stand for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..functions.laws import Law, constants_of
from ..grid import TINY, Array, Mask
from ..results import MOBILITY_FLOOR, CameraRecord, Quantity, Regularization, SchemeRecord
from ..spaces.stencils import Stencil
from .inference.selection import Selection
from .inference.unknowns import Unknowns
from .policy import Policy
from .rows import CURVATURE, FURTHER, MOBILITY, PLAIN_ROWS, Rows

DRAWS = 2000  # With this many draws, the edge of a 95% band is known to 3% of its half-width.
POINTS = 201  # The values of φ in a table. A cubic spline through them follows any fitted curve.
MIDDLE = slice(10, -11)  # The part of a table that counts in an error. Few samples reach the ends.
# Tables, truncated series and stopping rules limit any fit to about this relative error.
MIN_RELATIVE_ERROR = 1e-4
# This share of a bias's variance is spread evenly over the curves, and the rest as the noise's is.
# Otherwise the bands would stay narrow wherever the noise happens to matter least.
EVEN_BIAS_SHARE = 0.4

type Spans = list[list[float]]
"""The first and last times of some stretches of a run."""


class Gains(NamedTuple):
    """The `values` of a Kalman filter's gain at some rising `wavenumbers`."""

    wavenumbers: Array
    values: Array


@dataclass(frozen=True)
class Fluctuations:
    """The thermal noise of a fit.

    Attributes:
        energies: The best value of kT, and then one for each draw.
        noises: For each run, the standard deviation of the white noise on its samples.
        stencils: For each run, the stencil of its grid.
        mismatch: The relative gap, beyond chance, between the frames' variances and the model's.
        gains: For each run, the Kalman gains, if there is white noise.
    """

    energies: Array
    noises: tuple[float, ...]
    stencils: tuple[Stencil, ...]
    mismatch: float
    gains: tuple[Gains | None, ...]


@dataclass(frozen=True)
class CurveEstimate:
    """b, f′ and any `further` curves, tabulated at the rising values `s`. Equal on all ranks.

    The fields that are not listed here are described in `ParameterEstimate`.

    Attributes:
        supported: For each s, whether the method had data to go on.
        draws: [draw, row, s]: samples of the curves that express their uncertainty, bias included.
        settings: The method's choices, for the user to read. No code acts on them.
        no_model: A search from these curves for a model that follows the frames found none.
        rows: The parameter that each curve stands for.
        thermal: The thermal fluctuations, if φ has any.
        bias: The relative error that the draws include for a lack of fit.
    """

    method: str
    s: Array
    mobility: Array
    potential_curvature: Array
    supported: Mask
    draws: Array | None = None
    constants: dict[str, Quantity] = field(default_factory=dict)
    regularization: Regularization | None = None
    warnings: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    no_model: bool = False
    camera: CameraRecord = field(default_factory=CameraRecord)
    rows: Rows = PLAIN_ROWS
    further: Sequence[Array] = ()
    scheme: SchemeRecord | None = None
    equation_error: float | None = None
    solver_errors: Array | None = None
    misses_noise: bool = False
    flows: bool = False
    unfinished: bool = False
    thermal: Fluctuations | None = None
    bias: float = 0.0

    @property
    def curves(self) -> Array:
        return np.array([self.mobility, self.potential_curvature, *self.further])


@dataclass(frozen=True)
class ParameterEstimate:
    """The unknowns as the weak, the refined or the thermal method leaves them.

    Attributes:
        draws: [draw, unknown]: samples of the posterior.
        biases: Shifts of the unknowns, each the likely size of one systematic error.
        min_error: A relative error of all results that nothing else accounts for.
        lack_of_fit: The variance of the bias that parts of the data show by their disagreement,
            over that of the `draws`. The draws include it only after `with_lack_of_fit`.
        stand_in_bias: The likely shift of the unknowns if rare terms, such as a camera gamma, were
            only imitating an effect that the model lacks. It counts beside a large lack of fit.
        dropped: For each run, the stretches that the method could not use.
        undersampled: The frames are too far apart for the method, which makes it biased.
        no_model: A search from this estimate for a model that follows the frames found none.
        scheme: The solver that made the frames, if one shows.
        equation_error: The share of the held-out change that the solver's own equation misses.
        solver_errors: The sizes of the solver's errors in a `Truncation`, if they were fitted.
        misses_noise: The simulations miss noisy frames by more than the noise.
        flows: A faint flow was detected and corrected for, and the errors allow for it.
        unfinished: The search stopped before its last step, so the errors may be larger.
        simulable: Simulations can reproduce every discretization error that was found.
        selections: The tests of optional terms that the weak form made.
    """

    method: str
    unknowns: Unknowns
    draws: Array
    biases: tuple[Array, ...] = ()
    regularization: Regularization | None = None
    warnings: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    min_error: float = MIN_RELATIVE_ERROR
    lack_of_fit: float = 0.0
    stand_in_bias: Array | None = None
    dropped: list[Spans] = field(default_factory=list)
    undersampled: bool = False
    no_model: bool = False
    scheme: SchemeRecord | None = None
    equation_error: float | None = None
    solver_errors: Array | None = None
    misses_noise: bool = False
    flows: bool = False
    unfinished: bool = False
    simulable: bool = True
    selections: tuple[Selection, ...] = ()
    thermal: Fluctuations | None = None

    @cached_property
    def s(self) -> Array:
        return np.linspace(*self.unknowns.interval, POINTS)

    @cached_property
    def curves(self) -> Array:
        return self.unknowns.curves(self.s)

    @cached_property
    def biased_draws(self) -> Array:
        shifts = np.reshape(self.biases, (len(self.biases), len(self.unknowns.values)))
        return self.draws + np.random.default_rng(1).standard_normal((DRAWS, len(shifts))) @ shifts

    @cached_property
    def _systematic_errors(self) -> Array:
        """The size of the biases as [row, s], smoothed over a tenth of the range.

        Only the size of a bias is known, so the zeros of its estimate mean nothing.
        """
        unknowns, s = self.unknowns, self.s
        shifts = [unknowns.moved(bias).curves(s) - self.curves for bias in self.biases]
        squares = np.sum(np.square([self.min_error * self.curves, *shifts]), axis=0)
        envelope = np.sqrt(ndimage.gaussian_filter1d(squares, POINTS / 10))
        envelope[~unknowns.jacobian(s).any(axis=(0, 2))] = 0  # A curve that is given is exact.
        return envelope

    @cached_property
    def curve_draws(self) -> Array:
        """Samples of the curves as [draw, row, s], with the systematic errors."""
        unknowns, s = self.unknowns, self.s
        draws = unknowns.curves(s, self.biased_draws)
        draws = np.where(np.isfinite(draws), draws, self.curves)
        angles = np.arange(3)[:, None] * np.linspace(0, np.pi, POINTS)
        waves = np.concatenate([np.cos(angles), np.sin(angles)]) / np.sqrt(len(angles))
        normals = np.random.default_rng(2).standard_normal((DRAWS, len(unknowns.rows), len(waves)))
        draws += self._systematic_errors * (normals @ waves)
        if MOBILITY in unknowns.series:
            draws[:, MOBILITY] = draws[:, MOBILITY].clip(MOBILITY_FLOOR * self.curves[MOBILITY])
        return draws

    @cached_property
    def relative_error(self) -> float:
        """The larger of the expected errors of b and f′, over the middle of the range."""
        return self._relative(self.curve_draws.std(axis=0))

    def with_lack_of_fit(self, policy: Policy) -> tuple["ParameterEstimate", float]:
        """Return the estimate with draws that allow for its lack of fit, and the relative bias.

        A negligible bias is deducted, since a method's own numerical errors show as that much.
        """
        if not self.lack_of_fit:
            return self, 0.0
        centre = self.draws.mean(axis=0)
        changes = np.tensordot(self.draws - centre, self.unknowns.jacobian(self.s), 1)
        plain = self._relative(changes.std(axis=0))
        bias = math.sqrt(max(self.lack_of_fit * plain**2 - policy.negligible_bias**2, 0))
        if not bias:
            return self, 0.0
        even, shaped = bias * np.sqrt([EVEN_BIAS_SHARE, 1 - EVEN_BIAS_SHARE])
        draws, thermal = centre + (self.draws - centre) * np.hypot(1, shaped / plain), self.thermal
        if thermal:
            normals = np.r_[0, np.random.default_rng(6).standard_normal(len(thermal.energies) - 1)]
            thermal = replace(thermal, energies=thermal.energies * np.exp(bias * normals))
        biases = self.biases
        if self.stand_in_bias is not None and bias > policy.good_bias:
            biases = (*biases, self.stand_in_bias)
        least = math.hypot(self.min_error, even)
        return replace(self, draws=draws, biases=biases, min_error=least, thermal=thermal), bias

    def distance(self, other: Unknowns) -> float:
        """Return how far other curves lie from these, measured like `relative_error`."""
        return self._relative(other.curves(self.s)[:FURTHER] - self.curves[:FURTHER])

    def _relative(self, gaps: Array) -> float:
        spread, sizes = (np.linalg.norm(x[:FURTHER, MIDDLE], axis=1) for x in (gaps, self.curves))
        return float(np.max(spread / (sizes + TINY)))

    def constants(self, derived: Mapping[str, Law]) -> dict[str, Quantity]:
        """Return the constants of all formulas. The `derived` ones replace their amplitudes."""
        samples = self.unknowns.constants(np.vstack([self.unknowns.values, self.biased_draws]))
        # A further term is measured against diffusion, and so shares its systematic error.
        shared = max(self.min_error, self._relative(self._systematic_errors))
        constants, amplitudes = {}, constants_of(*derived.values())
        for name, values in samples.items():
            least = shared if name in self.unknowns.further_constants else self.min_error
            centre = values[0].item()
            error = float(np.hypot(values[1:].std(), least * centre))
            constants[name] = Quantity.normal(centre, error)
        constants = {name: one for name, one in constants.items() if name not in amplitudes}
        for name, law in derived.items():
            constants[name] = Quantity.of_samples(law.evaluate([0], samples)[:, 0], shared)
        return constants

    def tabulated(self, derived: Mapping[str, Law]) -> CurveEstimate:
        return CurveEstimate(
            self.method,
            self.s,
            self.curves[MOBILITY],
            self.curves[CURVATURE],
            supported=np.ones(POINTS, bool),
            draws=self.curve_draws,
            constants=self.constants(derived),
            regularization=self.regularization,
            warnings=self.warnings,
            settings=self.settings,
            no_model=self.no_model,
            rows=self.unknowns.rows,
            further=tuple(self.curves[FURTHER:]),
            scheme=self.scheme,
            misses_noise=self.misses_noise,
            flows=self.flows,
            unfinished=self.unfinished,
            solver_errors=self.solver_errors,
            thermal=self.thermal,
            equation_error=self.equation_error,
        )
