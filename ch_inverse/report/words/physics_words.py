"""The equation that was fitted, and its thermal noise, in words."""

from collections.abc import Iterator

from ...physics.registry import PLAIN
from ...results import FitData
from ..dimensions import unit_of, with_unit
from ..fitted_terms import terms_of
from . import Row, has_model, number, quantity_row

FROM_FLUCTUATIONS = "γ was identified from the fluctuations, since kT was given."


def rate_of_change(fit: FitData) -> str:
    """Return the right side of the equation for ∂ₜφ."""
    noise = " + √(2 kT b(φ)) ξ" if fit.thermal_energy else ""
    further = (x.written for x in terms_of(fit) if x.adds_to("flux") or x.adds_to("rate"))
    return " + ".join([f"div(b(φ) ∇μ{noise})", *further])


def chemical_potential(fit: FitData) -> str:
    """Return the right side of the equation for μ."""
    return " + ".join(x.written for x in (*PLAIN, *terms_of(fit)) if x.adds_to("potential"))


def equation(fit: FitData) -> str:
    noise = ", where ξ is white noise" if fit.thermal_energy else ""
    return f"∂ₜφ = {rate_of_change(fit)}, μ = {chemical_potential(fit)}{noise}"


def gamma_in_words(fit: FitData) -> str:
    if not fit.identified_gamma:
        return number(fit.gamma, 6) if fit.gamma_known else "not given"
    if not has_model(fit):
        return "not identified"
    return quantity_row("γ", fit.identified_gamma, unit=unit_of(fit, "gamma")).text


def thermal_rows(fit: FitData) -> Iterator[Row]:
    """Yield kT, and γ if it was identified. Without a model they are no result."""
    if not has_model(fit):
        return
    if energy := fit.thermal_energy:
        name = "Thermal energy kT" + ("" if fit.gamma_known else " / γ")
        note = "given" if fit.identified_gamma else ""
        yield quantity_row(name, energy, note, unit_of(fit, "thermal_energy"))
    if gamma := fit.identified_gamma:
        yield quantity_row("Interface parameter γ", gamma, unit=unit_of(fit, "gamma"))


def thermal_facts(fit: FitData) -> Iterator[tuple[str, str]]:
    """Yield a name and a text for what those numbers, and F, rest on."""
    if not has_model(fit):
        return
    if gamma := fit.identified_gamma:
        error = "No error is claimed for it."
        if gamma.standard_error is not None:
            error = "Its error is in all the bands."
        yield "Origin of γ", f"{FROM_FLUCTUATIONS} {error}"
    if fit.cell_size:
        yield "Cell size", cell_in_words(fit)


def cell_in_words(fit: FitData) -> str:
    if not fit.cell_size:
        return ""
    cell = with_unit(" × ".join(map(number, fit.cell_size)), unit_of(fit, "length"))
    return (
        f"F belongs to cells of {cell}. Coarser ones average over more of the fluctuations, and "
        "have another F."
    )
