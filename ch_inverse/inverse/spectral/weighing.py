"""A field's modes after it is multiplied by a weight on the grid. The map is its own transpose."""

import ctypes
import math

import numpy as np

from ...grid import Array
from ...spaces.modes import Basis
from .compiled.folding import folded


def weigh(basis: Basis, weight: Array | None, modes: Array) -> Array:
    if weight is None:
        return modes
    return basis.analyse(weight.astype(modes.dtype) * basis.synthesise(modes))


class Weighing:
    """The same for many fields. The batch of the `weight` must be the last of theirs."""

    def __init__(self, basis: Basis, weight: Array) -> None:
        self._basis, self._weight = basis, weight
        self._prepared: tuple | None = None

    def __call__(self, modes: Array) -> Array:
        single = modes.dtype == np.float32  # Few fields are double, and compiling takes a second.
        if not (folding := single and folded(self._basis, modes.dtype)):
            return weigh(self._basis, self._weight, modes)
        self._prepared = self._prepared or (
            folding,
            folding.fold(self._weight),
            *folding.workspace(),
        )
        folding, weights, box, _ = self._prepared
        modes, results = np.ascontiguousarray(modes), np.empty(modes.shape, modes.dtype)
        count = modes.size // math.prod(self._basis.shape)
        folding.library.weigh(
            *(ctypes.byref(box), weights.ctypes.data, len(weights), count),
            *(modes.ctypes.data, results.ctypes.data),
        )
        return results
