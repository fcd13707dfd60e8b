"""Whether frames hold a few labels, and whether those are spins or a segmented picture."""

from collections.abc import Sequence

import numpy as np

from ...grid import Array
from ..recording import Recording
from .cell_size import late_frames

_MOST_LABELS = 16  # More whole numbers than this are grey levels.
_GLANCE = 1024  # So many samples of a field already show that it has more values than that.
_REACH = 2  # A site is inside a domain if the sites up to this far along each axis
_STRAYS = 0.1  # are of the other kind, but for this share.
_THERMAL = 5e-4  # The share of such sites in the square Ising model at half its critical T.


def labels_of(recording: Recording) -> list[float]:
    """Return the values of the first and the late frames, if they are two or a few whole ones."""
    labels = np.empty(0)
    for index in dict.fromkeys([0, *late_frames(recording.count)]):
        values = recording.frame(index).ravel()
        for part in (values[:: max(1, values.size // _GLANCE)], values):
            labels = np.union1d(labels, part[np.isfinite(part)])
            if len(labels) > (2 if (labels % 1).any() else _MOST_LABELS):
                return []
    return labels.tolist()


def thermal(recording: Recording, labels: Sequence[float]) -> bool:
    """Return whether lone sites lie inside the domains of the other kind, as heat leaves them.

    The noise of a picture that was thresholded frays the interfaces, and spares the domains.
    """
    lone = known = 0
    for index in late_frames(recording.count):
        frame = recording.frame(index)
        kinds = [frame == label for label in labels]
        window = (2 * _REACH + 1) ** frame.ndim
        for own, other in (kinds, kinds[::-1]):
            rare = _around(other) >= window - max(1, _STRAYS * window)
            lone += int(np.sum(own & rare))
        known += int(np.isfinite(frame).sum())
    return lone > _THERMAL * known


def _around(sites: Array) -> Array:
    """Return the number of marked sites within reach of each."""
    count = sites.astype(np.uint8)
    for axis in range(sites.ndim):
        count = np.sum([np.roll(count, k, axis) for k in range(-_REACH, _REACH + 1)], 0, np.uint8)
    return count
