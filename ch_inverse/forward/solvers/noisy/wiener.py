"""White noise at the quadrature points, as a function of the seed, the step and the point."""

import numpy as np

from ....grid import Array, Indices

_BLOCK = 8192
"""Points that share a stream: enough to repay starting it. Another number gives other noise."""


class WienerProcess:
    """Increments ∫ ξ dt, of shape (axis, point), with the variance τ / weight at each point.

    Nothing is carried from one draw to the next. Each block of points has a stream of its own for
    each step, and a rank runs those that hold its points, so no partition can change a value.

    Args:
        start: The run's first time. It joins the `seed`, so that a run which continues another
            does not repeat its noise.
        numbers: For each of this rank's points, a number that no partition changes.
        weights: The points' quadrature weights.
    """

    def __init__(
        self, seed: int, start: float, numbers: Indices, weights: Array, dimension: int
    ) -> None:
        self._seed = seed
        self._start = int(np.float64(start + 0.0).view(np.uint64))  # Adding 0 turns −0 into 0.
        blocks, homes = np.unique(numbers // _BLOCK, return_inverse=True)
        self._blocks = blocks.tolist()
        self._places = homes * _BLOCK + numbers % _BLOCK
        # A stream is run only as far as it is needed, which leaves its earlier values alone.
        self._lengths = np.zeros(len(blocks), dtype=int)
        np.maximum.at(self._lengths, homes, numbers % _BLOCK + 1)
        self._scale = 1 / np.sqrt(weights)
        self._dimension = dimension

    def increment(self, step: int, size: float) -> Array:
        """Return the increment over the step with this number."""
        return np.sqrt(size) * self._draw(step, 0)

    def halves(self, step: int, part: int, size: float, whole: Array) -> tuple[Array, Array]:
        """Divide the increment over a `part` of a step, which lasts `size`, by a Brownian bridge.

        The whole step is part 1, and the halves of part n are the parts 2n and 2n + 1.
        """
        first = (whole + np.sqrt(size) * self._draw(step, part)) / 2
        return first, whole - first

    def _draw(self, step: int, part: int) -> Array:
        table = np.empty((len(self._blocks), _BLOCK, self._dimension))
        for rows, block, length in zip(table, self._blocks, self._lengths, strict=True):
            key = np.random.SeedSequence(self._seed, spawn_key=(block, step, part, self._start))
            np.random.Generator(np.random.PCG64(key)).standard_normal(out=rows[:length])
        values = table.reshape(-1, self._dimension).take(self._places, axis=0)
        return np.multiply(values.T, self._scale, order="C")
