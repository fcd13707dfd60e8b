"""Free curves, as Chebyshev series on the data's range of φ.

Under the prior, the coefficient of degree j > 0 has the standard deviation α^(−1/2) exp(−(j/ν)^q).
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from ...grid import Array, Interval, Mask
from ...parameter_block import FLAT_PRIOR, ParameterBlock
from ...physics.parameters import Parameter
from ..rows import CURVATURE, FURTHER, MOBILITY

# The pairs (ν, q) among which the data choose. They run from a nearly constant function to one with
# a steep step.
DECAYS = (
    *((reach, 2.0) for reach in (0.3, 0.5, 0.75, 1.0, 1.4, 1.9, 2.5, 3.3, 4.5, 6.0)),
    *((reach, 1.0) for reach in (0.5, 0.75, 1.0, 1.4, 2.0, 3.0, 4.5)),
    *((reach, 0.5) for reach in (0.15, 0.4)),
)
# The ratios of successive coefficients in the series of a pole that lies 0.4 or 0.09 of the range
# beyond it, as in a shallow or a deep quench. A nearer one would put any curve's ends in doubt.
POLE_RATIOS = (0.3, 0.55)
MOBILITY_SOFTNESS = 0.02  # b starts to bend away from zero at this share of its typical size.


def to_unit(interval: Interval, s: Array) -> Array:
    """Map `interval` onto [−1, 1], and what lies beyond it onto the ends."""
    low, high = interval
    return np.clip((2 * s - low - high) / (high - low), -1, 1)


@dataclass(frozen=True)
class ChebyshevCurve(ParameterBlock):
    """The curve in `row` is its typical `size` times a series, whose coefficients are `values`."""

    interval: Interval
    size: float
    row: int
    prior_count = len(DECAYS)

    @property
    def degree(self) -> int:
        return len(self.values) - 1

    def curves(self, values: Array, s: Array) -> dict[int, Array]:
        return {self.row: self.size * self._transform(values @ self._polynomials(s))[0]}

    def derivatives(self, s: Array) -> dict[int, Array]:
        polynomials = self._polynomials(s)
        return {self.row: self.size * self._transform(self.values @ polynomials)[1] * polynomials}

    def deviations(self, alpha: float, prior: int) -> Array:
        reach, power = DECAYS[prior]
        decay = np.exp(-((np.arange(len(self.values)) / reach) ** power))
        decay = np.maximum(decay, 1e-7)  # The inverse variances must stay within double precision.
        return np.where(self.penalized, decay / np.sqrt(alpha), FLAT_PRIOR)

    @property
    def penalized(self) -> Mask:
        return np.arange(len(self.values)) > 0

    def with_degree(self, degree: int) -> Self:
        return replace(self, values=np.r_[self.values, np.zeros(degree)][: degree + 1])

    def admitted(self, degree: int) -> Self:
        return self.with_degree(degree)

    def continued(self, share: float = 0.02) -> Self:
        """Return the same polynomial on an interval that is wider by a `share` at each end."""
        (low, high), room = self.interval, share * np.ptp(self.interval)
        nodes = chebyshev.chebpts1(self.degree + 1)
        series = chebyshev.chebval((1 + 2 * share) * nodes, self.values)
        values = chebyshev.chebfit(nodes, series, self.degree)
        return replace(self, values=values, interval=(low - room, high + room))

    def resembling(self, curves: Array, s: Array) -> Self:
        """Return the series that best matches its row of `curves`."""
        series = self._inverse_transform(curves[self.row] / self.size)
        values = chebyshev.chebfit(to_unit(self.interval, s), series, self.degree)
        return replace(self, values=values)

    def _polynomials(self, s: Array) -> Array:
        return chebyshev.chebvander(to_unit(self.interval, s), self.degree).T

    def _transform(self, series: Array) -> tuple[Array, Array]:
        """Return the curve over its size, and the derivative of that by the series."""
        return series, np.ones_like(series)

    def _inverse_transform(self, curve: Array) -> Array:
        return curve


@dataclass(frozen=True)
class MobilitySeries(ChebyshevCurve):
    """b = (z + √(z² + 4ε²)) / 2, which is positive for any series z."""

    row: int = MOBILITY
    name = "mobility"

    def _transform(self, series: Array) -> tuple[Array, Array]:
        root = np.sqrt(series**2 + (2 * MOBILITY_SOFTNESS) ** 2)
        value = (series + root) / 2
        return value, value / root

    def _inverse_transform(self, curve: Array) -> Array:
        curve = np.maximum(curve, 3 * MOBILITY_SOFTNESS)  # Towards b = 0, z runs away to −∞.
        return curve - MOBILITY_SOFTNESS**2 / curve


@dataclass(frozen=True)
class CurvatureSeries(ChebyshevCurve):
    """f′, as a plain series."""

    row: int = CURVATURE
    name = "curvature of the potential"

    def patterns(self) -> list[Array]:
        """Return the series of poles beyond each end, such as an entropy of mixing gives f′."""
        powers = np.arange(len(self.values)) - 1
        ratios = [side * ratio for ratio in POLE_RATIOS for side in (1, -1)]
        return [ratio**powers * self.penalized for ratio in ratios]


@dataclass(frozen=True)
class FurtherCurve(ChebyshevCurve):
    """The curve of a further term's `parameter`, as a plain series. `Unknowns` sets its `row`.

    Such laws are simpler than potentials, so the series has half the degree of the others.
    """

    row: int = FURTHER
    parameter: Parameter = field(kw_only=True)
    order = 2
    common = False
    prior_count = len(DECAYS[::2])  # A search over all shapes of three curves would take long.

    @property
    def name(self) -> str:
        return self.parameter.name

    def deviations(self, alpha: float, prior: int) -> Array:
        return super().deviations(alpha, 2 * prior)

    def with_degree(self, degree: int) -> Self:
        return super().with_degree(degree // 2 + 1)


class FreeNumber(FurtherCurve):
    """A number that no formula ties to others: a series that keeps the degree 0."""

    prior_count = 1

    def with_degree(self, degree: int) -> Self:
        return self
