"""The test for lack of fit, and the bias that it implies.

An effect that the model lacks has a part along the fit's own derivatives, which biases the result
unseen, and a part across them, which stays in the residuals. That second part shows when separate
parts of the data, such as stretches of time or tiles of the field, prefer different unknowns.

Noise averages out over n parts, and a systematic error does not. So whatever scatter among the
parts goes beyond chance is taken as the likely bias of the whole. With the squared Birge ratio D,

    variance of the bias = n (D − 1 − chance) × the variance that noise alone gives.
"""

from collections.abc import Sequence

import numpy as np

from ...grid import Array
from .normal_equations import Quadratic
from .posterior import disagreement

CHANCE_Z_SCORE = 3  # Noise alone keeps D within this many standard deviations of 1.
# Tiles of the field also disagree because each holds only a few domains, and that scatter does
# average out. So only this share of the tiles' bias variance counts.
TILE_SHARE = 0.3


def bias_variance(parts: Sequence[Quadratic], values: Array, deviations: Array) -> float:
    """Return the variance of the bias that the `parts` show, over that which the noise gives.

    Each part is a misfit about the unknowns' `values`, whose prior has these standard `deviations`.
    """
    if len(parts) < 2 or not len(values):
        return 0.0
    ratio, freedom = disagreement(parts, values, deviations)
    return len(parts) * max(ratio - 1 - CHANCE_Z_SCORE * float(np.sqrt(2 / freedom)), 0)
