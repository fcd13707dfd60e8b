"""The model as formulas that another code can take."""

import json
import re
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ..errors import InputError
from ..functions.laws import FormulaLaw, as_law
from ..grid import Array
from ..physics.parameters import Parameter
from ..physics.registry import optional_curves
from ..results import Curve, FitData, SharpInterface, intervals
from ..results.sharp_limit import limit_table
from . import words
from .dimensions import unit_of, units_in_words
from .fitted_terms import added_terms, constant_values, term_numbers, terms_of
from .words.interface_words import law_rows
from .words.physics_words import cell_in_words

if TYPE_CHECKING:
    from ..physics.added import AddedTerm

TOLERANCE = 2e-4  # Of a formula, relative to its curve: about the least error of any fit.
SPANS_DECADES = 0.05  # If a polynomial is this far off b anywhere, the exponential of one is tried.
LEAST_ERROR = 1e-6  # No smaller one is claimed, since the coefficients are rounded.
MAX_DEGREE = 14  # F has two more, which its nested form can hold within the parser's depth.
COMMENT_WIDTH = 98  # Longer sentences are wrapped, so that a warning is seen whole.

_IN_ASCII = str.maketrans(
    {"φ": "phi", "μ": "mu", "γ": "gamma", "∇": "grad ", "Δ": "laplace ", "−": "-"}
)


def formulas_text(fit: FitData) -> str:
    """Return the model as the `[model]` table of a case file, with comments on its accuracy."""
    if fit.method == "sharp" and fit.sharp_interface:
        return "\n".join([*_sharp_limit(fit, fit.sharp_interface), ""])
    lines = [*_standing(fit), *_equation(fit)]
    if identified := words.spans(intervals(fit.s, fit.identified)):
        lines.append(f"# The data determine the model for s from {identified}, and nowhere else.")
    elif not (fit.failed or fit.unconfirmed or fit.double_well):
        lines.append("# The data determine the model for no value of s. Do not rely on it.")
    if not fit.gamma_known:
        lines.append("# gamma was not given: mobility is gamma*b, and potential is F/gamma.")
        if fit.thermal_energy:
            lines.append("# Likewise, thermal_energy is kT/gamma.")
    if fit.identified_gamma and words.has_model(fit):
        lines.append("# gamma was identified from the fluctuations, since kT was given.")
    lines += _comment(cell_in_words(fit))
    lines += _comment(units_in_words(fit))
    names = [name for name in ("mobility", "potential") if words.determined(fit, name)]
    for name in [
        *names,
        *fit.term_curves,
        *term_numbers(fit),
        *["thermal_energy"] * bool(fit.thermal_energy),
    ]:
        if unit := unit_of(fit, name):
            lines += _comment(f"The {name} is in {unit}.")
    lines += ["", "[model]", f"gamma = {float(fit.gamma)!r}", *_thermal_energy(fit)]
    for name, approximate in (("mobility", _mobility), ("potential", _potential)):
        well = fit.double_well and [f"{name} = {json.dumps(getattr(fit.double_well, name))}"]
        lines += ["", *(well or _given(fit, name) or approximate(fit))]
    for name, curve in fit.term_curves.items():
        lines += ["", *(_given(fit, name) or _term_curve(fit, optional_curves()[name], curve))]
    for name, value in term_numbers(fit).items():
        lines += ["", f"{name} = {value!r}" if np.isfinite(value) else _undetermined(name)]
    for term in added_terms(fit):
        lines += ["", *_added(fit, term)]
    return "\n".join([*lines, ""])


def _sharp_limit(fit: FitData, law: SharpInterface) -> Iterator[str]:
    """Yield the finding on thin interfaces, and a model with the same limit if there is one."""
    yield from _comment(words.lead_summary(fit))
    for row in law_rows(fit):
        yield from _comment(f"{row.name}: {row.text}")
    if not law.mechanism:
        return
    try:
        table = limit_table(law)
    except InputError as error:
        yield from _comment(str(error))
        return
    yield from _comment(
        "This double well has the same sharp-interface limit, with interfaces one pixel wide. Its "
        "b and F are not the material's own."
    )
    yield from ["", "[model]", *(f"{name} = {json.dumps(x)}" for name, x in table.items())]


def _equation(fit: FitData) -> Iterator[str]:
    noise = " + sqrt(2 kT b) xi" if fit.thermal_energy else ""
    rate, mu = f"div(b grad mu{noise})", "-gamma laplace(phi) + F'(phi)"
    for term in terms_of(fit):
        text = " + " + getattr(term, "keyword", term.written.translate(_IN_ASCII))
        mu += text * term.adds_to("potential")
        rate += text * (term.adds_to("flux") or term.adds_to("rate"))
    yield from _comment(f"dphi/dt = {rate}, mu = {mu}; s stands for phi.")
    if noise:
        yield "# xi is white noise in space and time, and kT is thermal_energy."


def _standing(fit: FitData) -> Iterator[str]:
    """Yield what a user must know first: a step down, or any verdict that is not good."""
    caution = words.unconfirmed_caution(fit)
    if fit.double_well:
        start = f"{caution} This model is" if caution else "The data give no curves, only"
        yield from _comment(f"{start} {words.STEPS[2]}. {fit.double_well.summary}")
        yield ""
        return
    if caution:
        yield from _comment(f"{caution} {fit.verdict.summary if fit.verdict else ''}")
        yield from _comment(words.advice(fit))
        yield ""
        return
    if fit.verdict is None or (fit.verdict.grade == "good" and fit.step == 1):
        return
    start = words.FAILED if fit.failed else f"Verdict: {fit.verdict.grade}."
    yield from _comment(f"{start} {fit.verdict.summary}")
    yield from _comment(words.advice(fit))
    if fit.failed or fit.step == 3:
        yield "# The formulas below only record where the fit ended. Do not rely on them."
    yield ""


