"""The further terms of a fit, as the keywords of a model take them."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..errors import InputError
from ..physics import registry
from ..physics.parameters import CurveParameter
from ..physics.term import Term
from ..results import FitData

if TYPE_CHECKING:
    from ..physics.added import AddedTerm


def terms_of(fit: FitData) -> list[Term]:
    """Return those beyond the plain equation and its noise. Added ones keep their constants."""
    parameters = registry.optional_parameters()
    named = (one for name, one in parameters.items() if name in (*fit.term_curves, *fit.given))
    return [*dict.fromkeys(map(registry.term_of, named)), *added_terms(fit)]


def added_terms(fit: FitData) -> Iterator["AddedTerm"]:
    for keyword in registry.ADDED_KEYWORDS:
        if keyword in fit.given:
            from ..physics.added import ADDED  # SymPy is slow to import.

            yield ADDED[keyword].parse(fit.given[keyword], constants=True)


def constant_values(fit: FitData, names: list[str]) -> dict[str, float] | None:
    """Return the fitted values of some constants, or None if one was not determined."""
    values = {x: float(fit.constants[x].value) if x in fit.constants else math.nan for x in names}
    return values if all(map(math.isfinite, values.values())) else None


def term_numbers(fit: FitData) -> dict[str, float]:
    """Return the numbers of registered terms, given or fitted. One that was not found is NaN."""
    numbers = {}
    for name, parameter in registry.optional_parameters().items():
        if name in fit.given and not isinstance(parameter, CurveParameter):
            fitted = constant_values(fit, [name]) or {name: math.nan}
            try:
                numbers[name] = fitted[name] if fit.given[name] == name else float(fit.given[name])
            except ValueError:
                raise InputError(f"The fit's {name} is damaged. Identify again.") from None
    return numbers
