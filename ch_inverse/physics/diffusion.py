"""Diffusion down the gradient of the chemical potential."""

from .parameters import CurveParameter, Dimension
from .term import Fields, Space, Term, Vector

MOBILITY = CurveParameter("mobility", "b", Dimension(gamma=-1, length=4, time=-1))


class Diffusion(Term):
    """The flux gains −b(φ) ∇μ."""

    name = "diffusion"
    parameters = (MOBILITY,)
    written = "div(b(φ) ∇μ)"

    def flux(self, fields: Fields, space: Space) -> Vector:
        return -space.value(MOBILITY) * space.gradient(fields.mu)
