"""`result.json`: a whole fit as strict JSON, with null for a number that is not finite."""

import base64
import json
import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..grid import Array, Units, make_units
from ..results import Curve, FitData, Forecast, Observability, Quantity, Regularization, Verdict

FORMAT = 1
NAME = "result.json"
CURVES = ("mobility", "potential_curvature", "potential", "interdiffusion")
_PLAIN = ("gamma", "gamma_known", "method", "equilibrium", "warnings", "given")
MAX_BYTES = 2**28  # Far above any real fit, so that a crafted file cannot fill the memory.


def result_text(fit: FitData, **more: Any) -> str:
    """Return the text of `result.json`, a line a key, with `more` keys that `read_fit` ignores."""
    document = {
        "format": FORMAT,
        **{key: getattr(fit, key) for key in _PLAIN},
        "units": fit.units._asdict(),
        "constants": {name: asdict(value) for name, value in fit.constants.items()},
        "properties": {name: asdict(value) for name, value in fit.properties.items()},
        "gauge": fit.gauge,
        "settings": fit.settings,
        **more,
        "s": fit.s,
        "identified": fit.identified,
    }
    for name in CURVES:
        curve = getattr(fit, name)
        document[name] = {"value": curve.value, "lower": curve.lower, "upper": curve.upper}
    document["regularization"] = fit.regularization and asdict(fit.regularization)
    document["observability"] = fit.observability and _packing(
        asdict(fit.observability), "attained", "driven"
    )
    document["verdict"] = fit.verdict and {
        **asdict(fit.verdict),
        "forecasts": [_packing(asdict(one), "data", "simulated") for one in fit.verdict.forecasts],
    }
    lines = (
        f'"{key}": {json.dumps(plain(value), allow_nan=False, separators=(",", ":"))}'
        for key, value in document.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def plain(value: Any) -> Any:
    """Return `value` in the types that strict JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value if value is None or isinstance(value, str | int) else str(value)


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
    s = np.array(document["s"], dtype=float)
    if s.ndim != 1 or len(s) < 2 or not np.isfinite(s).all() or not (np.diff(s) > 0).all():
        raise ValueError("s does not rise")
    gamma = float(document["gamma"])
    if not 0 < gamma < math.inf:
        raise ValueError("gamma is not positive")
    curves: dict[str, Any] = {name: _curve(s, document[name], name) for name in CURVES}
    return FitData(
        gamma=gamma,
        gamma_known=bool(document["gamma_known"]),
        method=str(document["method"]),
        **curves,
        gauge=str(document["gauge"]),
        identified=_beside(s, document["identified"], "identified") > 0,
        warnings=tuple(map(str, document["warnings"])),
        given={name: str(text) for name, text in document["given"].items()},
        constants={name: _quantity(entry) for name, entry in document["constants"].items()},
        properties={name: _quantity(entry) for name, entry in document["properties"].items()},
        regularization=_optional(_regularization, document["regularization"]),
        observability=_optional(_observability, document["observability"]),
        verdict=_optional(_verdict, document["verdict"]),
        settings=dict(document["settings"]),
        # Older files have it among the settings alone.
        equilibrium=bool(document.get("equilibrium", document["settings"].get("equilibrium"))),
        units=_units(document.get("units") or {}),
    )


def _units(entry: dict[str, Any]) -> Units:
    try:
        return make_units([entry.get(kind) for kind in Units._fields])
    except InputError:
        raise ValueError("the units are not names") from None


def _optional[T](read: Callable[[Any], T], entry: Any) -> T | None:
    return None if entry is None else read(entry)


def _number(entry: Any) -> float:
    return math.nan if entry is None else float(entry)


def _beside(points: Array, entry: Any, name: str) -> Array:
    values = np.array(entry, dtype=float)
    if values.shape != points.shape:
        raise ValueError(f"{name} has {values.size} values in place of {points.size}")
    return values


def _curve(s: Array, entry: dict[str, Any], name: str) -> Curve:
    band = (_optional(lambda x: _beside(s, x, name), entry[key]) for key in ("lower", "upper"))
    return Curve(s, _beside(s, entry["value"], name), *band)


def _quantity(entry: dict[str, Any]) -> Quantity:
    spread = (_optional(float, entry[key]) for key in ("standard_error", "lower", "upper"))
    return Quantity(_number(entry["value"]), *spread)


def _regularization(entry: dict[str, Any]) -> Regularization:
    alphas = np.array(entry["alphas"], dtype=float)
    norms = (_beside(alphas, entry[key], key) for key in ("misfit_norms", "penalty_norms"))
    return Regularization(_number(entry["alpha"]), str(entry["rule"]), alphas, *norms)


def _observability(entry: dict[str, Any]) -> Observability:
    s, times = (np.array(entry[key], dtype=float) for key in ("s", "times"))
    attained, driven = (
        _unpack(entry[key]).reshape(len(times), len(s)) > 0 for key in ("attained", "driven")
    )
    independence, histogram = (_beside(s, entry[key], key) for key in ("independence", "histogram"))
    return Observability(s, times, attained, driven, independence, histogram)


def _verdict(entry: dict[str, Any]) -> Verdict:
    return Verdict(
        grade=str(entry["grade"]),
        summary=str(entry["summary"]),
        noise=_number(entry["noise"]),
        misfit=_optional(float, entry["misfit"]),
        change=_optional(float, entry["change"]),
        held_out=bool(entry["held_out"]),
        forecasts=tuple(map(_forecast, entry["forecasts"])),
        advice=str(entry.get("advice", "")),
    )


def _forecast(entry: dict[str, Any]) -> Forecast:
    data = _unpack(entry["data"])
    simulated = _unpack(entry["simulated"]).reshape(data.shape)
    length = tuple(map(float, entry["length"]))
    return Forecast(float(entry["start_time"]), float(entry["time"]), length, data, simulated)


def _packing(entry: dict[str, Any], *keys: str) -> dict[str, Any]:
    """Replace large arrays by their bytes, compressed, which loses nothing."""
    for key in keys:
        array = np.asarray(entry[key])
        dtype = array.dtype.str if array.dtype.str in ("|b1", "<f4") else "<f8"
        text = base64.b64encode(zlib.compress(array.astype(dtype).tobytes())).decode()
        entry[key] = {"shape": array.shape, "dtype": dtype, "zlib_base64": text}
    return entry


def _unpack(entry: dict[str, Any]) -> Array:
    if entry["dtype"] not in ("|b1", "<f4", "<f8"):
        raise ValueError(f"an array has the type {entry['dtype']!r}")
    raw = zlib.decompressobj().decompress(base64.b64decode(entry["zlib_base64"]), MAX_BYTES)
    return np.frombuffer(raw, entry["dtype"]).reshape(entry["shape"]).copy()
