"""A reaction, which makes or removes the component that φ measures."""

from .parameters import RATE, CurveParameter
from .term import Fields, Scalar, Space, Term

REACTION = CurveParameter(
    "reaction",
    "r",
    RATE,
    caption="The reaction r is the rate at which φ is made, or lost where r is negative.",
)


class Reaction(Term):
    """∂ₜφ gains r(φ)."""

    name = "reaction"
    parameters = (REACTION,)
    written = "r(φ)"
    is_source = True

    def rate(self, fields: Fields, space: Space) -> Scalar:
        return space.value(REACTION)
