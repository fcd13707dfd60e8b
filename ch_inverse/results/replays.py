"""A run beside its simulation over time, and how frames are thinned for display."""

from dataclasses import dataclass

import numpy as np

from ..grid import Array

DISPLAY_SIZES = (1024, 128, 64)  # The most samples shown along an axis of a line, plane or volume.
PLANES = ((0, 1), (0, 2), (1, 2))  # The axes of the middle planes that show a volume.


@dataclass(frozen=True)
class Replay:
    """Frames of one run beside the fitted model's simulation, thinned and rounded for display.

    The simulation goes in stretches, each of which starts afresh from a frame of the data.

    Attributes:
        run: The index of the run.
        start_times: For each of `times`, that of the frame from which it was simulated.
        length: The extent of the field along each of its axes.
        data: [time, x], [time, x, y], or for a volume [time, plane, ·, ·] with its middle planes
            xy, xz and yz.
        difference: Simulation minus data, likewise. It is NaN where they were not compared.
    """

    run: int
    times: Array
    start_times: Array
    length: tuple[float, ...]
    data: Array
    difference: Array

    @property
    def simulated(self) -> Array:
        return self.data + self.difference


def thinned(field: Array, most: int | None = None) -> Array:
    """Return a line or a plane with at most `most` samples an axis, or the `PLANES` of a volume.

    These are stacked, so each repeats samples until it is a square of the same size.
    """
    most = most or DISPLAY_SIZES[field.ndim - 1]
    places = [np.arange(0, size, -(-size // most)) for size in field.shape]
    if field.ndim < 3:
        return field[np.ix_(*places)]
    side = max(map(len, places))
    places = [kept[(2 * np.arange(side) + 1) * len(kept) // (2 * side)] for kept in places]
    planes = (field.take(field.shape[3 - a - b] // 2, 3 - a - b) for a, b in PLANES)
    return np.array(
        [x[np.ix_(places[a], places[b])] for x, (a, b) in zip(planes, PLANES, strict=True)]
    )
