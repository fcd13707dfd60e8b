"""The kinetics of a run, in words."""

from collections.abc import Iterator

import numpy as np

from ...results import Kinetics
from ..dimensions import unit_from, with_unit
from . import Row, number, quantity_row, spans


def kinetics_rows(kinetics: Kinetics) -> Iterator[Row]:
    if kinetics.growth_exponent:
        span = kinetics.growth_range
        note = f"t = {_period(kinetics, span)}" if span else ""
        yield quantity_row("Growth exponent", kinetics.growth_exponent, note)
    if early := kinetics.linear_stage:
        note = f"at φ = {number(early.mean, 3)}"
        units = (unit_from(kinetics.units, name) for name in ("mobility", "interdiffusion"))
        yield quantity_row("Early-stage γb", early.gamma_mobility, note, next(units))
        yield quantity_row("Early-stage b f′", early.interdiffusion, note, next(units))


def size_in_words(kinetics: Kinetics) -> str:
    """Return "4 µm at t = 1 s, and 9 µm at t = 20 s"."""
    known = np.flatnonzero(np.isfinite(kinetics.domain_size))
    if not len(known):
        return "not known, since no pattern stands out from the noise"
    length, time = (unit or "" for unit in kinetics.units)
    return ", and ".join(
        f"{with_unit(number(kinetics.domain_size[index], 3), length)} "
        f"at t = {with_unit(number(kinetics.times[index]), time)}"
        for index in np.unique(known[[0, -1]])
    )


def collapse_in_words(kinetics: Kinetics) -> str:
    factor = kinetics.structure_factor
    if not factor or factor.collapse is None:
        return ""
    start = with_unit(number(factor.collapse_from), kinetics.units.time or "")
    text = f"From t = {start} on, the scaled curves lie {factor.collapse:.0%} from their mean"
    if factor.collapse_by_chance is not None:
        text += f", where chance alone would give {factor.collapse_by_chance:.0%}"
    return f"{text}."


def _period(kinetics: Kinetics, span: tuple[float, float]) -> str:
    return with_unit(spans([span]), kinetics.units.time or "")
