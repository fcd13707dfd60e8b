"""A space in which a field is only the set of what it depends on. It tells what terms use."""

from collections.abc import Mapping
from typing import Any

from ..physics.equation import Equation
from ..physics.parameters import Parameter
from ..physics.term import Fields


def uses_mu(equation: Equation) -> bool:
    """Return whether a flux or a rate of an equation depends on the chemical potential."""
    return "mu" in _inputs(equation)


def uses_position(equation: Equation) -> bool:
    """Return whether a term of an equation depends on x, y or z."""
    return "position" in _inputs(equation)


def parameters_read(equation: Equation) -> set[Parameter]:
    """Return the parameters that the terms of an equation read themselves, and not through μ."""
    return {one for one in _inputs(equation) if isinstance(one, Parameter)}


def _inputs(equation: Equation) -> set[str | Parameter]:
    space, fields = _DependenceSpace(), Fields(_Inputs(), _Inputs(["mu"]))
    parts = (
        equation.potential(fields.phi, space),
        equation.flux(fields, space),
        equation.rate(fields, space),
    )
    return set().union(*filter(None, parts))


class _Inputs(frozenset[str | Parameter]):
    def _joined(self, other: object = None) -> "_Inputs":
        return _Inputs(self | other) if isinstance(other, _Inputs) else self

    def __sub__(self, other: object) -> "_Inputs":
        return self._joined(other)

    __add__ = __radd__ = __mul__ = __rmul__ = __rsub__ = __neg__ = _joined


class _DependenceSpace:
    dimension = 3

    def value(self, parameter: Parameter) -> _Inputs:
        return _Inputs([parameter])

    def coordinate(self, axis: int) -> _Inputs:
        return _Inputs(["position"])

    def apply(self, formula: Any, inputs: Mapping[str, _Inputs]) -> _Inputs:
        return sum(inputs.values(), _Inputs())

    def derivative(self, field: _Inputs, axis: int = 0, odd: bool = False) -> _Inputs:
        return field

    root = laplacian = gradient = derivative

    def direction(self, axis: int) -> _Inputs:
        return _Inputs()

    def white_noise(self) -> _Inputs:
        return _Inputs()
