"""The droplets of one run, and a picture on which their outlines can be checked."""

from dataclasses import dataclass

import numpy as np

from ..grid import Array
from .quantities import Quantity

FATES = ("stays", "dissolves", "merges", "leaves")
"""What becomes of a droplet by the next frame. It "leaves" if it is lost at an edge or a hole."""


@dataclass(frozen=True)
class OutlinedFrame:
    """A frame, or the middle plane of a volume, with the outlines that were found in it.

    Attributes:
        length: The extent along x and y.
        picture: [x, y]: the grey values, from 0 to 255, thinned for display.
        lines: [point, axis]: the outlines, with a row of NaN after each.
    """

    time: float
    length: tuple[float, float]
    picture: Array
    lines: Array


@dataclass(frozen=True)
class DropletTable:
    """A row for each droplet in each frame.

    Attributes:
        frame: The index among the times of the kinetics.
        droplet: A number that a droplet keeps for as long as it is tracked.
        centre: [row, axis]: from the corner of the frame, without the drift of the whole pattern.
        radius: That of a disc or a ball of the same size.
        inside: Whether the droplet touches no wall, open edge or hole.
        fate: An index into `FATES`.
    """

    frame: Array
    droplet: Array
    centre: Array
    radius: Array
    inside: Array
    fate: Array


@dataclass(frozen=True)
class Droplets:
    """How the droplets of a run grow. Arrays are NaN for frames without two distinct phases.

    Attributes:
        phase: The phase of which they consist: "bright" or "dark".
        count: For each frame, all droplets, also those that an edge cuts.
        mean_radius: For each frame, ⟨R⟩ of those that lie wholly inside.
        fraction: For each frame, the share of the field that they fill.
        ripening_rate: d⟨R⟩³/dt, or None with too few frames.
        dissolved: How many shrank to nothing.
        merged: How many were lost by merging with another.
        lags: Some spans of time.
        wander: For each of these, the root mean square distance that a droplet moves.
    """

    phase: str
    count: Array
    mean_radius: Array
    fraction: Array
    ripening_rate: Quantity | None
    dissolved: int
    merged: int
    lags: Array
    wander: Array
    table: DropletTable
    outlined: OutlinedFrame

    def radii(self, frame: int) -> Array:
        """Return the radii of the droplets that lie wholly inside a frame."""
        table = self.table
        return table.radius[table.inside & (table.frame == range(len(self.count))[frame])]

    @property
    def measured(self) -> Array:
        """The indices of the frames that have a mean radius."""
        return np.flatnonzero(np.isfinite(self.mean_radius))
