"""Numbers and curves with their errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..functions.laws import TableLaw
from ..grid import Array

Z_95 = 1.96  # The half-width of a 95% interval, in standard deviations.
QUANTILES_95 = (0.025, 0.975)  # Its ends, among random draws.


@dataclass(frozen=True)
class Curve:
    """A function tabulated at `s`, with a pointwise 95% band where the method gives one.

    Calling it interpolates; beyond the table it keeps its end values. A curve that was not fitted
    gives NaN.
    """

    s: Array
    value: Array
    lower: Array | None = None
    upper: Array | None = None

    def __call__(self, s: ArrayLike) -> Array:
        known = np.isfinite(self.value).all()
        return (self.law(s) if known else np.full(np.shape(s), np.nan))[()]

    @cached_property
    def law(self) -> TableLaw:
        return TableLaw.through(self.s, self.value)


@dataclass(frozen=True)
class Quantity:
    """A number with its standard error and 95% interval, where those are known."""

    value: float
    standard_error: float | None = None
    lower: float | None = None
    upper: float | None = None

    @classmethod
    def of_samples(cls, samples: Array, least_error: float) -> "Quantity":
        """Return the first sample, with the spread of the others and a least relative error."""
        value, ends = float(samples[0]), np.quantile(samples[1:], QUANTILES_95)
        below, above = np.hypot(ends - value, Z_95 * least_error * value).tolist()
        return cls(value, (below + above) / 2 / Z_95, value - below, value + above)

    @classmethod
    def normal(cls, value: float, error: float) -> "Quantity":
        return cls(value, error, value - Z_95 * error, value + Z_95 * error)
