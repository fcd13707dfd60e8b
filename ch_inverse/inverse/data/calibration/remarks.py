"""Messages that tell the user of corrections to the frames that no fit has checked."""

from collections.abc import Iterator

import numpy as np

from ....grid import TINY
from ..prepared import PreparedSeries


def corrections(data: PreparedSeries) -> Iterator[str]:
    """Yield a message for each correction: what was measured, and what was done to the frames."""
    camera, axes = data.camera, data.acquisition.raw.series.axes
    if camera.shifts is not None:
        steps = np.linalg.norm(np.diff(camera.pixels(axes), axis=0), axis=1)
        yield (
            f"The pattern moves as a whole, by about {_typical(steps):.3g} pixels at a time, and "
            f"most from t = {data.times[steps.argmax()]:g}. That was taken for a moving stage, and "
            "the frames were aligned."
        )
    if camera.light and camera.light.levels.any():
        yield (
            f"The mean of φ jumps or drifts, by about {_typical(np.diff(camera.light.levels)):.2g} "
            "at a time. That was taken for changing light, and evened out."
        )
    if camera.light and camera.light.field.any():
        yield "A smooth background was taken for uneven light, and evened out."
    if camera.pattern or (camera.light and camera.light.spots is not None):
        yield "A pattern that stays in place was taken for dust or unequal pixels, and evened out."


def _typical(steps: np.ndarray) -> float:
    """Return the mean size of the steps, each weighted by its size, so that rare jumps show."""
    return float(steps @ steps / (np.abs(steps).sum() + TINY))
