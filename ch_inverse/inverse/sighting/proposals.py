"""The terms that a camera may have, at the values that it has so far."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from ...camera.light import units_of_degree
from ...camera.optics import POWERS
from ..data.prepared import PreparedSeries
from ..terms.blur import BlurTerm, ShapeTerm
from ..terms.lighting import DarkTerm, FieldTerm, LampTerm
from ..terms.scene import CameraTerm
from ..terms.shifts import ShiftTerm
from .brightness import SMOOTH
from .survey import Sighting

BLUR_BAND = 0.7  # Of the core band: the wave number at which a blur tells most.
FINER = (3, 4)  # The degrees of the illumination that are tried once it is known to be uneven.


def blur_terms(runs: Sequence[PreparedSeries], width: float | None) -> list[CameraTerm]:
    """Return no blur, or that of a given `width`, and its shape. A width of 0 allows none."""
    dimensions = {len(data.series.axes) for data in runs}
    if width == 0 or len(dimensions) > 1:
        return []
    wavenumber = BLUR_BAND * float(np.mean([data.scales.core_band for data in runs]))
    return [BlurTerm.of(wavenumber, dimensions.pop(), width), ShapeTerm(np.zeros(len(POWERS)))]


def run_terms(
    data: PreparedSeries, sighting: Sighting, knots: Sequence[int]
) -> tuple[list[CameraTerm], list[CameraTerm]]:
    """Return all the terms of one run, and those of them by which its frames are corrected.

    Args:
        knots: The frames, from the first to the last, whose levels are unknowns of the fit.
    """
    camera, seen, run, size = data.camera, sighting.light, data.shot.run, data.scales.spread
    if seen is None:
        return [], []
    dimension, times, light = len(data.series.axes), data.times, camera.light
    varies, uneven = (bool(light and getattr(light, name).any()) for name in ("levels", "field"))
    dark = DarkTerm(np.zeros(1), size, seen.pivot, seen.contrast, dimension, run=run)
    measured = seen.levels[list(knots)]
    lamp = LampTerm(
        np.zeros(len(knots) - 1) if varies else -measured[1:] / size,
        size,
        tuple(knots),
        measured[1:],
        sighting.doubt,
        varies * (seen.levels - np.interp(times, times[list(knots)], measured)),
        run=run,
        certain=sighting.certain.light is not None,
    )
    fields = []
    for degrees in (SMOOTH, FINER):
        values = np.tensordot(units_of_degree(dimension, degrees), seen.field, dimension) / size
        fields.append(FieldTerm(uneven * values, size, degrees, run=run))
    moves = camera.shifts is not None
    shifts = np.zeros((len(times), dimension)) if camera.shifts is None else camera.shifts
    stage = ShiftTerm(np.zeros(0), shifts, run=run, certain=sighting.certain.shifts is not None)
    every: list[CameraTerm] = [dark, lamp, *fields, stage]
    return every, list(compress(every, [bool(light), varies, uneven, False, moves]))
