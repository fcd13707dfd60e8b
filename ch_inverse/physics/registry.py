"""The terms that users can ask for by the names of their parameters."""

from .bulk import Bulk
from .diffusion import Diffusion
from .interface import Interface
from .parameters import CurveParameter, Parameter
from .reaction import Reaction
from .term import Term
from .thermal_noise import ThermalNoise

INTERFACE, BULK, DIFFUSION = PLAIN = Interface(), Bulk(), Diffusion()
"""The Cahn–Hilliard equation itself, which every model has."""

THERMAL_NOISE = ThermalNoise()

OPTIONAL: list[Term] = [
    Reaction(),
]
"""The deterministic terms that a model may have besides. A new term is registered here."""

ADDED_KEYWORDS = ("add_potential", "add_rate")
"""The names under which users give formulas of their own, which `added` turns into terms."""


def optional_parameters() -> dict[str, Parameter]:
    """Return the parameters of the optional terms, by name."""
    return {parameter.name: parameter for term in OPTIONAL for parameter in term.parameters}


def optional_curves() -> dict[str, CurveParameter]:
    """Return those of the optional terms' parameters that are functions of φ, by name."""
    parameters = optional_parameters().items()
    return {name: one for name, one in parameters if isinstance(one, CurveParameter)}


def source_curves() -> list[CurveParameter]:
    """Return the curves of the source terms, which a fit looks for by default."""
    return [curve for curve in optional_curves().values() if term_of(curve).is_source]


def term_of(parameter: Parameter) -> Term:
    """Return the optional term that declares a parameter."""
    return next(term for term in OPTIONAL if parameter in term.parameters)
