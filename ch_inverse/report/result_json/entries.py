"""The entries that many keys share: numbers, quantities, curves and packed arrays.

A reader raises `ValueError`, `TypeError` or `LookupError` for an entry that is damaged.
"""

import base64
import math
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...grid import Array
from ...results import Curve, Quantity

MAX_BYTES = 2**28  # Far above any real fit, so that a crafted file cannot fill the memory.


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


def optional[T](read: Callable[[Any], T], entry: Any) -> T | None:
    return None if entry is None else read(entry)


def or_nan(entry: Any) -> float:
    return math.nan if entry is None else float(entry)


def beside(points: Array, entry: Any, name: str) -> Array:
    values = np.array(entry, dtype=float)
    if values.shape != points.shape:
        raise ValueError(f"{name} has {values.size} values in place of {points.size}")
    return values


def read_curve(s: Array, entry: dict[str, Any], name: str) -> Curve:
    band = (optional(lambda x: beside(s, x, name), entry[key]) for key in ("lower", "upper"))
    return Curve(s, beside(s, entry["value"], name), *band)


def read_quantity(entry: dict[str, Any]) -> Quantity:
    spread = (optional(float, entry[key]) for key in ("standard_error", "lower", "upper"))
    return Quantity(or_nan(entry["value"]), *spread)


def packing(entry: dict[str, Any], *keys: str) -> dict[str, Any]:
    """Replace large arrays by their bytes, compressed, which loses nothing."""
    for key in keys:
        array = np.asarray(entry[key])
        dtype = array.dtype.str if array.dtype.str in ("|b1", "<f4") else "<f8"
        text = base64.b64encode(zlib.compress(array.astype(dtype).tobytes())).decode()
        entry[key] = {"shape": array.shape, "dtype": dtype, "zlib_base64": text}
    return entry


def unpack(entry: dict[str, Any]) -> Array:
    if entry["dtype"] not in ("|b1", "<f4", "<f8"):
        raise ValueError(f"an array has the type {entry['dtype']!r}")
    raw = zlib.decompressobj().decompress(base64.b64decode(entry["zlib_base64"]), MAX_BYTES)
    return np.frombuffer(raw, entry["dtype"]).reshape(entry["shape"]).copy()


def finite(entry: Any, name: str, *dimensions: int) -> Array:
    """Return an array of finite numbers, with one of these numbers of `dimensions`."""
    values = np.array(entry, dtype=float)
    if values.ndim not in dimensions or not values.size or not np.isfinite(values).all():
        raise ValueError(f"{name} is not the array of numbers that it should be")
    return values


def rising(entry: Any, name: str, least: int = 1) -> Array:
    values = np.array(entry, dtype=float)
    listed = values.ndim == 1 and len(values) >= least and np.isfinite(values).all()
    if not (listed and (np.diff(values) > 0).all()):
        raise ValueError(f"{name} does not rise")
    return values


def curve_entry(curve: Curve) -> dict[str, Any]:
    return {"value": curve.value, "lower": curve.lower, "upper": curve.upper}
