"""Fitted unknowns with their uncertainty, and the tables that they give."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from ..grid import Array
from ..results import Quantity, Regularization
from .parameters import Parameters
from .problem import Estimate
from .study import has_constants

DRAWS = 2000
POINTS = 201
LEAST_ERROR = 1e-4  # Tables, truncated series and stopping rules limit any fit to about this.


@dataclass(frozen=True)
class Solution:
    """The result of the weak or the refined method.

    Attributes:
        draws: [draw, unknown]: samples of the posterior.
        biases: Shifts of the unknowns, each the likely size of one systematic error.
        least_error: A relative error of all results that nothing else accounts for.
    """

    method: str
    parameters: Parameters
    unknowns: Array
    draws: Array
    biases: tuple[Array, ...] = ()
    regularization: Regularization | None = None
    warnings: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    least_error: float = LEAST_ERROR

    @cached_property
    def s(self) -> Array:
        return np.linspace(*self.parameters.interval, POINTS)

    @cached_property
    def curves(self) -> Array:
        return self.parameters.curves(self.unknowns, self.s)

    @cached_property
    def _unknown_draws(self) -> Array:
        generator = np.random.default_rng(1)
        shifts = np.reshape(self.biases, (len(self.biases), len(self.unknowns)))
        return self.draws + generator.standard_normal((len(self.draws), len(shifts))) @ shifts

    @cached_property
    def curve_draws(self) -> Array:
        """Samples of b and f′ as [draw, 2, s], with the systematic errors."""
        parameters, s = self.parameters, self.s
        draws = parameters.curves(self._unknown_draws, s)
        draws = np.where(np.isfinite(draws), draws, self.curves)
        # A bias is known in size, but its shape, and so where it crosses zero, is not.
        shifts = [parameters.curves(self.unknowns + bias, s) - self.curves for bias in self.biases]
        squares = np.sum(np.square([self.least_error * self.curves, *shifts]), axis=0)
        envelope = np.sqrt(ndimage.gaussian_filter1d(squares, POINTS / 10))
        envelope[[bool(law) and not has_constants(law) for law in parameters.laws]] = 0
        angles = np.arange(3)[:, None] * np.linspace(0, np.pi, POINTS)
        waves = np.concatenate([np.cos(angles), np.sin(angles)]) / np.sqrt(3)
        draws += envelope * (np.random.default_rng(2).standard_normal((len(draws), 2, 6)) @ waves)
        if parameters.laws[0] is None:
            draws[:, 0] = np.maximum(draws[:, 0], 1e-3 * self.curves[0])
        return draws

    @property
    def relative_error(self) -> float:
        """The larger of the two functions' expected errors, over the middle of the range."""
        middle = slice(POINTS // 20, -POINTS // 20)
        spread = np.linalg.norm(self.curve_draws.std(axis=0)[:, middle], axis=1)
        return float(np.max(spread / (np.linalg.norm(self.curves[:, middle], axis=1) + 1e-300)))

    def estimate(self) -> Estimate:
        samples = self.parameters.values_of_constants(self._unknown_draws)
        constants = {}
        for name, value in self.parameters.values_of_constants(self.unknowns).items():
            centre = value.item()
            error = float(np.hypot(samples[name].std(), self.least_error * centre))
            constants[name] = Quantity(centre, error, centre - 1.96 * error, centre + 1.96 * error)
        return Estimate(
            self.method,
            self.s,
            self.curves[0],
            self.curves[1],
            supported=np.ones(POINTS, bool),
            draws=self.curve_draws,
            constants=constants,
            regularization=self.regularization,
            warnings=self.warnings,
            settings={**self.settings, "degree": self.parameters.degree},
        )
