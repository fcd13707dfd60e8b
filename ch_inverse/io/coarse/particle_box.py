"""The box of particles: where it lies, whether they are in it, and whether it stays the same."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...grid import STORED_ROUNDING, Array
from ..recording import Configuration, ParticleRecording
from .cell_size import late_frames

_MILD = 0.05  # An edge may differ from its mean by this share: γ then errs by a tenth at most.
_ASTRAY = 0.05  # The share of the box by which a particle may lie beyond a wall, as in LAMMPS.


def placed(content: ParticleRecording) -> tuple[ParticleRecording, list[str]]:
    """Put walls whose place is not stored round the particles, if those fill the box; and notes."""
    if content.anchored or all(content.periodic):
        return content, []
    places = np.vstack([content.read(index).places for index in late_frames(content.count)])
    low, high = places.min(axis=0), places.max(axis=0)
    outside = (low < -STORED_ROUNDING) | (high > 1 + STORED_ROUNDING)
    moved = outside & (np.abs(high - low - 1) < 2 * _ASTRAY) & ~np.array(content.periodic)
    if not moved.any():
        return content, []
    shift = np.where(moved, (low + high - 1) / 2, 0)

    def read(index: int) -> Configuration:
        frame = content.read(index)
        return replace(frame, places=frame.places - shift)

    letters = " and ".join("xyz"[axis] for axis in np.flatnonzero(moved))
    note = f"The file gives no Origin, so along {letters} the box is centred on the particles."
    return replace(content, read=read), [note]


def check_inside(frame: Configuration, walled: Sequence[int]) -> None:
    for axis in walled:
        low, high = frame.places[:, axis].min(), frame.places[:, axis].max()
        if low < -_ASTRAY or high > 1 + _ASTRAY:
            raise InputError(
                f"Along {'xyz'[axis]}, which is not periodic, particles lie outside the box: from "
                f"{low:.2f} to {high:.2f} of its edge. Correct the box or --boundary. In extended "
                'XYZ, Origin="X Y Z" gives its corner.'
            )


def box_notes(edges: Array, axes: Array) -> list[str]:
    changes = np.abs(edges[:, axes] / edges[:, axes].mean(axis=0) - 1).max(axis=0)
    if changes.max() > _MILD:
        axis = axes[changes.argmax()]
        raise InputError(
            f"The box changes: along {'xyz'[axis]} it is between {edges[:, axis].min():g} and "
            f"{edges[:, axis].max():g}, more than {_MILD:.0%} from its mean, and the model has a "
            "fixed one. Keep the frames after it has settled, or run at a fixed volume."
        )
    note = (
        f"The box changes by up to {100 * changes.max():.2g}% of its mean edges. Each frame is "
        "scaled to the mean box."
    )
    return [note] if changes.max() > STORED_ROUNDING else []
