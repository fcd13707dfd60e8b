"""The keys of what a fit has beyond the plain equation: terms, thermal noise and a scheme."""

import math
from dataclasses import asdict
from typing import Any

from ...grid import Array
from ...physics.registry import optional_curves
from ...results import Curve, FitData, Quantity, SchemeRecord
from ...results.schemes import SPACES
from .entries import curve_entry, finite, one_to_three, optional, read_curve, read_quantity


def physics_entries(fit: FitData) -> dict[str, Any]:
    return {
        **{name: optional(curve_entry, fit.term_curves.get(name)) for name in optional_curves()},
        "thermal_energy": optional(asdict, fit.thermal_energy),
        "identified_gamma": optional(asdict, fit.identified_gamma),
        "cell_size": fit.cell_size,
        "scheme": optional(asdict, fit.scheme),
    }


def read_term_curves(s: Array, document: dict[str, Any]) -> dict[str, Curve]:
    present = (name for name in optional_curves() if document.get(name) is not None)
    return {name: read_curve(s, document[name], name) for name in present}


def read_physics(document: dict[str, Any]) -> dict[str, Any]:
    """Return these fields of `FitData` by name. Older files lack their keys."""
    gamma = optional(read_quantity, document.get("identified_gamma"))
    if gamma and not 0 < gamma.value < math.inf:
        raise ValueError("identified_gamma is not positive")
    if gamma and not document["gamma_known"]:
        raise ValueError("gamma is identified but not known")
    return {
        "thermal_energy": optional(_thermal_energy, document.get("thermal_energy")),
        "identified_gamma": gamma,
        "cell_size": optional(_cell_size, document.get("cell_size")),
        "scheme": optional(_scheme, document.get("scheme")),
    }


def _thermal_energy(entry: dict[str, Any]) -> Quantity:
    energy = read_quantity(entry)
    if energy.value < 0 or energy.value == math.inf:  # That of a failed fit may be NaN.
        raise ValueError("thermal_energy is negative or infinite")
    return energy


def _cell_size(entry: Any) -> tuple[float, ...]:
    sides = finite(entry, "cell_size", 1)
    one_to_three(len(sides), "the number of axes in cell_size")
    if sides.min() <= 0:
        raise ValueError("cell_size is not positive")
    return tuple(sides.tolist())


def _scheme(entry: dict[str, Any]) -> SchemeRecord:
    if entry["space"] not in (None, *SPACES):
        raise ValueError(f"the scheme's space is none of {', '.join(SPACES)}")
    return SchemeRecord(entry["space"], bool(entry["first_order"]), str(entry["summary"]))
