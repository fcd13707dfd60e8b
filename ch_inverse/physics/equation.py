"""The equation ∂ₜφ = −div(flux) + rate, whose parts are sums over a list of terms."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

from .parameters import CurveParameter, Parameter, UnitSystem
from .registry import PLAIN, THERMAL_NOISE
from .term import Fields, Scalar, Space, Term, Vector


@dataclass(frozen=True)
class Equation:
    """Some `terms`, without the values of their parameters. A sum over no term is None."""

    terms: tuple[Term, ...] = PLAIN

    def potential(self, phi: Scalar, space: Space) -> Scalar:
        """Return the chemical potential μ."""
        return _sum(term.potential(phi, space) for term in self.terms)

    def flux(self, fields: Fields, space: Space) -> Vector:
        return _sum(term.flux(fields, space) for term in self.terms)

    def rate(self, fields: Fields, space: Space) -> Scalar:
        return _sum(term.rate(fields, space) for term in self.terms)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those of all terms, each once."""
        return tuple(dict.fromkeys(one for term in self.terms for one in term.parameters))

    @property
    def curves(self) -> tuple[CurveParameter, ...]:
        return tuple(one for one in self.parameters if isinstance(one, CurveParameter))

    @property
    def further(self) -> "Equation":
        """The deterministic terms beyond the plain Cahn–Hilliard equation."""
        return self.without(*PLAIN, THERMAL_NOISE)

    @property
    def conserves_mass(self) -> bool:
        return not any(term.adds_to("rate") for term in self.terms)

    @property
    def is_plain(self) -> bool:
        """Whether nothing drives the mixture, so that ∫ γ|∇φ|²/2 + F(φ) dx can only fall."""
        return not self.without(*PLAIN).terms

    def adding(self, *terms: Term) -> "Equation":
        return Equation((*self.without(*terms).terms, *terms))

    def without(self, *terms: Term) -> "Equation":
        return Equation(tuple(term for term in self.terms if term not in terms))

    def in_units(self, units: UnitSystem) -> "Equation":
        """Return the equation for values that are each divided by `Parameter.unit`."""
        return Equation(tuple(term.in_units(units) for term in self.terms))

    def check_axes(self, count: int) -> None:
        """Raise an `InputError` if a term has no meaning on this number of axes."""
        for term in self.terms:
            term.check_axes(count)


def _sum(parts: Iterable[Any]) -> Any:
    present = [part for part in parts if part is not None]
    return reduce(add, present) if present else None
