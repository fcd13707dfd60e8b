"""Sums over blocks of sites, which keep the total."""

from collections.abc import Sequence

import numpy as np

from ...grid import Array


def block_sums(values: Array, shape: Sequence[int]) -> Array:
    """Return the sums in equal cells. A site that two cells overlap is shared between them."""
    values = np.asarray(values, dtype=float)
    for axis, count in enumerate(shape):
        lines = np.moveaxis(values, axis, -1)
        size = lines.shape[-1]
        if size % count == 0:
            sums = lines.reshape(*lines.shape[:-1], count, -1).sum(axis=-1)
        else:
            site, part = np.divmod(np.arange(1, count + 1) * size - 1, count)
            beyond = lines[..., site] * (1 - (part + 1) / count)
            sums = np.diff(lines.cumsum(axis=-1)[..., site] - beyond, prepend=0)
        values = np.moveaxis(sums, -1, axis)
    return values
