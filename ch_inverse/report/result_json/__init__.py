"""`result.json`: a whole fit as strict JSON, with null for a number that is not finite."""

import json
import math
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...results import DoubleWell, FitData, Observability, Regularization
from .camera_key import camera_entry, read_camera
from .decisions_key import read_decisions
from .entries import (
    MAX_BYTES,
    beside,
    curve_entry,
    one_to_three,
    optional,
    or_nan,
    packing,
    plain,
    read_curve,
    read_quantity,
    read_units,
    rising,
    unpack,
)
from .interface_keys import read_sharp_interface, sharp_interface_entry
from .kinetics_key import kinetics_entry, read_kinetics
from .physics_keys import physics_entries, read_physics, read_term_curves
from .verdict_key import read_verdict, verdict_entry

FORMAT = 1
NAME = "result.json"
CURVES = ("mobility", "potential_curvature", "potential", "interdiffusion")
_PLAIN = (
    "gamma",
    "gamma_known",
    "method",
    "provisional",
    "equilibrium",
    "warnings",
    "given",
    "step",
    "next_recording",
)


def curve_names(fit: FitData) -> list[str]:
    """Return the `CURVES`, which every fit has, and those of the optional terms of this one."""
    return [*CURVES, *fit.term_curves]


def result_text(fit: FitData, **more: Any) -> str:
    """Return the text of `result.json`, a line a key, with `more` keys that `read_fit` ignores."""
    document = {
        "format": FORMAT,
        **{key: getattr(fit, key) for key in _PLAIN},
        "units": fit.units._asdict(),
        "constants": {name: asdict(value) for name, value in fit.constants.items()},
        "properties": {name: asdict(value) for name, value in fit.properties.items()},
        "gauge": fit.gauge,
        "double_well": fit.double_well and asdict(fit.double_well),
        "settings": fit.settings,
        "decisions": [asdict(decision) for decision in fit.decisions],
        **more,
        "s": fit.s,
        "identified": fit.identified,
    }
    document |= {name: curve_entry(getattr(fit, name)) for name in CURVES}
    document |= physics_entries(fit)
    document["regularization"] = fit.regularization and asdict(fit.regularization)
    document["observability"] = fit.observability and packing(
        asdict(fit.observability), "attained", "driven"
    )
    document["camera"] = camera_entry(fit.camera, fit.settings.get("shape") or ())
    document["kinetics"] = [*map(kinetics_entry, fit.kinetics)]
    document["sharp_interface"] = fit.sharp_interface and sharp_interface_entry(fit.sharp_interface)
    document["verdict"] = fit.verdict and verdict_entry(fit.verdict)
    lines = (
        f'"{key}": {json.dumps(plain(value), allow_nan=False, separators=(",", ":"))}'
        for key, value in document.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_fit(path: str | Path) -> FitData:
    """Return the fit saved in a folder, or in its `result.json`."""
    file = Path(path) / NAME if Path(path).is_dir() else Path(path)
    document = read_result(file)
    try:
        return _fit(document)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, zlib.error) as error:
        fault = f"the key {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{file} is damaged: {fault}. Run `ch-inverse identify` again.") from error


def read_result(file: Path) -> dict[str, Any]:
    """Return the JSON object in `file`, if it is a result in a format that this version knows."""
    cure = "Give the folder that `ch-inverse identify` wrote."
    try:
        if file.stat().st_size > MAX_BYTES:
            raise InputError(f"{file} is too large to be a saved fit. {cure}")
        document = json.loads(file.read_bytes())
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}. {cure}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is cut short or is not JSON. {cure}") from error
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is int and version > FORMAT:
        raise InputError(
            f"{file} has format {version}, and this version of ch-inverse reads format {FORMAT}. "
            "Update ch-inverse."
        )
    if version != FORMAT or "potential_curvature" not in document:
        raise InputError(f"{file} is not a saved fit. {cure}")
    return document


def _fit(document: dict[str, Any]) -> FitData:
    s = rising(document["s"], "s", 2)
    gamma = float(document["gamma"])
    if not 0 < gamma < math.inf:
        raise ValueError("gamma is not positive")
    curves: dict[str, Any] = {name: read_curve(s, document[name], name) for name in CURVES}
    return FitData(
        gamma=gamma,
        gamma_known=bool(document["gamma_known"]),
        method=str(document["method"]),
        **curves,
        gauge=str(document["gauge"]),
        identified=beside(s, document["identified"], "identified") > 0,
        warnings=tuple(map(str, document["warnings"])),
        given={name: str(text) for name, text in document["given"].items()},
        constants={name: read_quantity(entry) for name, entry in document["constants"].items()},
        properties={name: read_quantity(entry) for name, entry in document["properties"].items()},
        regularization=optional(_regularization, document["regularization"]),
        observability=optional(_observability, document["observability"]),
        verdict=optional(read_verdict, document["verdict"]),
        settings=dict(document["settings"]),
        # Older files have it among the settings alone.
        equilibrium=bool(document.get("equilibrium", document["settings"].get("equilibrium"))),
        units=read_units(document.get("units") or {}),
        camera=read_camera(document.get("camera")),
        step=one_to_three(document.get("step", 1), "the step"),
        kinetics=tuple(map(read_kinetics, document.get("kinetics", ()))),
        double_well=optional(_double_well, document.get("double_well")),
        next_recording=tuple(map(str, document.get("next_recording", ()))),
        provisional=bool(document.get("provisional")),
        decisions=read_decisions(document.get("decisions", [])),
        sharp_interface=optional(read_sharp_interface, document.get("sharp_interface")),
        **read_physics(document),
    ).with_term_curves(read_term_curves(s, document))


def _double_well(entry: dict[str, Any]) -> DoubleWell:
    numbers = {name: read_quantity(one) for name, one in entry["numbers"].items()}
    if missing := {"barrier", "binodal_low", "binodal_high"} - numbers.keys():
        raise KeyError(min(missing))
    return DoubleWell(numbers, *(str(entry[key]) for key in ("mobility", "potential", "summary")))


def _regularization(entry: dict[str, Any]) -> Regularization:
    alphas = np.array(entry["alphas"], dtype=float)
    norms = (beside(alphas, entry[key], key) for key in ("misfit_norms", "penalty_norms"))
    return Regularization(or_nan(entry["alpha"]), str(entry["rule"]), alphas, *norms)


def _observability(entry: dict[str, Any]) -> Observability:
    s, times = (np.array(entry[key], dtype=float) for key in ("s", "times"))
    attained, driven = (
        unpack(entry[key]).reshape(len(times), len(s)) > 0 for key in ("attained", "driven")
    )
    independence, histogram = (beside(s, entry[key], key) for key in ("independence", "histogram"))
    return Observability(s, times, attained, driven, independence, histogram)
