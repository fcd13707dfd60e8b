"""The Cahn–Hilliard model."""

import math
from numbers import Real

from .errors import InputError
from .functions.laws import Law, LawLike, as_law


class Model:
    """∂ₜφ = div(b(φ) ∇μ + √(2 kT b(φ)) ξ) + r(φ), μ = −γ Δφ + f(φ), f = F′.

    ξ is white noise in space and time.

    Args:
        gamma: The interface parameter γ.
        mobility: b(s), as a formula in s, a number or a Python function.
        potential: F(s), likewise.
        reaction: r(s), likewise, or None for none.
        thermal_energy: kT, in the units of F × volume, or 0 for no noise.
    """

    def __init__(
        self,
        gamma: float,
        mobility: LawLike,
        potential: LawLike,
        reaction: LawLike | None = None,
        thermal_energy: float = 0.0,
    ) -> None:
        self.gamma = positive(gamma, "gamma")
        self.mobility: Law = as_law(mobility, "mobility")
        self.potential: Law = as_law(potential, "potential")
        self.reaction = None if reaction is None else as_law(reaction, "reaction")
        self.thermal_energy = _thermal_energy(thermal_energy)
        self.mobility_slope = self.mobility.derivative()
        self.potential_slope = self.potential.derivative()
        self.potential_curvature = self.potential_slope.derivative()
        self.reaction_slope = None if self.reaction is None else self.reaction.derivative()

    def __repr__(self) -> str:
        parts = f"gamma={self.gamma!r}, mobility={self.mobility}, potential={self.potential}"
        if self.reaction is not None:
            parts += f", reaction={self.reaction}"
        if self.thermal_energy:
            parts += f", thermal_energy={self.thermal_energy!r}"
        return f"Model({parts})"


def _thermal_energy(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(
            f"thermal_energy must be a positive, finite number, or 0 for no noise, not {value!r}."
        )
    return float(value)


def positive(value: object, what: str) -> float:
    """Return `value` as a float, or refuse it if it is not a positive, finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{what} must be a positive, finite number, not {value!r}.")
    return float(value)
