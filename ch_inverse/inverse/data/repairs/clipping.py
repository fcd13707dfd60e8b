"""Inpainting of saturated samples, for a fit that takes each frame as the state of the specimen.

A fit by shooting needs none of this, since its simulations supply what was cut off.
"""

from dataclasses import replace

import numpy as np

from ....grid import Array
from ....parallel import divide
from ..acquisition import Acquisition
from ..prepared import PreparedSeries


def with_clipping_filled(data: PreparedSeries) -> Acquisition:
    """Return the run with each clipped patch continued smoothly beyond its limit. Collective."""
    raw = data.acquisition.raw
    series, grid, (low, high) = raw.series, raw.grid, raw.limits

    def filling(index: int) -> Array:
        frame, known = series.frame(index), raw.unclipped([index])[0]
        smooth = grid.basis.synthesise(grid.coefficients(known, data.scales.filling))[grid.window]
        beyond = np.where(frame >= high, np.maximum(smooth, high), np.minimum(smooth, low))
        return beyond[(frame <= low) | (frame >= high)]

    fillings = dict(zip(series.times, divide(data.comm, filling, range(len(series))), strict=True))

    def filled(frame: Array, time: float) -> Array:
        frame = frame.copy()
        frame[(frame <= low) | (frame >= high)] = fillings[time]
        return frame

    values = np.concatenate([raw.range, *fillings.values()])
    ends = float(values.min()), float(values.max())
    mended = replace(raw, series=series.mapped_with_times(filled), range=ends)
    return replace(data.acquisition, raw=mended)
