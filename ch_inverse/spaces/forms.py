"""The space of fields that are UFL expressions, from which DOLFINx assembles forms.

Scalars and vectors are plain UFL, with derivatives as the terms write them. For elements that are
only continuous, `FormSpace.weak` then integrates second derivatives by parts:

    ∫ a div(q) v dx = −∫ q · ∇(a v) dx + ∫ a (q · n) v ds.
"""

import operator
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import TYPE_CHECKING, Any

import ufl
from ufl.classes import Coefficient, Div, Division, Grad, Product, Sum
from ufl.domain import extract_domains

from ..physics.parameters import Parameter

if TYPE_CHECKING:
    from sympy import Expr

type Ufl = Any
"""A UFL expression."""

_FUNCTIONS: dict[str, Callable[..., Ufl]] = {
    **{name: getattr(ufl, name) for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "log": ufl.ln,
    "sign": ufl.sign,
    "atan": ufl.atan,
    "atanh": lambda value: ufl.ln((1 + value) / (1 - value)) / 2,
    "Abs": abs,
    "Min": ufl.min_value,
    "Max": ufl.max_value,
    "Pow": operator.pow,
    "Power": operator.pow,
    "Add": lambda *parts: reduce(operator.add, parts),
    "Mul": lambda *parts: reduce(operator.mul, parts),
}


class OrderTooHigh(Exception):
    """An expression has no weak form in first derivatives. The message says why."""


class FormSpace:
    """The `Space` on a DOLFINx or UFL `mesh`.

    Args:
        values: The parameters: a number or a `Constant`, or for a curve an expression of its value
            at the local φ.
        noise: The vector ξ.
    """

    def __init__(self, mesh: Any, values: Mapping[Parameter, Ufl], noise: Ufl = None) -> None:
        self.values, self._noise = dict(values), noise
        self._position, self._normal = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
        (self.dimension,) = self._position.ufl_shape
        # Each derivative so far as div(q): its q, and whether q · n vanishes at walls.
        self._divergences: dict[Ufl, tuple[Ufl, bool]] = {}

    def value(self, parameter: Parameter) -> Ufl:
        return ufl.as_ufl(self.values[parameter])

    def coordinate(self, axis: int) -> Ufl:
        return self._position[axis]

    def apply(self, formula: "Expr", inputs: Mapping[str, Ufl]) -> Ufl:
        @cache
        def translated(node: "Expr") -> Ufl:
            if node.is_Symbol:
                return inputs[node.name]
            if node.is_Atom:
                return int(node) if node.is_Integer else float(node)
            return _FUNCTIONS[node.func.__name__](*map(translated, node.args))

        return ufl.as_ufl(translated(formula))

    def root(self, field: Ufl) -> Ufl:
        return ufl.conditional(ufl.gt(field, 0), ufl.sqrt(field), 0)

    def derivative(self, field: Ufl, axis: int, odd: bool = False) -> Ufl:
        result = self.gradient(field)[axis]
        self._divergences[result] = field * self.direction(axis), odd
        return result

    def laplacian(self, field: Ufl) -> Ufl:
        gradient = self.gradient(field)
        result = ufl.div(gradient) if extract_domains(gradient) else ufl.zero()
        self._divergences[result] = gradient, True
        return result

    def gradient(self, field: Ufl) -> Ufl:
        field = ufl.as_ufl(field)
        return ufl.grad(field) if extract_domains(field) else ufl.zero(self.dimension)

    def direction(self, axis: int) -> Ufl:
        return ufl.as_vector([int(other == axis) for other in range(self.dimension)])

    def white_noise(self) -> Ufl:
        assert self._noise is not None, "This space has no noise."
        return self._noise

    def weak(self, field: Ufl, test: Ufl) -> tuple[Ufl, Ufl]:
        """Return ∫ `field` `test` dx in first derivatives: the integrands in cells and on walls.

        Raises:
            OrderTooHigh: If one integration by parts does not remove all second derivatives.
        """
        if order(field) < 2:
            return field * test, ufl.zero()
        if isinstance(field, Sum):
            left, right = (self.weak(part, test) for part in field.ufl_operands)
            return left[0] + right[0], left[1] + right[1]
        if isinstance(field, Product):
            factor, rest = sorted(field.ufl_operands, key=order)
            if order(factor):
                raise OrderTooHigh("a second derivative is multiplied by another derivative")
            return self.weak(rest, factor * test)
        if isinstance(field, Division) and not order(field.ufl_operands[1]):
            return self.weak(field.ufl_operands[0], test / field.ufl_operands[1])
        if order(field) > 2:
            raise OrderTooHigh(f"it holds a derivative of order {order(field)}")
        if field not in self._divergences:
            raise OrderTooHigh("a second derivative stands inside a power or a function")
        vector, sealed = self._divergences[field]
        wall = ufl.zero() if sealed else ufl.dot(vector, self._normal) * test
        return -ufl.dot(vector, ufl.grad(test)), wall

    def weak_divergence(self, flux: Ufl, test: Ufl) -> Ufl:
        """Return the integrand of ∫ div(`flux`) `test` dx, where nothing crosses a wall."""
        if order(flux) > 1:
            raise OrderTooHigh("its flux holds a second derivative")
        return -ufl.dot(flux, ufl.grad(test))


def order(expression: Ufl) -> int:
    """Return the order of the highest derivative of a finite element function in an expression."""

    @cache
    def of(node: Ufl) -> int:
        """Return −1 for a part without such a function."""
        highest = max(
            map(of, node.ufl_operands), default=0 if isinstance(node, Coefficient) else -1
        )
        return highest + (highest >= 0 and isinstance(node, Grad | Div))

    return max(of(ufl.as_ufl(expression)), 0)
