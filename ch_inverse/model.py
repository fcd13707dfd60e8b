"""The Cahn–Hilliard model."""

import math
from numbers import Real

from .errors import InputError
from .functions.laws import Law, LawLike, as_law


class Model:
    """∂ₜφ = div(b(φ) ∇μ), μ = −γ Δφ + f(φ), f = F′.

    Args:
        gamma: The interface parameter γ.
        mobility: b(s), as a formula in s, a number or a Python function.
        potential: F(s), likewise.
    """

    def __init__(self, gamma: float, mobility: LawLike, potential: LawLike) -> None:
        self.gamma = positive(gamma, "gamma")
        self.mobility: Law = as_law(mobility, "mobility")
        self.potential: Law = as_law(potential, "potential")
        self.mobility_slope = self.mobility.derivative()
        self.potential_slope = self.potential.derivative()
        self.potential_curvature = self.potential_slope.derivative()

    def __repr__(self) -> str:
        return f"Model(gamma={self.gamma!r}, mobility={self.mobility}, potential={self.potential})"


def positive(value: object, what: str) -> float:
    """Return `value` as a float, or refuse it if it is not a positive, finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{what} must be a positive, finite number, not {value!r}.")
    return float(value)
