"""What was found of the camera, in words."""

from collections.abc import Iterator

import numpy as np

from ...grid import Array
from ...observation.camera import Camera
from ...observation.light import across
from ...results import FitData
from ..dimensions import unit_of, with_unit
from . import Row, number, quantity_row

FIELD_POINTS = 48  # Along each axis, which is plenty for a smooth illumination.
DUSTY_FIELD_POINTS = 400

IDEAL = "No fault was found or allowed for: the frames are taken as φ plus even noise."
NONE_YET = "No fault had been found so far: the frames are taken as φ plus even noise."
NONE_FITTED = "The frames were taken as φ plus even noise. The fit cannot tell if that is all."
OUTLINES = "The outlines allow for blur, drift and uneven light in each frame."
FITTED = "They were fitted with the material, so the bands include their uncertainty."
ESTIMATED = "They were estimated from the frames alone, and no band includes their uncertainty."


def faults(fit: FitData) -> list[str]:
    """Return the names of the faults that any run has."""
    return list(dict.fromkeys(name for camera in fit.camera.runs for name in camera.faults))


def camera_finding(fit: FitData) -> str:
    mended = dict.fromkeys(name for one in fit.camera.repairs for name, _ in one.findings())
    sentences = [f"Mended before the fit: {', '.join(mended)}."] * bool(mended)
    if found := faults(fit):
        sentences.append(
            f"Faults: {', '.join(found)}. {FITTED if fit.camera.fitted else ESTIMATED}"
        )
    if fit.method == "sharp":
        sentences.append(OUTLINES)
    if sentences:
        return " ".join(sentences)
    if fit.provisional:
        return NONE_YET
    return IDEAL if fit.step < 3 and fit.verdict and fit.verdict.grade == "good" else NONE_FITTED


def camera_rows(fit: FitData) -> list[Row]:
    record, length = fit.camera, unit_of(fit, "length")
    found = [
        ("Blur along x and y" if record.blur_z else "Blur", record.blur, length),
        ("Blur along z", record.blur_z, length),
        ("Dark level", record.dark_level, ""),
        ("Slope of the emission, bright over dark", record.emission, ""),
        ("Slope of the response, bright over dark", record.response, ""),
    ]
    return [quantity_row(name, value, unit=unit) for name, value, unit in found if value]


def camera_facts(fit: FitData) -> Iterator[tuple[str, str]]:
    """Yield a name and a phrase for what is more than one number."""
    runs = fit.camera.runs
    for run, camera in enumerate(runs, start=1):
        for name, text in _run_facts(camera, unit_of(fit, "length")):
            yield name + f", run {run}" * (len(runs) > 1), text
    if fit.camera.grey_scale != (0, 1):
        yield "Grey scale", f"φ = {_straight_line(*fit.camera.grey_scale, 5)}"


def light_over_time(camera: Camera) -> tuple[str, Array] | None:
    """Return the gains by that name, or the offsets of a light that only adds one."""
    if not (light := camera.light) or not light.levels.any():
        return None
    return ("Gain", light.gains) if light.contrast else ("Offset", light.levels)


def light_over_field(camera: Camera) -> tuple[str, Array] | None:
    """Return the illumination across a frame, or likewise the background that it adds."""
    if not (light := camera.light) or not (light.field.any() or light.spots is not None):
        return None
    count = FIELD_POINTS if light.spots is None else DUSTY_FIELD_POINTS
    if light.contrast:
        return "Illumination", light.illumination([count] * light.field.ndim)
    return "Background", light.unevenness_at([across(count)] * light.field.ndim)


def _run_facts(camera: Camera, unit: str) -> Iterator[tuple[str, str]]:
    if camera.shifts is not None:
        moves = camera.shifts, np.diff(camera.shifts, axis=0)
        largest = (np.linalg.norm(x, axis=1).max(initial=0) for x in moves)
        far, jump = (with_unit(number(x, 3), unit) for x in largest)
        yield "Shifts", f"up to {far} from the first frame, and {jump} from one to the next"
    if camera.blur and camera.blur.focus is not None:
        widths = (number(camera.blur.at(index).width, 3) for index in (0, -1))
        yield "Focus", "the blur goes from {} to {}".format(*(with_unit(x, unit) for x in widths))
    if camera.warp and camera.warp.turns.any():
        yield "Rotation", f"{number(np.degrees(camera.warp.turns[-1]), 3)}° by the last frame"
    if camera.warp and camera.warp.zooms.any():
        yield "Zoom", f"{np.expm1(camera.warp.zooms[-1]):+.2%} by the last frame"
    if camera.pattern:
        yield "Fixed pattern", f"it adds {_extremes(camera.pattern.field)} to a middle grey value"
    if found := light_over_time(camera):
        name, values = found
        yield name, f"{_extremes(values)} over time, and {number(values[-1], 3)} at the end"
    if found := light_over_field(camera):
        yield found[0], f"{_extremes(found[1])} over the field"
    if camera.grain:
        yield "Photon noise", f"its variance is {_straight_line(*camera.grain, 3)}"
    if camera.limits:
        limits = " and ".join(number(x, 6) for x in camera.limits if np.isfinite(x))
        yield "Clipping", f"samples at the grey value {limits} count as missing"


def _extremes(values: Array) -> str:
    return f"{number(values.min(), 3)} to {number(values.max(), 3)}"


def _straight_line(offset: float, slope: float, digits: int) -> str:
    sign = "−" if slope < 0 else "+"
    return f"{number(offset, digits)} {sign} {number(abs(slope), digits)} × grey value"
