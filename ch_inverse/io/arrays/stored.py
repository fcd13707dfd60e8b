"""An array in a file, of which parts are read on demand."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...files.limits import check_bytes, check_frames
from ...frames import Frames
from ...grid import Array
from ..cache import cached_blocks
from ..recording import real

type Index = tuple[slice, ...]

_BLOCK_BYTES = 2**26  # Read at once where time is not the outer axis, so as to pass over it seldom.


@dataclass(frozen=True)
class Stored:
    """An array in a file.

    Attributes:
        read: Returns the part under one slice for each axis.
        names: For each axis, "t", "x", "y" or "z" if the file says which it is, else "".
        steps: For each axis, the distance between its samples if the file says it, else None.
        outer: The axis along which one slice can be read without touching the others, if any.
        slow: Reading decodes, so that frames are worth keeping.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], ArrayLike]
    names: tuple[str, ...] = ()
    steps: tuple[float | None, ...] = ()
    outer: int | Literal["any"] | None = 0
    slow: bool = False

    @staticmethod
    def of(values: ArrayLike) -> "Stored":
        array = np.asarray(values)
        return Stored(array.shape, array.dtype, array.__getitem__, outer="any")

    @staticmethod
    def stack(names: Sequence[str], frames: Sequence["Stored"]) -> "Stored":
        """Return arrays of one frame each as one array, with time first."""
        first = frames[0]

        def read(index: Index) -> Array:
            for name, frame in zip(names[index[0]], frames[index[0]], strict=True):
                if frame.shape != first.shape:
                    raise InputError(
                        f"The frames are unequal: {name} has shape {frame.shape}, and {names[0]} "
                        f"has {first.shape}. Crop them to one shape."
                    )
            return np.stack([frame.read(index[1:]) for frame in frames[index[0]]])

        labels = ("t", *(first.names or [""] * len(first.shape)))
        return Stored((len(frames), *first.shape), first.dtype, read, labels, slow=first.slow)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_axes(self) -> list[int]:
        return [axis for axis, size in enumerate(self.shape) if size > 1]

    @property
    def numeric(self) -> bool:
        return self.dtype.kind in "buifc" or self.dtype.names in (("real", "imag"), ("r", "i"))

    def whole(self) -> Array:
        check_bytes(self.size * self.dtype.itemsize)
        return real(self.read((slice(None),) * len(self.shape)))

    def line(self, axis: int) -> Array:
        """Return the values along one axis, at the start of the others."""
        check_frames((1, self.shape[axis]))
        index = tuple(slice(None if other == axis else 1) for other in range(len(self.shape)))
        return real(self.read(index)).ravel().astype(float)

    def frames(self, places: dict[str, int]) -> Frames:
        """Return the array as (time, x, y, z), given the axis that each letter names."""
        time = places.get("t")
        space = [places[letter] for letter in "xyz" if letter in places]
        shape = (1 if time is None else self.shape[time], *(self.shape[axis] for axis in space))
        check_frames(shape)
        order = space if time is None else [time, *space]

        def block(start: int, stop: int) -> Array:
            index = tuple(
                slice(start, stop) if axis == time else slice(None)
                for axis in range(len(self.shape))
            )
            values = np.moveaxis(real(self.read(index)), order, range(len(order)))
            return values.reshape(stop - start, *shape[1:])

        if time is not None and self.outer not in (time, "any"):
            return cached_blocks(shape, block, max(1, _BLOCK_BYTES // (8 * math.prod(shape[1:]))))
        if self.slow and time is not None:
            return cached_blocks(shape, block, 1)
        return Frames(shape, lambda index: block(index, index + 1)[0])
