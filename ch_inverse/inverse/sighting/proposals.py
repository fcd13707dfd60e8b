"""The terms that a camera may have, and those that it starts with."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...camera.light import units_of_degree
from ...camera.optics import SHAPE_COUNT
from ..data.prepared import PreparedSeries
from ..terms.blur import BlurTerm, ShapeTerm
from ..terms.lighting import DarkTerm, FieldTerm, LampTerm
from ..terms.scene import CameraTerm
from ..terms.shifts import ShiftTerm
from .brightness import SMOOTH
from .survey import Sighting

TELLING_WAVES = (0.7, 2)  # A blur tells most at this of the core band, or of the wave number.
FINER = (3, 4)  # The degrees of the illumination that are tried once it is known to be uneven.


def blur_terms(runs: Sequence[PreparedSeries], width: float | None) -> list[CameraTerm]:
    """Return no blur, or that of a given `width`, and its shape. A width of 0 allows none."""
    dimensions = {len(data.series.axes) for data in runs}
    if width == 0 or len(dimensions) > 1:
        return []
    scales = np.mean([(data.scales.core_band, data.scales.wavenumber) for data in runs], axis=0)
    wavenumber = float(np.min(scales * TELLING_WAVES))
    return [BlurTerm.of(wavenumber, dimensions.pop(), width), ShapeTerm(np.zeros(SHAPE_COUNT))]


def run_terms(
    data: PreparedSeries, sighting: Sighting, knots: Sequence[int]
) -> tuple[list[CameraTerm], list[CameraTerm]]:
    """Return all the terms of one run, without effect, and those by which it is corrected.

    Args:
        knots: The frames, from the first to the last, whose levels are unknowns of the fit.
    """
    camera, seen, run, size = data.camera, sighting.light, data.shot.run, data.scales.spread
    if seen is None:
        return [], []
    dimension, times, light = len(data.series.axes), data.times, camera.light
    dark = DarkTerm(np.zeros(1), size, seen.pivot, seen.contrast, dimension, run=run)
    measured, sure = seen.levels[list(knots)], sighting.certain
    lamp = LampTerm(
        -measured[1:] / size, size, tuple(knots), measured[1:], sighting.doubt, 0 * times, run=run
    )
    units = [units_of_degree(dimension, degrees) for degrees in (SMOOTH, FINER)]
    smooth = FieldTerm(np.zeros(len(units[0])), size, SMOOTH, run=run)
    finer = FieldTerm(np.zeros(len(units[1])), size, FINER, run=run)
    stage = ShiftTerm(np.zeros(0), np.zeros((len(times), dimension)), run=run)
    present: list[CameraTerm] = [dark] if light else []
    if light and light.levels.any():
        flicker = seen.levels - np.interp(times, times[list(knots)], measured)
        present += [
            replace(lamp, values=0 * lamp.values, flicker=flicker, certain=bool(sure.light))
        ]
    if light and light.field.any():
        present += [replace(smooth, values=np.tensordot(units[0], light.field, dimension) / size)]
    if camera.shifts is not None:
        present += [replace(stage, shifts=camera.shifts, certain=sure.shifts is not None)]
    return [dark, lamp, smooth, finer, *[stage] * sighting.may_drift], present
