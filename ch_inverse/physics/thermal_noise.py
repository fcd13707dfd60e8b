"""Thermal fluctuations, as in the Cahn–Hilliard–Cook equation."""

from .diffusion import MOBILITY
from .parameters import Dimension, ScalarParameter
from .term import Fields, Space, Term, Vector

THERMAL_ENERGY = ScalarParameter(
    "thermal_energy", "kT", Dimension(gamma=1, length=-2, phi=2, volume=1)
)


class ThermalNoise(Term):
    """The flux gains −√(2 kT b(φ)) ξ, which balances diffusion at the temperature T."""

    name = "thermal noise"
    parameters = (THERMAL_ENERGY,)
    written = "div(√(2 kT b(φ)) ξ)"

    def flux(self, fields: Fields, space: Space) -> Vector:
        variance = 2 * space.value(THERMAL_ENERGY) * space.value(MOBILITY)
        return -space.root(variance) * space.white_noise()
