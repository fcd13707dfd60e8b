"""The results of a fit as a short list, for the terminal and a notebook."""

from collections.abc import Iterable, Iterator

from ..results import FitData, intervals
from . import words
from .dimensions import units_in_words
from .words.camera_words import camera_facts, camera_finding, camera_rows
from .words.interface_words import findings
from .words.kinetics_words import kinetics_rows, size_in_words
from .words.physics_words import equation, thermal_facts, thermal_rows

type Facts = Iterator[tuple[str, str]]


def key_facts(fit: FitData) -> Facts:
    """Yield a name and a text for each, but for the `findings` of a fit that leads with those."""
    if causes := words.causes(fit):
        yield "Likely causes", causes
    if step := words.step_reached(fit):
        yield "Result", words.result_in_words(fit, step)
    identified = words.spans(intervals(fit.s, fit.identified))
    yield "Method", fit.method
    if fit.method not in ("none", "sharp"):
        yield "Fitted equation", equation(fit)
    reason = f", since the fit {words.why_unconfirmed(fit)}" * fit.unconfirmed
    if fit.method != "sharp":
        yield "Identified", f"φ from {identified}" if identified else f"no value of φ{reason}"
    if fit.double_well:
        yield "Double well", fit.double_well.summary
    yield from _numbers(
        [*words.constant_rows(fit), *words.property_rows(fit), *words.well_rows(fit)]
    )
    yield from _numbers(thermal_rows(fit))
    yield from thermal_facts(fit)
    if fit.scheme:
        yield "Scheme", fit.scheme.summary
    yield "Camera", camera_finding(fit)
    yield from _numbers(camera_rows(fit))
    yield from camera_facts(fit)
    if not words.lead(fit):
        yield from findings(fit)
    for run, kinetics in enumerate(fit.kinetics, start=1):
        yield "Domain size" + f", run {run}" * (len(fit.kinetics) > 1), size_in_words(kinetics)
        yield from _numbers(kinetics_rows(kinetics))
    if units := units_in_words(fit):
        yield "Units", units


def _numbers(rows: Iterable[words.Row]) -> Facts:
    return ((row.name, row.text) for row in rows)
