"""`report.html`: one page that needs no other file and no network."""

import base64
import hashlib
import platform
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import metadata, resources
from typing import Any

import jinja2

from ..physics.registry import optional_curves
from ..results import FitData, Kinetics, intervals
from . import words
from .dimensions import labelled, unit_of, units_in_words
from .figures.tangent import binodal
from .fitted_terms import terms_of
from .player import player
from .result_json import curve_names
from .result_json.entries import plain
from .words.camera_words import camera_facts, camera_finding, camera_rows, faults
from .words.interface_words import droplet_facts, droplet_rows, law_rows
from .words.kinetics_words import collapse_in_words, kinetics_rows, size_in_words
from .words.physics_words import (
    chemical_potential,
    gamma_in_words,
    rate_of_change,
    thermal_facts,
    thermal_rows,
)

HEADLINES = {
    "good": "The model reproduces the data",
    "fair": "The model reproduces the data only roughly",
    "poor": words.FAILED + " Do not rely on its curves",
    "unchecked": "The model was not checked against the data",
}

STEPPED_DOWN = {
    2: "The data give a few numbers, and not b and f′ as curves",
    3: "The data give the kinetics, and neither b nor F",
}

RULES = {
    "given": "It was given.",
    "L-curve": "It was chosen at the corner of the L-curve.",
    "evidence": "It was chosen as the weight under which the data are most probable.",
}

# The settings that hold lengths or times.
_MEASURED = {
    "length": "length",
    **dict.fromkeys(("times", "held_out_times", "unresolved_intervals"), "time"),
    **dict.fromkeys(("windows", "dropped_windows"), "time"),
}

_LIBRARIES = ("dolfinx", "petsc4py", "mpi4py", "numpy", "scipy", "sympy", "matplotlib")
_DISTRIBUTIONS = {"dolfinx": ("dolfinx-solver-real", "fenics-dolfinx")}


def versions() -> dict[str, str]:
    """Return the versions of this package, Python, and the libraries that a fit may use."""
    found = {"ch-inverse": metadata.version("ch-inverse")}
    found["Python"] = platform.python_version()
    for name in _LIBRARIES:
        if version := getattr(sys.modules.get(name), "__version__", None):
            found[name] = str(version)
        for distribution in () if version else _DISTRIBUTIONS.get(name, (name,)):
            with suppress(metadata.PackageNotFoundError):  # Importing it would take longer.
                found[name] = metadata.version(distribution)
    return found


def page_text(fit: FitData, figures: Mapping[str, bytes], formulas: str) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ch_inverse.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["number"] = words.number
    script, style = (
        resources.files(__package__).joinpath("templates", name).read_text("utf-8")
        for name in ("player.js", "page.css")
    )
    settings = [
        (labelled(name, unit_of(fit, _MEASURED.get(key, ""))), text)
        for key, value in plain(fit.settings).items()
        if key != "reader_notes"
        for name, text in _flattened({key: value})
    ]
    grade = fit.verdict.grade if fit.verdict and fit.verdict.grade in HEADLINES else "unchecked"
    replays = fit.verdict.replays if fit.verdict else ()
    return environment.get_template("page.html").render(
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        title=words.title(fit),
        rate=rate_of_change(fit),
        potential=chemical_potential(fit),
        terms=[term.name for term in terms_of(fit)],
        term_curves=[optional_curves()[name] for name in fit.term_curves],
        given=words.given_formulas(fit),
        banded=any(fit.curve(name).lower is not None for name in curve_names(fit)),
        gamma=gamma_in_words(fit),
        steps={step: words.result_in_words(fit, step) for step in words.STEPS},
        leads=bool(words.lead(fit)),
        lead_summary=words.lead_summary(fit),
        mechanism=fit.sharp_interface and fit.sharp_interface.mechanism,
        law=list(law_rows(fit)),
        droplets=[_droplets(n, x) for n, x in enumerate(fit.kinetics, start=1) if x.droplets],
        step=words.step_reached(fit),
        shows_curves=words.shows_curves(fit),
        why_unconfirmed=words.why_unconfirmed(fit),
        fit=fit,
        grade=grade,
        headline=_headline(fit, grade),
        subject=words.verdict_subject(fit),
        advice=words.advice(fit),
        causes=words.causes(fit),
        units=units_in_words(fit),
        warnings=words.warnings(fit),
        identified=words.spans(intervals(fit.s, fit.identified)),
        curves={name: words.curve_title(fit, name) for name in curve_names(fit)},
        images={name: base64.b64encode(content).decode() for name, content in figures.items()},
        forecasts=[name for name in figures if name.startswith("forecast")],
        constants=words.constant_rows(fit),
        properties=list(words.property_rows(fit)),
        well=words.well_rows(fit),
        tangent=binodal(fit) is not None,
        thermal={"rows": list(thermal_rows(fit)), "facts": list(thermal_facts(fit))},
        camera={
            "faults": faults(fit),
            "finding": camera_finding(fit),
            "rows": camera_rows(fit),
            "facts": list(camera_facts(fit)),
        },
        kinetics=list(map(_kinetics, fit.kinetics)),
        players=[player(replay, fit.units) for replay in replays],
        several_runs=max(len(fit.kinetics), len(replays)) > 1,
        next_recording=words.next_recording(fit),
        rules=RULES,
        formulas=formulas,
        notes=words.reader_notes(fit),
        decisions=words.decisions_by_stage(fit),
        settings=settings,
        versions=versions(),
    )


def _headline(fit: FitData, grade: str) -> str:
    if not fit.unconfirmed:
        return STEPPED_DOWN.get(fit.step, HEADLINES[grade])
    if fit.provisional:
        return "This result is provisional"
    return "The data give a few numbers" if fit.double_well else HEADLINES["unchecked"]


def _kinetics(kinetics: Kinetics) -> dict[str, Any]:
    return {
        "name": kinetics.name,
        "size": size_in_words(kinetics),
        "collapse": collapse_in_words(kinetics),
        "rows": list(kinetics_rows(kinetics)),
        "notes": kinetics.notes,
    }


def _droplets(run: int, kinetics: Kinetics) -> dict[str, Any]:
    facts, rows = list(droplet_facts(kinetics)), list(droplet_rows(kinetics))
    return {"number": run, "name": kinetics.name, "facts": facts, "rows": rows}


def _flattened(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        name = prefix + key.replace("_", " ")
        if isinstance(value, list) and value and all(isinstance(one, dict) for one in value):
            for count, entry in enumerate(value, start=1):
                yield from _flattened(entry, f"{name} {count}: " if value[1:] else f"{name}: ")
        elif isinstance(value, dict) and value:
            yield from _flattened(value, f"{name}: ")
        else:
            yield name, _spelt(value)


def _spelt(value: Any) -> str:
    match value:
        case bool():
            return "yes" if value else "no"
        case float():
            return words.number(value, 6)
        case [only]:
            return _spelt(only)
        case [_, *_]:
            return ", ".join(f"({_spelt(v)})" if isinstance(v, list) else _spelt(v) for v in value)
        case dict() if value:
            return ", ".join(f"{key} = {_spelt(entry)}" for key, entry in value.items())
    return "none" if value in (None, [], {}) else str(value)
