"""The test for lack of fit, and the bias that it implies.

An effect that the model lacks has a part along the fit's own derivatives, which biases the result
unseen, and a part across them, which stays in the residuals. That second part shows when separate
parts of the data, such as stretches of time or tiles of the field, prefer different unknowns.

Noise averages out over n parts, and a systematic error does not. So whatever scatter among the
parts goes beyond chance is taken as the likely bias of the whole. With the squared Birge ratio D,

    variance of the bias = n (D − 1 − chance) × the variance that noise alone gives.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...grid import Array
from .normal_equations import Quadratic
from .posterior import disagreement

CHANCE_Z_SCORE = 3  # Noise alone keeps D within this many standard deviations of 1.
# Tiles differ by their few domains too, which does average out. So their scatter counts this much.
TILE_SHARE = 0.3


class LackOfFit(NamedTuple):
    """The variances of the biases that parts of the data show, over the posterior's variance.

    `in_space` is None if only stretches of time were compared.
    """

    in_time: float = 0.0
    in_space: float | None = None

    @property
    def variance(self) -> float:
        return self.in_time + TILE_SHARE * (self.in_space or 0)

    @property
    def uniform(self) -> bool:
        """Whether times disagree more than places do, as where the whole specimen changes."""
        return self.in_space is not None and self.in_time > self.in_space


def bias_variance(parts: Sequence[Quadratic], values: Array, deviations: Array) -> float:
    """Return the variance of the bias that the `parts` show, over that which the noise gives.

    Each part is a misfit about the unknowns' `values`, whose prior has these standard `deviations`.
    """
    if len(parts) < 2 or not len(values):
        return 0.0
    ratio, freedom = disagreement(parts, values, deviations)
    return len(parts) * max(ratio - 1 - CHANCE_Z_SCORE * float(np.sqrt(2 / freedom)), 0)
