"""The free energy of a uniform mixture, F(φ)."""

from .parameters import CurveParameter, Dimension
from .term import Scalar, Space, Term

POTENTIAL = CurveParameter("potential", "F", Dimension(gamma=1, length=-2, phi=2), is_energy=True)


class Bulk(Term):
    """μ gains f(φ) = F′(φ)."""

    name = "bulk energy"
    parameters = (POTENTIAL,)
    written = "f(φ)"

    def potential(self, phi: Scalar, space: Space) -> Scalar:
        return space.value(POTENTIAL)