def _comment(text: str) -> list[str]:
    """Return comment lines, which no character of the text can end."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return [f"# {line}" for line in textwrap.wrap(printable, COMMENT_WIDTH, break_on_hyphens=False)]


def _given(fit: FitData, name: str) -> list[str]:
    """Return the user's own formula, with its fitted constants in place."""
    if name not in fit.given:
        return []
    try:
        law = as_law(fit.given[name], name, constants=True)
    except InputError:
        return []
    values = constant_values(fit, law.constants)
    if not isinstance(law, FormulaLaw) or values is None:
        return []
    return _assignment(name, str(law.bound(values)), values)


def _added(fit: FitData, term: "AddedTerm") -> list[str]:
    values = constant_values(fit, [one.name for one in term.parameters])
    if values is None:
        return [_undetermined(term.name)]
    return _assignment(term.keyword, str(term.bound(values)), values)


def _undetermined(name: str) -> str:
    return f"# The {name} was not determined."


def _assignment(name: str, formula: str, values: dict[str, float]) -> list[str]:
    text = re.sub(r"\b(Abs|Min|Max)\(", lambda match: match[0].lower(), formula)
    fitted = ", ".join(f"{key} = {value:.8g}" for key, value in values.items())
    lines = [f"# The formula that was given{', with ' if fitted else ''}{fitted}."]
    if "**" in text:
        lines.append(f"# Where powers are written with ^, as in MOOSE: {text.replace('**', '^')}")
    return [*lines, f'{name} = "{text}"']


def _mobility(fit: FitData) -> Iterator[str]:
    s, values = _stretch(fit, fit.mobility.value)
    if not (words.determined(fit, "mobility") and np.isfinite(values).all()):
        yield _undetermined("mobility")
        return
    polynomial = _polynomial(s, values)
    approximation, text = polynomial(s), _nested(polynomial)
    if values.min() > 0 and abs(approximation / values - 1).max() > SPANS_DECADES:
        exponent = _polynomial(s, np.log(values), scale=1)
        if abs(exponent(s) - np.log(values)).max() < abs(approximation / values - 1).max():
            approximation, text = np.exp(exponent(s)), f"exp({_nested(exponent)})"
    yield _validity(s, "b", approximation, values)
    yield f'mobility = "{text}"'


def _potential(fit: FitData) -> Iterator[str]:
    s, curvature = _stretch(fit, fit.potential_curvature.value)
    _, values = _stretch(fit, fit.potential.value)
    if not (np.isfinite(curvature) & np.isfinite(values)).all():
        yield _undetermined("potential")
        return
    polynomial = _polynomial(s, curvature).integ(2)
    polynomial += Chebyshev.fit(s, values - polynomial(s), 1, domain=polynomial.domain)
    yield _validity(s, "F''", polynomial.deriv(2)(s), curvature)
    yield f'potential = "{_nested(polynomial)}"'


def _term_curve(fit: FitData, parameter: Parameter, curve: Curve) -> Iterator[str]:
    s, values = _stretch(fit, curve.value)
    if not np.isfinite(values).all():
        yield _undetermined(parameter.name)
        return
    polynomial = _polynomial(s, values)
    yield _validity(s, parameter.symbol, polynomial(s), values)
    yield f'{parameter.name} = "{_nested(polynomial)}"'


def _thermal_energy(fit: FitData) -> Iterator[str]:
    if not (energy := fit.thermal_energy):
        return
    if np.isfinite(energy.value):
        yield f"thermal_energy = {float(energy.value)!r}"
    else:
        yield _undetermined("thermal energy")


def _stretch(fit: FitData, values: Array) -> tuple[Array, Array]:
    """Return the table from the first identified value to the last."""
    known = np.flatnonzero(fit.identified)
    kept = slice(known[0], known[-1] + 1) if len(known) > 1 else slice(None)
    return fit.s[kept], values[kept]


def _polynomial(s: Array, values: Array, scale: float | None = None) -> Chebyshev:
    """Return the polynomial of least degree that meets the tolerance, or else the highest."""
    limit = TOLERANCE * (scale or abs(values).max())
    for degree in range(min(MAX_DEGREE, max(len(s) // 3, 1)) + 1):
        polynomial = Chebyshev.fit(s, values, degree)
        if abs(polynomial(s) - values).max() <= limit:
            break
    return polynomial


def _nested(polynomial: Chebyshev) -> str:
    """Write a polynomial about the middle of its range by Horner's rule, so without powers."""
    low, high = polynomial.domain
    decade = int(np.floor(np.log10(high - low)))
    middle = round((low + high) / 2, 2 - decade) + 0.0
    factor = f"(s {'-' if middle > 0 else '+'} {abs(middle):.15g})" if middle else "s"
    unit = 1.0
    if abs(decade) > 3:  # High powers of such a range would overflow or vanish.
        unit, factor = 10.0**decade, f"{factor}*1e{-decade}"
    window = (polynomial.domain - middle) / unit
    shifted = polynomial.convert(kind=Polynomial, domain=polynomial.domain, window=window)
    *lower, text = (f"{coefficient:.11g}" for coefficient in shifted.coef)
    for coefficient in reversed(lower):
        text = f"{coefficient} + {factor}*({text})"
    return text


def _validity(s: Array, symbol: str, approximation: Array, values: Array) -> str:
    error = max(float(abs(approximation - values).max() / (abs(values).max() or 1)), LEAST_ERROR)
    percent = 105 * error  # The extra twentieth keeps it a bound after rounding.
    return (
        f"# For s from {words.spans([(s[0], s[-1])])} only. "
        f"{symbol} follows the table to {percent:.2g}% of its largest size."
    )
