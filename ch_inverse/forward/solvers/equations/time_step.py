"""One step of a run, and the scaling of its unknowns and equations.

The unknowns are x = (δ, μ/σ), where δ is the change of φ. With constant coefficients, the unit σ
gives the plain equation the balanced Jacobian

    [  M          αK ]
    [ −αK − κM    M  ],   α = √(τ b γ / 2),  σ = γ / (2α),  κ = f′ / (2σ),

for the mass matrix M and the stiffness matrix K. Further terms count towards b and γ by what they
do to the finest waves. If they damp φ, the first equation is weighted so that its M stays.
"""

import math
from typing import NamedTuple

from ....grid import Array
from ..scheme import Field, Scheme

_LEAST_MOBILITY = 1e-100  # Keeps σ finite once all of φ has come to a zero of b.
_LEAST_GAMMA = 0.1  # The share of γ that scaling leaves, however much a further term takes away.


class Kick(NamedTuple):
    """The thermal noise of a step.

    Attributes:
        increment: W = ∫ ξ dt, of shape (axis, point).
        reach: About how far the step will move φ, judged without looking at W.
    """

    increment: Array
    reach: float


class TimeStep:
    """The step of a `size` τ from the field `start`.

    Attributes:
        alpha, sigma: α and σ.
        weight: The factor on the first equation.
    """

    def __init__(self, scheme: Scheme, start: Field, size: float, kick: Kick | None = None) -> None:
        self.start, self.size, self.kick = start, size, kick
        further, top, gamma = start.further, scheme.space.top_eigenvalue, scheme.model.gamma
        mobility = max(start.mobility + further.mobility[-1] / top, _LEAST_MOBILITY)
        added = (further.stiffness[-1] - further.stiffness[0]) / top
        gamma = max(gamma + added, _LEAST_GAMMA * gamma)
        self.weight = float(1 / (1 + size * max(further.decay[0], 0) / 2))
        self.alpha = math.sqrt(self.weight * size * mobility * gamma / 2)
        self.sigma = float(gamma / (2 * self.alpha))
