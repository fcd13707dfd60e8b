"""The energy of interfaces, γ |∇φ|² / 2."""

from .parameters import Dimension, ScalarParameter
from .term import Scalar, Space, Term

GAMMA = ScalarParameter("gamma", "γ", Dimension(gamma=1))


class Interface(Term):
    """μ gains −γ Δφ."""

    name = "interface energy"
    parameters = (GAMMA,)
    written = "−γ Δφ"

    def potential(self, phi: Scalar, space: Space) -> Scalar:
        return -space.value(GAMMA) * space.laplacian(phi)
