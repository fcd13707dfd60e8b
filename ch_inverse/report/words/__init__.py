"""The names and numbers of a fit in words, for the page, the figures and the terminal alike."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...physics.parameters import Parameter
from ...physics.registry import optional_parameters
from ...results import Decision, FitData, Quantity
from ..dimensions import unit_of, with_unit

FAILED = "The fit failed, and identifies nothing."
MORE_TIME = "Let the fit finish. If its time limit stopped it, allow more time with --time-limit."

STEPS = {
    1: "b and f′ as curves",
    2: "a constant mobility and a symmetric double well",
    3: "the kinetics alone",
}

NO_GAMMA = (
    "γ was not given, so γ = 1 was assumed. The data alone fix only γb and f′/γ, and those are "
    "what is shown for b and f′. Give --gamma for the true scales."
)
NO_GAMMA_THERMAL = (
    "γ was not given, so γ = 1 was assumed. The data alone fix only γb, f′/γ and kT/γ, and those "
    "are what is shown for b, f′ and kT. Give --gamma or --thermal-energy for the true scales."
)

# Name, symbol, and the symbol of what is known without γ.
_CURVES = {
    "mobility": ("Mobility", "b", "γb"),
    "potential_curvature": ("Curvature of the potential", "f′", "f′/γ"),
    "potential": ("Potential", "F", "F/γ"),
    "interdiffusion": ("Interdiffusion coefficient", "c = b f′", "c = b f′"),
}

_PROPERTIES = {
    "spinodal_low": "Lower spinodal point",
    "spinodal_high": "Upper spinodal point",
    "binodal_low": "Lower binodal point",
    "binodal_high": "Upper binodal point",
    "interface_energy": "Interface energy",
    "interface_width": "Interface width",
    "interface_diffusion": "K = bσ/Δφ²",
    "mobility": "Constant mobility",
    "barrier": "Barrier of F",
}


class Row(NamedTuple):
    """A quantity, rounded to what its error allows. What is not known is empty."""

    name: str
    value: str
    error: str
    interval: str
    note: str = ""
    unit: str = ""

    @property
    def text(self) -> str:
        """The value with its error, its unit and its note."""
        error = f" ± {self.error}" if self.error else ""
        note = f" ({self.note})" if self.note else ""
        return with_unit(self.value + error, self.unit) + note


def step_reached(fit: FitData) -> int | None:
    """Return what the data gave as a step, or None if the fit cannot tell.

    An unconfirmed fit cannot, unless it has a double well, which has a check of its own. Nor can a
    failed fit that was saved before fits stepped down.
    """
    if fit.unconfirmed and not fit.double_well:
        return None
    return None if fit.failed and fit.step == 1 else fit.step


def has_model(fit: FitData) -> bool:
    """Whether the data gave a model: curves, or a double well."""
    return step_reached(fit) in (1, 2)


def shows_curves(fit: FitData) -> bool:
    """Whether b and f′ are shown: as the result, where a failed fit ended, or the best so far."""
    if fit.unconfirmed and not fit.double_well:
        return determined(fit, "mobility") or determined(fit, "potential_curvature")
    return fit.step == 1


def why_unconfirmed(fit: FitData) -> str:
    """Return what follows "the fit" in a sentence on an unconfirmed fit."""
    return "did not finish" if fit.provisional else "was not checked"


def unconfirmed_caution(fit: FitData) -> str:
    """Return what an unconfirmed fit claims, or nothing for any other fit."""
    if not fit.unconfirmed:
        return ""
    start = f"The fit {why_unconfirmed(fit)}"
    if shows_curves(fit):
        return f"{start}, so its curves are the best so far, and are unconfirmed."
    if fit.double_well:
        return f"The fit of b and f′ as curves {why_unconfirmed(fit)}, so they are unconfirmed."
    return f"{start}, and has no curves yet."


def lead(fit: FitData) -> str:
    """Return a headline, if thin interfaces or droplets are the result, or else nothing."""
    law, droplets = fit.sharp_interface, any(run.droplets for run in fit.kinetics)
    if step_reached(fit) != 3:
        return ""
    if law and law.mechanism:
        return f"{'Droplets' if droplets else 'Interfaces'} that move by {law.mechanism}"
    if droplets:
        return "Droplets, their sizes and their growth"
    return "Thin interfaces, and how the pattern grows" * (fit.method == "sharp")


def lead_summary(fit: FitData) -> str:
    """Return the sentences that follow the `lead`."""
    if fit.method == "sharp" and fit.verdict:
        return fit.verdict.summary
    return fit.sharp_interface.summary if fit.sharp_interface else ""


def result_in_words(fit: FitData, step: int) -> str:
    law = fit.sharp_interface
    named = step == 3 and law and law.mechanism
    return "the interfaces' law of motion, and the kinetics" if named else STEPS[step]


def title(fit: FitData) -> str:
    if headline := lead(fit):
        return headline
    if fit.step == 2:
        return "A simple Cahn–Hilliard model"
    if fit.unconfirmed:
        return f"An {'unfinished' if fit.provisional else 'unchecked'} Cahn–Hilliard fit"
    found = step_reached(fit) == 1
    return "Identified Cahn–Hilliard model" if found else "No Cahn–Hilliard model was identified"


def verdict_subject(fit: FitData) -> str:
    """Return a caution where the verdict is on curves that are not the result, or else nothing."""
    if fit.unconfirmed or fit.method in ("none", "sharp"):
        return unconfirmed_caution(fit)
    aside = fit.step == 2 or (fit.step == 3 and (not fit.failed or bool(lead(fit))))
    return "This verdict is on b and f′ as fitted curves, which are no result." * aside


def verdict_line(fit: FitData) -> str:
    if not fit.verdict:
        return unconfirmed_caution(fit)
    if fit.method == "sharp":
        return ""  # The verdict is on the law of motion, and is told in the lead.
    preface = verdict_subject(fit) or FAILED * fit.failed
    return " ".join(filter(None, [f"Verdict: {fit.verdict.grade}.", preface, fit.verdict.summary]))


def causes(fit: FitData) -> str:
    """Return why the model misfits, likeliest first. The verdict explains each word."""
    return ", ".join(fit.verdict.causes) if fit.verdict else ""


def next_recording(fit: FitData) -> list[str]:
    return list(dict.fromkeys([*fit.next_recording, *fit.camera.advice]))


def decisions_by_stage(fit: FitData) -> dict[str, list[Decision]]:
    """Return the decisions of each stage, with the stages in the order in which they began."""
    stages: dict[str, list[Decision]] = {}
    for decision in fit.decisions:
        stages.setdefault(decision.stage, []).append(decision)
    return stages


def curve_title(fit: FitData, name: str) -> str:
    if name not in _CURVES:
        return parameter_title(fit, optional_parameters()[name])
    noun, symbol, scaled = _CURVES[name]
    return f"{noun} {symbol if fit.gamma_known else scaled}"


def parameter_title(fit: FitData, parameter: Parameter) -> str:
    """Return its name and its symbol. Without γ, the symbol is that of what the data fix."""
    power = 0 if fit.gamma_known or not parameter.dimension else parameter.dimension.gamma
    scaled = {0: "", 1: " / γ", -1: " × γ"}.get(power, f" / γ^{power}")
    return f"{parameter.title} {parameter.symbol}{scaled}"


def given_formulas(fit: FitData) -> dict[str, str]:
    """Return what the user gave, by a name in words."""
    names = {key: key.replace("add_", "added_").replace("_", " ") for key in fit.given}
    return {names[key]: text for key, text in fit.given.items() if text != key}


def number(value: float | None, digits: int = 4) -> str:
    return "unknown" if value is None or math.isnan(value) else f"{value + 0.0:.{digits}g}"


def spans(stretches: Iterable[tuple[float, float]]) -> str:
    """Return "0.1 to 0.4 and 0.6 to 0.9", with the digits that tell the ends apart."""
    parts = []
    for low, high in stretches:
        digits = _digits(max(abs(low), abs(high)), (high - low) / 10, 3)
        parts.append(f"{number(low, digits)} to {number(high, digits)}")
    return " and ".join(parts)


def advice(fit: FitData) -> str:
    """Return what to try, which is told with the verdict. Older results have it as a warning."""
    told = fit.verdict.advice if fit.verdict else ""
    if fit.provisional and not told:
        return MORE_TIME
    warned = fit.failed and bool(fit.warnings) and fit.method != "sharp"
    return told or "See the fit's warnings for what to try." * warned


def warnings(fit: FitData) -> list[str]:
    """Return the fit's warnings but for its advice, with one about a missing γ if it has none."""
    scaled = shows_curves(fit) or fit.step == 2
    told = fit.gamma_known or not scaled or any("γ = 1" in text for text in fit.warnings)
    others = [text for text in fit.warnings if text != advice(fit)]
    return others if told else [*others, NO_GAMMA_THERMAL if fit.thermal_energy else NO_GAMMA]


