"""How alike two frames are, wherever the stage stood and however bright the lamp was."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ....grid import Array
from ...spectral.filters import low_pass
from ..prepared import PreparedSeries
from ..scan import CHECKED_FRAMES
from .correlation import best_whole_shift, room_for_shifts

PICTURE_DENSITY = 2.5  # Points for each mode. With these, what is left of a shift is linear.
PICTURE_SAMPLES = 2**16  # Of a larger picture, the part that changes most is enough.
LEAST_SLOPE = 0.01  # Along stripes, where the slope is below this share, no shift shows.


class Change(NamedTuple):
    """The change from one frame to another, in mean squares beyond the noise.

    Attributes:
        whole: All of it.
        level: That of the mean of φ.
        pattern: What is left once the means and the contrasts are made equal.
        aligned: What is left of that after the best shift.
        pixels: The length of that shift.
        mismatch: One less the correlation after the shift, with the noise.
    """

    whole: float
    level: float
    pattern: float
    aligned: float
    pixels: float
    mismatch: float


class Pictures:
    """A series on the coarsest grid that shows its pattern, in units of its spread.

    Attributes:
        noise: The mean square of the noise in the difference of two pictures.
    """

    def __init__(self, data: PreparedSeries) -> None:
        band, grid, spread = data.scales.core_band, data.grid, data.scales.spread
        basis = data.basis.up_to(band, PICTURE_DENSITY)
        gains = low_pass(basis.squared_wavenumbers, band) / spread
        passed = low_pass(grid.shells.wavenumbers**2, band) ** 2
        self.noise = 2 * float(data.noise.power @ passed) / spread**2
        self._pixels = np.divide(grid.outside.shape, basis.grid_shape)
        steps = zip(basis.grid_shape, self._pixels, strict=True)
        inside = ~grid.outside[np.ix_(*(((np.arange(n) + 0.5) * h).astype(int) for n, h in steps))]

        def whole(index: int) -> Array:
            return basis.synthesise(gains * basis.adopt(data.coefficients(index)))

        part = _liveliest_part(inside * (whole(len(data) - 1) - whole(0)) ** 2)
        self._picture = lru_cache(CHECKED_FRAMES)(lambda index: whole(index)[part].copy())
        self._inside = inside[part]
        sides = zip(basis.axes, self._inside.shape, strict=True)
        periodic = [axis.periodic and size == axis.size for axis, size in sides]
        self._size = room_for_shifts(self._inside.shape, periodic)

    def change(self, first: int, second: int) -> Change:
        before, after = self._picture(first), self._picture(second)
        level = (after[self._inside].mean() - before[self._inside].mean()) ** 2
        before, after = (x - x[self._inside].mean() for x in (before, after))
        a, b = before[self._inside], after[self._inside]
        size = 2 * a.std() * b.std()
        shift = best_whole_shift(before, after, self._inside, self._size)
        mismatch, rest = self._fine_shift(before, after, shift)
        squares = level + np.mean((b - a) ** 2), size - 2 * np.mean(a * b), size * mismatch
        whole, pattern, aligned = (max(float(x) - self.noise, 0.0) for x in squares)
        pixels = float(np.linalg.norm((shift + rest) * self._pixels))
        return Change(whole, float(level), pattern, aligned, pixels, mismatch)

    def _fine_shift(self, before: Array, after: Array, shift: Array) -> tuple[float, Array]:
        """Return one less the correlation at the best shift near `shift`, and the way there."""
        axes = tuple(range(before.ndim))
        room = [(0, n - m) for n, m in zip(self._size, before.shape, strict=True)]

        def moved(field: Array) -> Array:
            return np.roll(np.pad(field, room), -shift, axes)[tuple(map(slice, before.shape))]

        def with_slopes(field: Array) -> list[Array]:
            return [field, *(np.gradient(field, axis=axis) for axis in axes)]

        common = self._inside & moved(self._inside)
        a = np.array([field[common] for field in with_slopes(before)])
        b = np.array([moved(field)[common] for field in with_slopes(after)])
        if not (a[0].std() > 0 and b[0].std() > 0):
            return 1.0, np.zeros(len(axes))
        a, b = ((x - x.mean(axis=1, keepdims=True)) / x[0].std() for x in (a, b))
        slopes, difference = (a[1:] + b[1:]).T / 2, a[0] - b[0]
        rest = np.linalg.lstsq(slopes, difference, rcond=LEAST_SLOPE)[0].clip(-1, 1)
        return float(np.mean((difference - slopes @ rest) ** 2) / 2), rest


def _liveliest_part(motion: Array) -> tuple[slice, ...]:
    """Return the box of about `PICTURE_SAMPLES` that holds the most `motion`."""
    sides = np.array(motion.shape)
    while sides.prod() > PICTURE_SAMPLES and motion.any():
        sides[sides.argmax()] -= sides.max() // 8
    sums = ndimage.uniform_filter(motion, sides.tolist(), mode="constant")
    middle = np.unravel_index(sums.argmax(), motion.shape)
    starts = np.clip(middle - sides // 2, 0, motion.shape - sides)
    return tuple(map(slice, starts, starts + sides))
