"""The space of fields that are NumPy arrays: modes, or values at the points of a grid.

Evaluating terms here computes nothing yet. It builds their graph, from which `graph` makes the
programs of the value, the tangent and the adjoint.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial, reduce
from operator import add
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from ..grid import Array
from ..physics.parameters import Parameter
from .graph import ONE, Components, LinearMap, Node, constant

if TYPE_CHECKING:
    from sympy import Expr


class Transforms(Protocol):
    """An orthonormal basis of modes, and a grid with a quadrature. Leading axes are batches.

    Each pair of methods is a map and its transpose. A flux is a list of arrays, one for each axis.
    """

    @property
    def dimension(self) -> int: ...

    @property
    def grid_shape(self) -> tuple[int, ...]: ...

    def synthesise(self, modes: Array) -> Array: ...

    def analyse(self, values: Array) -> Array: ...

    def gradient(self, modes: Array) -> list[Array]: ...

    def analyse_flux(self, flux: Sequence[Array]) -> Array:
        """Return the modes of −div flux."""

    def faces(self, values: Array) -> list[Array]:
        """Return a field where each part of a flux lies."""

    def from_faces(self, parts: Sequence[Array]) -> Array: ...

    def stiffness(self, modes: Array) -> Array:
        """Return the modes of −Δ of a field. The map is its own transpose."""

    def derivative(self, values: Array, axis: int, odd: bool) -> Array:
        """Differentiate on the grid. The transpose is minus the map with the other parity."""


class ArraySpace:
    """The `Space` on some `transforms`.

    Args:
        values: The parameters: a float, or a node for a number that varies, or for a curve the
            node of its values on the grid.
        coordinates: Returns x, y and z of the grid, as arrays that broadcast to it.
        noise: The node of ξ, as `Components`.
        dtype: That of the arrays. Formulas are evaluated in double precision all the same.
    """

    def __init__(
        self,
        transforms: Transforms,
        values: Mapping[Parameter, "float | ArrayField"],
        coordinates: Callable[[], Sequence[Array]] = list,
        noise: Node | None = None,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self.transforms, self.dimension, self.dtype = transforms, transforms.dimension, dtype
        self.values, self._coordinates, self._noise = dict(values), coordinates, noise
        self.synthesis = LinearMap(transforms.synthesise, transforms.analyse)
        self.analysis = LinearMap(transforms.analyse, transforms.synthesise)
        self.slopes = LinearMap(
            lambda modes: Components(transforms.gradient(modes)), transforms.analyse_flux
        )
        self.faces = LinearMap(
            lambda values: Components(transforms.faces(values)), transforms.from_faces
        )
        self.stiffness = LinearMap(transforms.stiffness, transforms.stiffness)
        self.on_grid: Callable[[Node], Node] = cache(lambda modes: modes.mapped(self.synthesis))

    def of_modes(self, modes: Node) -> "ArrayField":
        return ArrayField(self, modes=modes)

    def of_values(self, values: Node) -> "ArrayField":
        return ArrayField(self, values=values)

    def uniform(self, number: Node | float) -> "ArrayField":
        return ArrayField(self, level=number if isinstance(number, Node) else number * ONE)

    def field(self, given: "ArrayField | float") -> "ArrayField":
        return given if isinstance(given, ArrayField) else self.uniform(given)

    def value(self, parameter: Parameter) -> "ArrayField":
        return self.field(self.values[parameter])

    def coordinate(self, axis: int) -> "ArrayField":
        places = np.broadcast_to(self._coordinates()[axis], self.transforms.grid_shape)
        return self.of_values(constant(places.astype(self.dtype)))

    def apply(self, formula: "Expr", inputs: Mapping[str, "ArrayField"]) -> "ArrayField":
        from ..functions.calculus import derivative
        from ..functions.trees import evaluate

        nodes = tuple(field.pointwise for field in inputs.values())
        shape = self.transforms.grid_shape

        def evaluated(expression: "Expr", dtype: DTypeLike, *values: Any) -> Array:
            named = {name: np.asarray(x, float) for name, x in zip(inputs, values, strict=True)}
            result = np.asarray(evaluate(expression, named), dtype)
            return result if result.ndim else np.full(shape, result)

        # The derivative by a constant is in the user's units, and may overflow single precision.
        dtypes = [float if x.is_uniform else self.dtype for x in inputs.values()]
        slopes = [
            Node(partial(evaluated, derivative(formula, name), dtype), nodes)
            for name, dtype in zip(inputs, dtypes, strict=True)
        ]
        partials = tuple(zip(nodes, slopes, strict=True))
        return self.of_values(Node(partial(evaluated, formula, self.dtype), nodes, partials))

    def root(self, field: "ArrayField") -> "ArrayField":
        square = field.pointwise

        def root_of(values: Any) -> Any:
            return np.sqrt(np.maximum(values, 0, dtype=self.dtype))

        def slope_of(values: Any) -> Any:
            return 0.5 / np.where(values > 0, root_of(values), np.inf)

        node = Node(root_of, (square,), ((square, Node(slope_of, (square,))),))
        return self.uniform(node) if field.is_uniform else self.of_values(node)

    def derivative(self, field: "ArrayField", axis: int, odd: bool = False) -> "ArrayField":
        along = partial(self.transforms.derivative, axis=axis)
        linear = LinearMap(partial(along, odd=odd), lambda values: -along(values, odd=not odd))
        return self.of_values(field.grid.mapped(linear))

    def laplacian(self, field: "ArrayField") -> "ArrayField":
        return self.of_modes(-1 * field.varying_modes.mapped(self.stiffness))

    def gradient(self, field: "ArrayField") -> "ArrayVector":
        return ArrayVector(self, potential=field.varying_modes)

    def direction(self, axis: int) -> "ArrayVector":
        ones = self.transforms.faces(np.ones(self.transforms.grid_shape, self.dtype))
        parts = Components(part * (along == axis) for along, part in enumerate(ones))
        return ArrayVector(self, parts=constant(parts))

    def white_noise(self) -> "ArrayVector":
        assert self._noise is not None, "This space has no noise."
        return ArrayVector(self, parts=self._noise)

    def divergence(self, flux: "ArrayVector") -> "ArrayField":
        """Return div flux, where nothing crosses a wall."""
        testing = LinearMap(*self.slopes[::-1])
        parts = flux.potential and flux.potential.mapped(self.stiffness)
        return self.of_modes(-1 * _total(parts, flux.parts and flux.parts.mapped(testing)))


class _Signed:
    """Subtraction and negation, for a class that has + and *."""

    def __neg__(self: Any) -> Any:
        return self * -1.0

    def __sub__(self: Any, other: Any) -> Any:
        return self + -other

    def __rsub__(self: Any, other: Any) -> Any:
        return -self + other

    def __radd__(self: Any, other: Any) -> Any:
        return self + other

    def __rmul__(self: Any, other: Any) -> Any:
        return self * other


@dataclass(frozen=True, eq=False)
class ArrayField(_Signed):
    """The sum of some `modes`, some `values` on the grid and a uniform `level`.

    The parts are kept apart, so that a field is transformed only when an operation needs it.
    """

    space: ArraySpace
    modes: Node | None = None
    values: Node | None = None
    level: Node | None = None

    @property
    def is_uniform(self) -> bool:
        return self.modes is None and self.values is None

    @property
    def pointwise(self) -> Node:
        """The field as something that broadcasts to the grid."""
        return _total(self.level) if self.is_uniform else self.grid

    @cached_property
    def grid(self) -> Node:
        """The whole field on the grid."""
        space = self.space
        ones = self.level and constant(np.ones(space.transforms.grid_shape, space.dtype))
        level = self.level and ones and self.level * ones
        return _total(self.modes and space.on_grid(self.modes), self.values, level)

    @cached_property
    def whole_modes(self) -> Node:
        """The modes of the whole field."""
        rest = ArrayField(self.space, None, self.values, self.level)
        if rest.values is None and rest.level is None:
            return _total(self.modes)
        return _total(self.modes, rest.grid.mapped(self.space.analysis))

    @cached_property
    def varying_modes(self) -> Node:
        """The modes of the field up to a constant, which no derivative feels."""
        if self.is_uniform:
            return self.whole_modes
        return ArrayField(self.space, self.modes, self.values).whole_modes

    def __add__(self, other: "ArrayField | float") -> "ArrayField":
        pairs = zip(self._parts, self.space.field(other)._parts, strict=True)
        return ArrayField(self.space, *(_total(*pair) if any(pair) else None for pair in pairs))

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, ArrayVector):
            return other * self
        other = self.space.field(other)
        if other.is_uniform:
            return ArrayField(self.space, *(part and part * other.level for part in self._parts))
        return other * self if self.is_uniform else self.space.of_values(self.grid * other.grid)

    @property
    def _parts(self) -> tuple[Node | None, ...]:
        return self.modes, self.values, self.level


@dataclass(frozen=True, eq=False)
class ArrayVector(_Signed):
    """The gradient of a field with the modes `potential`, plus `parts` on the faces of the grid.

    The divergence of a gradient needs no grid, which spares a constant mobility its transforms.
    """

    space: ArraySpace
    potential: Node | None = None
    parts: Node | None = None

    @cached_property
    def components(self) -> Node:
        """The whole vector, as `Components`."""
        return _total(self.potential and self.potential.mapped(self.space.slopes), self.parts)

    def __add__(self, other: "ArrayVector") -> "ArrayVector":
        pairs = (self.potential, other.potential), (self.parts, other.parts)
        return ArrayVector(self.space, *(_total(*pair) if any(pair) else None for pair in pairs))

    def __mul__(self, other: ArrayField | float) -> "ArrayVector":
        space, factor = self.space, self.space.field(other)
        if factor.is_uniform and factor.level:
            parts = (part and part * factor.level for part in (self.potential, self.parts))
            return ArrayVector(space, *parts)
        return ArrayVector(space, parts=factor.grid.mapped(space.faces) * self.components)


def _total(*parts: Node | None) -> Node:
    return reduce(add, filter(None, parts))
