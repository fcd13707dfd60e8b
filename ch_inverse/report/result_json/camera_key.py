"""The key `camera`: what was found in readable form, and each run's `Camera` whole."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from ...grid import Array, Interval
from ...observation.camera import Camera
from ...observation.fixed_pattern import PixelGains
from ...observation.light import SPOT_HEIGHT, Light
from ...observation.point_spread import SHAPE_COUNT, Blur
from ...observation.repairs import Repairs, ScanLines
from ...observation.response import Emission, GreyCurve, Response
from ...observation.warp import Warp
from ...results import CameraRecord, Curve
from .entries import (
    beside,
    curve_entry,
    finite,
    optional,
    packing,
    read_curve,
    read_quantity,
    rising,
    unpack,
)

_QUANTITIES = ("blur", "blur_z", "dark_level", "emission", "response")


def camera_entry(record: CameraRecord, shapes: Sequence[Sequence[int]]) -> dict[str, Any]:
    """`shapes` are those of the runs' frames, which tell how many zeros a shift of none has."""
    axes = len(shapes[0]) if shapes else 1
    transfer, runs = record.transfer, record.runs
    return {
        "fitted": record.fitted,
        **{name: optional(asdict, getattr(record, name)) for name in _QUANTITIES},
        "transfer": transfer and {"wavenumber": transfer.s, **curve_entry(transfer)},
        "shifts": [np.zeros((len(x.times), axes)) if x.shifts is None else x.shifts for x in runs],
        "gains": [x.light.gains if x.light else np.ones(len(x.times)) for x in runs],
        "grey_scale": record.grey_scale,
        "advice": record.advice,
        "runs": [_with_packed(asdict(camera), "pattern", "field") for camera in runs],
        "repairs": [_with_packed(asdict(x), "scan_lines", "levels") for x in record.repairs],
    }


def _with_packed(entry: dict[str, Any], part: str, array: str) -> dict[str, Any]:
    return entry | {part: entry[part] and packing(entry[part], array)}


def read_camera(entry: dict[str, Any] | None) -> CameraRecord:
    if entry is None:
        return CameraRecord()
    quantities: dict[str, Any] = {x: optional(read_quantity, entry.get(x)) for x in _QUANTITIES}
    return CameraRecord(
        runs=tuple(map(_camera, entry["runs"])),
        fitted=bool(entry["fitted"]),
        **quantities,
        transfer=optional(_transfer, entry["transfer"]),
        grey_scale=_pair(entry["grey_scale"]),
        advice=tuple(map(str, entry["advice"])),
        repairs=tuple(map(_repairs, entry.get("repairs", ()))),
    )


def _transfer(entry: dict[str, Any]) -> Curve:
    return read_curve(rising(entry["wavenumber"], "the wave number", 2), entry, "the transfer")


def _camera(entry: dict[str, Any]) -> Camera:
    times = rising(entry["times"], "a camera's time")
    shifts = optional(lambda x: finite(x, "a camera's shifts", 2), entry["shifts"])
    light = optional(_light, entry["light"])
    if shifts is not None:
        beside(times, shifts[:, 0], "a camera's shifts")
    if light:
        beside(times, light.levels, "a camera's light")
    return Camera(
        times,
        optional(partial(_blur, times), entry["blur"]),
        shifts,
        light,
        optional(_pair, entry["grain"]),
        optional(_limits, entry["limits"]),
        optional(partial(_grey_curve, Emission), entry.get("emission")),
        optional(partial(_warp, times), entry.get("warp")),
        optional(partial(_grey_curve, Response), entry.get("response")),
        optional(_pattern, entry.get("pattern")),
    )


def _pattern(entry: dict[str, Any]) -> PixelGains:
    field = finite(unpack(entry["field"]), "a camera's fixed pattern", 2, 3)
    return PixelGains(*_pair([entry["pivot"], entry["contrast"]]), field)


def _repairs(entry: dict[str, Any]) -> Repairs:
    times = rising(entry["times"], "a mended frame's time")
    boxes = (finite(box, "an overlay", 2).astype(int).tolist() for box in entry["overlays"])
    return Repairs(
        _per_frame(times, entry["stated_times"], "the stated times"),
        times,
        tuple(map(float, entry["repeats"])),
        float(entry["power"]),
        tuple(tuple((first, end) for first, end in box) for box in boxes),
        optional(partial(_scan_lines, times), entry["scan_lines"]),
    )


def _scan_lines(times: Array, entry: dict[str, Any]) -> ScanLines:
    levels = finite(unpack(entry["levels"]), "the scan lines' levels", 2)
    beside(times, levels[:, 0], "the scan lines' levels")
    sizes = _pair([entry["deviation"], entry["over_noise"]])
    return ScanLines((0, 1).index(entry["axis"]), levels, *sizes)


def _per_frame(times: Array, entry: Any, name: str) -> Array:
    return beside(times, finite(entry, name, 1), name)


def _warp(times: Array, entry: dict[str, Any]) -> Warp:
    turns, zooms = (_per_frame(times, entry[x], f"a camera's {x}") for x in ("turns", "zooms"))
    return Warp(_pair(entry["lengths"]), turns, zooms)


def _grey_curve[C: GreyCurve](kind: type[C], entry: dict[str, Any]) -> C:
    low, high = rising(_pair(entry["ends"]), "an end of a grey curve").tolist()
    return kind((low, high), tuple(finite(entry["bends"], "a grey curve's bends", 1).tolist()))


def _blur(times: Array, entry: dict[str, Any]) -> Blur:
    variances, shape = (finite(entry[key], f"a blur's {key}", 1) for key in ("variances", "shape"))
    beside(np.zeros(SHAPE_COUNT), shape, "a blur's shape")
    focus = optional(lambda x: _per_frame(times, x, "a camera's focus"), entry.get("focus"))
    return Blur(tuple(variances.tolist()), tuple(shape.tolist()), focus)


def _light(entry: dict[str, Any]) -> Light:
    return Light(
        *_pair([entry["pivot"], entry["contrast"]]),
        levels=finite(entry["levels"], "a camera's light", 1),
        field=finite(entry["field"], "a camera's illumination", 1, 2, 3),
        spots=optional(_spots, entry.get("spots")),
    )


def _spots(entry: Any) -> Array:
    spots = finite(entry, "a camera's dust", 2)
    beside(np.zeros(SPOT_HEIGHT + 1), spots[0], "a speck of dust")
    return spots


def _pair(entry: Any) -> tuple[float, float]:
    first, second = finite(entry, "a pair in the camera", 1).tolist()
    return first, second


def _limits(entry: Any) -> Interval:
    low, high = entry
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)
