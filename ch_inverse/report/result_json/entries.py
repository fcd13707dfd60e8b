"""The entries that many keys share: numbers, quantities, curves and packed arrays.

A reader raises `ValueError`, `TypeError` or `LookupError` for an entry that is damaged.
"""

import base64
import math
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ...grid import Array, Units, make_units
from ...results import Curve, Quantity

MAX_BYTES = 2**28  # Far above any real fit, so that a crafted file cannot fill the memory.
COMPRESSION = 3  # Higher levels take several times as long, and hardly shrink a noisy frame.
_TYPES = ("|b1", "|u1", "<f4", "<f8")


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
    return entry | {key: pack(np.asarray(entry[key])) for key in keys}


def pack(array: Array) -> dict[str, Any]:
    """Return a large array as its bytes, compressed, which loses nothing."""
    dtype = array.dtype.str if array.dtype.str in _TYPES else "<f8"
    text = base64.b64encode(zlib.compress(array.astype(dtype).tobytes(), COMPRESSION)).decode()
    return {"shape": array.shape, "dtype": dtype, "zlib_base64": text}


def paletted(array: Array) -> dict[str, Any]:
    """Pack an array of a few different values as those, and a byte for each sample."""
    palette = np.unique(array)
    if len(palette) > np.iinfo(np.uint8).max + 1:
        return pack(array)
    return {**pack(palette.searchsorted(array).astype(np.uint8)), "palette": palette}


def unpack(entry: dict[str, Any]) -> Array:
    if entry["dtype"] not in _TYPES:
        raise ValueError(f"an array has the type {entry['dtype']!r}")
    raw = zlib.decompressobj().decompress(base64.b64decode(entry["zlib_base64"]), MAX_BYTES)
    array = np.frombuffer(raw, entry["dtype"]).reshape(entry["shape"])
    return np.array(entry["palette"], float)[array] if "palette" in entry else array.copy()


def finite(entry: Any, name: str, *dimensions: int) -> Array:
    """Return an array of finite numbers, with one of these numbers of `dimensions`."""
    values = np.array(entry, dtype=float)
    if values.ndim not in dimensions or not values.size or not np.isfinite(values).all():
        raise ValueError(f"{name} is not the array of numbers that it should be")
    return values


def one_to_three(entry: Any, name: str) -> int:
    if entry not in (1, 2, 3):
        raise ValueError(f"{name} is not 1, 2 or 3")
    return int(entry)


def rising(entry: Any, name: str, least: int = 1) -> Array:
    values = np.array(entry, dtype=float)
    listed = values.ndim == 1 and len(values) >= least and np.isfinite(values).all()
    if not (listed and (np.diff(values) > 0).all()):
        raise ValueError(f"{name} does not rise")
    return values


def curve_entry(curve: Curve) -> dict[str, Any]:
    return {"value": curve.value, "lower": curve.lower, "upper": curve.upper}


def read_units(entry: dict[str, Any]) -> Units:
    try:
        return make_units([entry.get(kind) for kind in Units._fields])
    except InputError:
        raise ValueError("the units are not names") from None
