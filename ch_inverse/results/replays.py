"""A run beside its simulation over time."""

from dataclasses import dataclass

from ..grid import Array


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
