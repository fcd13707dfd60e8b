"""Figures of the camera: its blur, grey scale, shifts, light and fixed pattern."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...grid import Array
from ...observation.camera import Camera
from ...observation.light import across
from ...observation.response import GreyCurve
from ...results import Curve, FitData
from ..dimensions import labelled, unit_of
from ..words.camera_words import light_over_field, light_over_time
from . import drawing
from .drawing import Panels, Sheet
from .planes import show_plane, tallness


def camera_panels(fit: FitData) -> Panels:
    """Return a panel for each fault that was found."""
    panels: Panels = {}
    if fit.camera.transfer:
        panels["transfer"] = partial(_transfer, fit, fit.camera.transfer)
    if curves := [
        x for camera in fit.camera.runs[:1] for x in (camera.emission, camera.response) if x
    ]:
        panels["grey_curves"] = partial(_grey_curves, curves)
    for run, camera in enumerate(fit.camera.runs[: drawing.MOST_RUNS], start=1):
        label = f", run {run}" * (len(fit.camera.runs) > 1)
        if camera.shifts is not None:
            panels[f"shifts_{run}"] = partial(_shifts, fit, label, camera, camera.shifts)
        if found := light_over_time(camera):
            panels[f"gain_{run}"] = partial(_gain, fit, label, camera, *found)
        length, *_ = (fit.settings.get("length") or [])[run - 1 : run] or [[1, 1]]
        if found := light_over_field(camera):
            title = f"Light over the field{label}"
            panels[f"illumination_{run}"] = partial(_over_field, title, length, *found)
        if camera.pattern and camera.pattern.field.ndim == 2:
            title, added = f"Fixed pattern{label}", camera.pattern.field
            panels[f"pattern_{run}"] = partial(_over_field, title, length, "Added grey", added)
    return panels


def _grey_curves(curves: Sequence[GreyCurve], on: Sheet) -> None:
    axes = drawing.panel(on, "The bend of the grey scale", "grey value, if the scale were linear")
    greys = np.linspace(*curves[0].ends, 101)
    axes.plot(greys, greys, "--", color=drawing.GREY, lw=1, label="linear")
    for curve, colour in zip(curves, drawing.TRIO, strict=False):
        axes.plot(greys, curve(greys), color=colour, label=curve.name)
    axes.set_ylabel("grey value")
    drawing.add_legend(on)


def _transfer(fit: FitData, transfer: Curve, on: Sheet) -> None:
    label = labelled("wave number k along x", unit_of(fit, "wavenumber"))
    axes, k = drawing.panel(on, "Blur: the share of a wave that passes", label), transfer.s
    axes.plot(k, transfer.value, color=drawing.BLUE, zorder=3, label="transfer")
    if transfer.lower is not None and transfer.upper is not None:
        band = np.clip([transfer.lower, transfer.upper], -0.5, 1.5)
        axes.fill_between(k, *band, color=drawing.BAND, lw=0, label="95% band")
    if blur := fit.camera.blur:
        gaussian = np.exp(-((blur.value * k) ** 2) / 2)
        axes.plot(
            k, gaussian, "--", c=drawing.ORANGE, lw=1, zorder=4, label="Gaussian of its width"
        )
    axes.axhline(0, color=drawing.GREY, linewidth=0.8, zorder=1)
    axes.set_xlim(k[0], k[-1])
    drawing.add_legend(on)


def _shifts(fit: FitData, label: str, camera: Camera, shifts: Array, on: Sheet) -> None:
    axes = drawing.panel(on, f"Shift from the first frame{label}", drawing.time_label(fit.units))
    for name, colour, track in zip("xyz", drawing.TRIO, shifts.T, strict=False):
        axes.plot(camera.times, track, ".-", color=colour, ms=4, lw=1, label=f"along {name}")
    axes.set_ylabel(drawing.legible(labelled("shift", unit_of(fit, "length"))))
    drawing.add_legend(on)


def _gain(fit: FitData, label: str, camera: Camera, name: str, values: Array, on: Sheet) -> None:
    axes = drawing.panel(on, f"Light over time{label}", drawing.time_label(fit.units))
    axes.plot(camera.times, values, ".-", color=drawing.BLUE, ms=4, lw=1)
    axes.set_ylabel(name.lower())


def _over_field(title: str, length: list[float], name: str, values: Array, on: Sheet) -> None:
    """A plane is an image. A line or a volume has a profile through the middle along each axis."""
    name = name.lower()
    if values.ndim == 2:
        axes = drawing.panel(on, title, "x, as a share of the frame", 2.8)
        image = show_plane(axes, values, (1, 1), (0, 1), interpolation="bilinear")
        axes.set(ylabel="y", aspect=tallness(length, (0, 1)))
        on.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.04, 1)), label=name)
        return
    axes = drawing.panel(on, title, "position, as a share of the frame")
    middle = (len(values) // 2,) * (values.ndim - 1)
    for axis in range(values.ndim):
        profile, style = np.moveaxis(values, axis, -1)[middle], ("-", "--", ":")[axis]
        x, colour = (across(len(profile)) + 1) / 2, drawing.TRIO[axis]
        axes.plot(x, profile, style, color=colour, label=f"along {'xyz'[axis]}")
    axes.set(xlim=(0, 1), ylabel=name)
    drawing.add_legend(on)