def reader_notes(fit: FitData) -> list[str]:
    """Return what was decided or repaired when the data were read."""
    return list(dict.fromkeys(map(str, fit.settings.get("reader_notes") or ())))


def determined(fit: FitData, name: str) -> bool:
    """Whether a curve means anything. At an equilibrium, b = 1 only stands in for the unknown b."""
    unknown = fit.equilibrium and "mobility" not in fit.given
    if unknown and name in ("mobility", "interdiffusion") and (fit.mobility.value == 1).all():
        return False
    return bool(np.isfinite(fit.curve(name).value).any())


def constant_rows(fit: FitData) -> list[Row]:
    constants = fit.constants if step_reached(fit) == 1 else {}
    declared = {name: one for name, one in optional_parameters().items() if name in fit.given}
    return [
        quantity_row(parameter_title(fit, declared[name]), value, unit=unit_of(fit, name))
        if name in declared
        else quantity_row(name, value)
        for name, value in constants.items()
    ]


def property_rows(fit: FitData) -> Iterator[Row]:
    known = fit.s[fit.identified]
    outside = {
        name
        for name, point in fit.properties.items()
        if name.startswith("binodal") and not (known.size and known[0] <= point.value <= known[-1])
    }
    for name, quantity in fit.properties.items():
        beyond = name in outside or (outside and name.startswith("interface"))
        yield _property_row(fit, name, quantity, "extrapolated" if beyond else "")


