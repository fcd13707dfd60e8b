"""Sums over blocks of a frame."""

from collections.abc import Sequence

import numpy as np

from ...grid import Array


def block_sums(fields: Array, sides: Sequence[float]) -> Array:
    """Return the sums of `fields[..., x, y, z]` over blocks with about these `sides` in pixels."""
    for along, side in enumerate(sides, fields.ndim - len(sides)):
        size = fields.shape[along]
        count = int(np.clip(round(size / side), 1, size))
        fields = np.add.reduceat(fields, np.arange(count) * size // count, along)
    return fields
