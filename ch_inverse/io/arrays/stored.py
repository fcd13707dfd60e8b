"""An array in a file, of which parts are read on demand."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...files.limits import check_bytes, check_frames
from ...frames import Frames
from ...grid import Array, Mask
from ..cache import cached_blocks
from ..recording import real

type Index = tuple[slice, ...]

_BLOCK_BYTES = 2**26  # Read at once where time is not the outer axis, so as to pass over it seldom.


@dataclass(frozen=True)
class Gaps:
    """What is known of an array of which a part was never written, and is read as NaN.

    Attributes:
        written: The number of samples that were.
        along: Returns, for each index along an axis, whether anything was written there.
        fill: What a sample reads as that was never written, though its chunk was.
    """

    written: int
    along: Callable[[int], Mask]
    fill: float = math.nan


@dataclass(frozen=True)
class Stored:
    """An array in a file.

    Attributes:
        read: Returns the part under one slice for each axis.
        names: For each axis, "t", "x", "y" or "z" if the file says which it is, else "".
        steps: For each axis, the distance between its samples if the file says it, else None.
        outer: The axis along which one slice can be read without touching the others, if any.
        slow: Reading decodes, so that frames are worth keeping.
        unit: As the file writes it.
        identity: Which of the file's objects it is made of, where one may have several names.
        fault: Why it cannot be read. That is an error only if it is needed.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], ArrayLike]
    names: tuple[str, ...] = ()
    steps: tuple[float | None, ...] = ()
    outer: int | Literal["any"] | None = 0
    slow: bool = False
    unit: str = ""
    identity: frozenset[Hashable] = frozenset()
    gaps: Gaps | None = None
    fault: str = ""

    @staticmethod
    def of(values: ArrayLike) -> "Stored":
        array = np.asarray(values)
        return Stored(array.shape, array.dtype, array.__getitem__, outer="any")

    @staticmethod
    def unreadable(fault: object) -> "Stored":
        """Return a stand-in for something that may be an array of any shape."""

        def read(index: Index) -> Array:
            raise InputError(str(fault))

        return Stored((2, 2), np.dtype(float), read, fault=str(fault))

    @staticmethod
    def stack(names: Sequence[str], frames: Sequence["Stored"]) -> "Stored":
        """Return arrays of one frame each as one array, with time first."""
        first = frames[0]
        if fault := next((frame.fault for frame in frames if frame.fault), ""):
            return Stored.unreadable(fault)

        def read(index: Index) -> Array:
            for name, frame in zip(names[index[0]], frames[index[0]], strict=True):
                if frame.shape != first.shape:
                    raise InputError(
                        f"The frames are unequal: {name} has shape {frame.shape}, and {names[0]} "
                        f"has {first.shape}. Crop them to one shape."
                    )
            return np.stack([frame.read(index[1:]) for frame in frames[index[0]]])

        labels = ("t", *(first.names or [""] * len(first.shape)))
        dtypes = {frame.dtype for frame in frames}
        written = [frame.gaps.written if frame.gaps else first.size for frame in frames]
        gaps = Gaps(
            sum(written),
            lambda axis: np.ones(first.shape[axis - 1], bool) if axis else np.array(written) > 0,
        )
        return Stored(
            (len(frames), *first.shape),
            np.result_type(*dtypes) if all(one.kind in "buifc" for one in dtypes) else first.dtype,
            read,
            labels,
            slow=first.slow,
            identity=frozenset().union(*(frame.identity for frame in frames)),
            gaps=gaps if any(frame.gaps for frame in frames) else None,
        )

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