def well_rows(fit: FitData) -> list[Row]:
    numbers = fit.double_well.numbers if fit.double_well else {}
    return [_property_row(fit, name, quantity) for name, quantity in numbers.items()]


def _property_row(fit: FitData, name: str, quantity: Quantity, note: str = "") -> Row:
    scaled = {"interface_energy": " / γ", "barrier": " / γ", "mobility": " × γ"}.get(name, "")
    heading = _PROPERTIES.get(name, name) + ("" if fit.gamma_known else scaled)
    return quantity_row(heading, quantity, note, unit_of(fit, name))


def quantity_row(name: str, quantity: Quantity, note: str = "", unit: str = "") -> Row:
    error, lower, upper = quantity.standard_error, quantity.lower, quantity.upper
    digits = _digits(abs(quantity.value), error or 0, 4)

    def rounded(value: float) -> str:
        return f"{value + 0.0:#.{digits}g}".rstrip(".")

    return Row(
        name,
        rounded(quantity.value),
        "" if error is None else number(error, 2),
        "" if lower is None or upper is None else f"{rounded(lower)} to {rounded(upper)}",
        note,
        unit,
    )


def _digits(size: float, error: float, otherwise: int) -> int:
    """Return the significant digits of `size` that reach the second digit of `error`."""
    if not (0 < size < math.inf and 0 < error < math.inf):
        return otherwise
    return min(max(math.floor(math.log10(size)) - math.floor(math.log10(error)) + 2, 3), 8)
