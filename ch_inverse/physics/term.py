"""What a term of the equation is, and the few operations in which it is written."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

from .parameters import Parameter, UnitSystem

if TYPE_CHECKING:
    from sympy import Expr

type Scalar = Any
"""A scalar field of some `Space`. It has +, − and *, with other scalar fields and with numbers."""

type Vector = Any
"""A vector field. It has + and −, and can be multiplied by a scalar field or a number."""


class Space(Protocol):
    """Where an equation is evaluated: on modes, by differences, or on finite elements."""

    dimension: int

    def value(self, parameter: Parameter) -> Scalar:
        """Return a number, or a curve at the local value of φ."""

    def coordinate(self, axis: int) -> Scalar:
        """Return x, y or z."""

    def apply(self, formula: "Expr", inputs: Mapping[str, Scalar]) -> Scalar:
        """Return a formula of the named fields, point by point."""

    def root(self, field: Scalar) -> Scalar:
        """Return the square root of a field, and 0 where the field is negative."""

    def derivative(self, field: Scalar, axis: int, odd: bool = False) -> Scalar:
        """Return the derivative along an axis.

        A wall across that axis mirrors φ. A field that is `odd`, as ∂φ/∂x is at a wall across x,
        changes its sign in the mirror.
        """

    def laplacian(self, field: Scalar) -> Scalar: ...

    def gradient(self, field: Scalar) -> Vector: ...

    def direction(self, axis: int) -> Vector:
        """Return the unit vector along an axis."""

    def white_noise(self) -> Vector:
        """Return ξ, which is white in space and time."""


class Fields(NamedTuple):
    """The order parameter φ and the whole chemical potential μ."""

    phi: Scalar
    mu: Scalar


class Term:
    """A part of ∂ₜφ = −div(flux) + rate, or of the chemical potential μ.

    A term overrides one or more of `potential`, `flux` and `rate`. It holds no values and has no
    code for derivatives: the space supplies the values, and generates tangents and adjoints.

    Attributes:
        name: What messages call the term.
        parameters: Those that it reads with `space.value`.
        written: What it adds to μ or to ∂ₜφ, as a report prints it.
        is_source: Its rate is just its one curve. The weak form is then linear in that curve
            without any guess, so every fit looks for the term unless it is told not to.
    """

    name: ClassVar[str]
    parameters: tuple[Parameter, ...] = ()
    written: str = ""
    is_source: ClassVar[bool] = False

    def potential(self, phi: Scalar, space: Space) -> Scalar | None:
        """Return what the term adds to μ."""
        return None

    def flux(self, fields: Fields, space: Space) -> Vector | None:
        """Return what the term adds to the flux of φ. No flux crosses a wall."""
        return None

    def rate(self, fields: Fields, space: Space) -> Scalar | None:
        """Return what the term adds to ∂ₜφ directly, which may change the mass."""
        return None

    def adds_to(self, part: str) -> bool:
        """Return whether the term has a "potential", a "flux" or a "rate"."""
        return getattr(type(self), part) is not getattr(Term, part)

    def in_units(self, units: UnitSystem) -> Self:
        """Return the term for other units. It stays as it is if its parameters have dimensions."""
        return self

    def check_axes(self, count: int) -> None:
        """Raise an `InputError` if the term has no meaning on this number of axes."""
