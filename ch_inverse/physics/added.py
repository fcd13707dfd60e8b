"""Users' own terms: a formula that is added to μ, or one that is added to ∂ₜφ."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

from sympy import Expr

from ..errors import InputError
from ..functions import differential
from ..functions.calculus import derivative
from ..functions.differential import AXES, LAPLACIAN
from ..functions.formula import parse
from ..functions.trees import name_of, spelt, substituted, symbols_in
from .parameters import CHEMICAL_POTENTIAL, RATE, Dimension, Parameter, ScalarParameter, UnitSystem
from .term import Fields, Scalar, Space, Term

HIGHEST_ORDER = 8  # Of the derivatives in one formula. Phase-field crystals need six.

# Names that would silently become constants, although users mean something else by them.
_MISTAKEN = {
    **dict.fromkeys(("phi", "φ"), "Write s for the value of φ."),
    **dict.fromkeys(("t", "time"), "A term cannot depend on the time."),
    "mu": "A part of μ cannot depend on μ itself; only a rate may.",
    "μ": "Write mu for the chemical potential, which only a rate may use.",
}


@dataclass(frozen=True)
class AddedTerm(Term):
    """An `expression` in fields, coordinates and their derivatives. Other names are constants.

    Attributes:
        keyword: The name under which `Model`, `identify` and case files take it.
        fields: The names of the fields that it may use.
        dimension: That of what it is added to.
    """

    expression: Expr
    keyword: ClassVar[str]
    fields: ClassVar[tuple[str, ...]]
    dimension: ClassVar[Dimension]

    @classmethod
    def parse(cls, text: object, *, constants: bool = False) -> Self:
        """Return the term that `text` spells. With `constants`, it may hold names to be fitted."""
        if isinstance(text, bool) or not isinstance(text, str | int | float):
            raise InputError(f"The {cls.name} must be a formula in quotes, not {text!r}.")
        variables = [*cls.fields, *AXES]
        expression = parse(str(text), variables, constants=constants, operators=True)
        for name in sorted(symbols_in(expression) - {*variables}):
            if name in _MISTAKEN:
                raise InputError(f"The {cls.name} uses {name}. {_MISTAKEN[name]}")
        if (order := differential.order(expression)) > HIGHEST_ORDER:
            raise InputError(
                f"The {cls.name} has derivatives of order {order}, which would amplify rounding "
                f"errors beyond any signal. Write it with an order of at most {HIGHEST_ORDER}."
            )
        return cls(expression)

    def __str__(self) -> str:
        return spelt(self.expression)

    @property
    def written(self) -> str:  # type: ignore[override]
        return f"[{self}]"

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        names = sorted(symbols_in(self.expression) - {*self.fields, *AXES})
        return tuple(ScalarParameter(name, name, None) for name in names)

    def uses(self, name: str) -> bool:
        return name in symbols_in(self.expression)

    def bound(self, constants: Mapping[str, float]) -> Self:
        """Return the term with numbers in the place of its constants."""
        own = {one.name: constants[one.name] for one in self.parameters if one.name in constants}
        return replace(self, expression=substituted(self.expression, own))

    def is_linear_in(self, constant: Parameter) -> bool:
        return constant.name not in symbols_in(derivative(self.expression, constant.name))

    def in_units(self, units: UnitSystem) -> Self:
        sizes = {"s": units.phi, **dict.fromkeys(AXES, units.length)}
        if "mu" in self.fields:
            sizes["mu"] = units.unit(CHEMICAL_POTENTIAL)
        scaled = differential.rescaled(self.expression, tuple(sizes.items()), units.length)
        return replace(self, expression=scaled / units.unit(self.dimension))

    def check_axes(self, count: int) -> None:
        names = symbols_in(self.expression) | differential.operators_in(self.expression)
        if lacking := [axis for axis in AXES[count:] if {axis, f"d{axis}"} & names]:
            raise InputError(
                f"The {self.name} {self} uses the axis {lacking[0]}, and there "
                f"{'is only x' if count == 1 else 'are only x and y'}. Leave that part out."
            )

    def _evaluate(self, space: Space, **fields: Scalar) -> Scalar:
        known = {**fields, **{one.name: space.value(one) for one in self.parameters}}
        known |= {name: space.coordinate(n) for n, name in enumerate(AXES) if self.uses(name)}
        derivatives: dict[Expr, Scalar] = {}

        def field(expression: Expr) -> Scalar:
            pointwise, operations = differential.outermost(expression)
            for operation in operations.values():
                if operation not in derivatives:
                    derivatives[operation] = differentiated(operation)
            inputs = known | {name: derivatives[one] for name, one in operations.items()}
            if pointwise.is_Symbol:
                return inputs[pointwise.name]
            return space.apply(pointwise, {x: inputs[x] for x in sorted(symbols_in(pointwise))})

        def differentiated(operation: Expr) -> Scalar:
            (argument,) = operation.args
            inner = field(argument)
            odd = [differential.is_odd(argument, axis) for axis in AXES[: space.dimension]]
            if name_of(operation) != LAPLACIAN:
                axis = AXES.index(name_of(operation)[-1])
                return space.derivative(inner, axis, odd[axis])
            if not any(odd):
                return space.laplacian(inner)
            first, *others = (
                space.derivative(space.derivative(inner, axis, flips), axis, not flips)
                for axis, flips in enumerate(odd)
            )
            return sum(others, first)

        return field(differential.expanded(self.expression))


class AddedPotential(AddedTerm):
    """μ gains the user's expression."""

    name = "added potential"
    keyword = "add_potential"
    fields = ("s",)
    dimension = CHEMICAL_POTENTIAL

    def potential(self, phi: Scalar, space: Space) -> Scalar:
        return self._evaluate(space, s=phi)


class AddedRate(AddedTerm):
    """∂ₜφ gains the user's expression."""

    name = "added rate"
    keyword = "add_rate"
    fields = ("s", "mu")
    dimension = RATE

    def rate(self, fields: Fields, space: Space) -> Scalar:
        return self._evaluate(space, s=fields.phi, mu=fields.mu)


ADDED: dict[str, type[AddedTerm]] = {kind.keyword: kind for kind in (AddedPotential, AddedRate)}
"""The two kinds, by keyword."""
