"""The Cahn–Hilliard model: an equation, and the values of its parameters."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

from .errors import InputError, unknown_choice
from .functions.laws import Law, LawLike, as_law
from .physics import registry
from .physics.bulk import POTENTIAL
from .physics.diffusion import MOBILITY
from .physics.equation import Equation
from .physics.interface import GAMMA
from .physics.parameters import CurveParameter, Parameter
from .physics.thermal_noise import THERMAL_ENERGY

if TYPE_CHECKING:
    from .physics.added import AddedTerm


class Model:
    """∂ₜφ = div(b(φ) ∇μ + √(2 kT b(φ)) ξ) + r(φ), μ = −γ Δφ + f(φ), f = F′, and added terms.

    ξ is white noise in space and time. Each argument is also an attribute.

    Args:
        gamma: The interface parameter γ.
        mobility: b(s), as a formula in s, a number or a Python function.
        potential: F(s), likewise.
        reaction: r(s), likewise, or None for none.
        thermal_energy: kT, in the units of F × volume, or 0 for no noise.
        add_potential: A formula that is added to μ. It may use s, x, y and z, and the operators
            dx(), dy(), dz() and lap().
        add_rate: A formula that is added to ∂ₜφ. It may use mu as well.
        constants: The values of other names in those two formulas, which take the names' places.
        others: The parameters of any other registered term, by name.

    Attributes:
        equation: Its terms.
        values: The value of each of their parameters: a number, or a law for a curve.
    """

    reaction: Law | None
    reaction_slope: Law | None

    def __init__(
        self,
        gamma: float,
        mobility: LawLike,
        potential: LawLike,
        reaction: LawLike | None = None,
        thermal_energy: float = 0.0,
        *,
        add_potential: str | None = None,
        add_rate: str | None = None,
        constants: Mapping[str, float] | None = None,
        **others: LawLike | None,
    ) -> None:
        self.gamma = positive(gamma, "gamma")
        self.mobility: Law = as_law(mobility, "mobility")
        self.potential: Law = as_law(potential, "potential")
        optional = _optional_values({"reaction": reaction, **others})
        self.thermal_energy = _thermal_energy(thermal_energy)
        added = [_added("add_potential", add_potential), _added("add_rate", add_rate)]
        self.add_potential, self.add_rate = _with_constants(added, constants)
        self.mobility_slope = self.mobility.derivative()
        self.potential_slope = self.potential.derivative()
        self.potential_curvature = self.potential_slope.derivative()
        for name, parameter in registry.optional_parameters().items():
            value = optional.get(parameter)
            setattr(self, name, value)
            if isinstance(parameter, CurveParameter):
                setattr(self, f"{name}_slope", value.derivative() if value else None)

        self.values: dict[Parameter, Any] = {
            GAMMA: self.gamma,
            POTENTIAL: self.potential,
            MOBILITY: self.mobility,
            **optional,
            **({THERMAL_ENERGY: self.thermal_energy} if self.thermal_energy else {}),
        }
        self.equation = Equation().adding(
            *dict.fromkeys(map(registry.term_of, optional)),
            *filter(None, [self.add_potential, self.add_rate]),
            *([registry.THERMAL_NOISE] if self.thermal_energy else []),
        )
        if missing := [one.name for one in self.equation.parameters if one not in self.values]:
            raise InputError(f"A term of the model also needs {' and '.join(missing)}. Give it.")

    def __repr__(self) -> str:
        parts = {"gamma": self.gamma, "mobility": self.mobility}
        parts |= {parameter.name: value for parameter, value in self.values.items()}
        parts |= {x.keyword: repr(str(x)) for x in (self.add_potential, self.add_rate) if x}
        return f"Model({', '.join(f'{name}={value}' for name, value in parts.items())})"


def _optional_values(given: dict[str, Any]) -> dict[Parameter, Any]:
    parameters, values = registry.optional_parameters(), dict[Parameter, Any]()
    for name, value in given.items():
        if name not in parameters:
            raise unknown_choice("parameter", name, [*parameters, *registry.ADDED_KEYWORDS])
        if value is not None:
            is_curve = isinstance(parameters[name], CurveParameter)
            values[parameters[name]] = as_law(value, name) if is_curve else finite(value, name)
    return values


def _added(keyword: str, given: Any) -> "AddedTerm | None":
    if given is None:
        return None
    from .physics.added import ADDED  # SymPy is slow to import.

    kind = ADDED[keyword]
    return given if isinstance(given, kind) else kind.parse(given, constants=True)


def _with_constants(terms: "list[AddedTerm | None]", given: Any) -> "list[AddedTerm | None]":
    if not isinstance(given, Mapping | None):
        raise InputError(f"constants must be a table of names and numbers, not {given!r}.")
    values = {name: finite(value, f"The constant {name}") for name, value in (given or {}).items()}
    names = {one.name: term for term in terms if term for one in term.parameters}
    if missing := [name for name in names if name not in values]:
        term = names[missing[0]]
        raise InputError(
            f"The {term.name} {term} has no value for {missing[0]}. Write a number in its place, "
            "or give it under constants."
        )
    if unused := [name for name in values if name not in names]:
        raise InputError(f"The constant {unused[0]} is in no added term. Correct or drop it.")
    return [term and term.bound(values) for term in terms]


def _thermal_energy(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(
            f"thermal_energy must be a positive, finite number, or 0 for no noise, not {value!r}."
        )
    return float(value)


def finite(value: object, what: str) -> float:
    """Return `value` as a float, or refuse it if it is not a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: object, what: str) -> float:
    """Return `value` as a float, or refuse it if it is not a positive, finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{what} must be a positive, finite number, not {value!r}.")
    return float(value)
