"""What TIFF, ND2, CZI and LIF share: stacks of planes with channels, positions and a scale."""

import itertools
import logging
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...errors import listed
from ...grid import Array
from ..arrays.colour import COLOURS, one_channel
from ..arrays.stored import Index, Stored
from ..options import Options


class StatedStep(NamedTuple):
    """The distance between samples, its unit as written, and a note for when it is used."""

    size: float
    unit: object
    note: str = ""


@dataclass(frozen=True)
class Stack:
    """One image of a file, with all its axes.

    Attributes:
        axes: A letter for each: T, Z, Y and X; C for channels and S for a pixel's samples; P for
            stage positions; Q if the file does not say; and U for any other, such as wavelength.
        steps: By the letter of the axis.
        stamps: The time of each plane, or NaN. It broadcasts to the image, and has as many axes.
        channels: The names along C. Without that axis, the reader has chosen one of these.
        samples: The names along S. Further samples, such as alpha, are not read.
        depth: Z is sure to be an axis of space.
        bits: How many of an unsigned value are in use, if not all.
        lossy: The compression changed the values.
    """

    image: Stored
    axes: str
    steps: Mapping[str, StatedStep] = field(default_factory=dict)
    stamps: Array | None = None
    stamp_unit: object = "s"
    channels: Sequence[str] = ()
    samples: Sequence[str] = COLOURS
    depth: bool = True
    bits: int | None = None
    lossy: bool = False
    name: str = ""
    notes: tuple[str, ...] = ()

    def size(self, letter: str) -> int:
        return self.image.shape[self.axes.index(letter)] if letter in self.axes else 1

    def take(self, axis: int, place: int) -> "Stack":
        """Return the part at one place along an axis, without that axis."""
        whole, stamps = self.image, self.stamps

        def read(index: Index) -> Array:
            part = whole.read((*index[:axis], slice(place, place + 1), *index[axis:]))
            return np.squeeze(part, axis)

        image = replace(whole, shape=whole.shape[:axis] + whole.shape[axis + 1 :], read=read)
        if stamps is not None:
            stamps = stamps.take(place % stamps.shape[axis], axis)
        axes = self.axes[:axis] + self.axes[axis + 1 :]
        return replace(self, image=image, axes=axes, stamps=stamps)

    def positions(self, names: Sequence[str] = ()) -> list["Stack"]:
        """Return the stack at each stage position."""
        if "P" not in self.axes:
            return [self]
        stacks = [self.take(self.axes.index("P"), place) for place in range(self.size("P"))]
        if len(names) >= len(stacks):
            stacks = [replace(x, name=name) for x, name in zip(stacks, names, strict=False)]
        return [inner for stack in stacks for inner in stack.positions()]

    def squeezed(self) -> "Stack":
        """Return the stack without the axes of one sample, but for those of a picture."""
        stack = self
        for axis in reversed(range(len(self.axes))):
            if self.image.shape[axis] == 1 and self.axes[axis] not in "YX":
                stack = stack.take(axis, 0)
        return stack


def from_planes(
    outer: Sequence[int],
    inner: Sequence[int],
    dtype: DTypeLike,
    plane: Callable[[tuple[int, ...]], Array],
    slow: bool,
) -> Stored:
    """Return the array whose part at each place along the `outer` axes is `plane(place)`."""

    def read(index: Index) -> Array:
        ranges = [range(size)[part] for size, part in zip(outer, index, strict=False)]
        parts = [plane(at).reshape(inner)[index[len(outer) :]] for at in itertools.product(*ranges)]
        return np.array(parts).reshape(*map(len, ranges), *parts[0].shape)

    return Stored((*outer, *inner), np.dtype(dtype), read, slow=slow)


def channel_number(names: Sequence[str], count: int, options: Options) -> int:
    """Return the channel that --field chooses, counted from 0."""
    if tuple(names) == COLOURS:
        names = [name.title() for name in names]  # They are no colours of one pixel.
    if not (len(names) == len(set(names)) == count and all(names)):
        names = [str(number) for number in range(1, count + 1)]
    numbers = Stored.of(np.arange(count).reshape(-1, 1, 1))
    return int(one_channel(numbers, 0, names, Options(field=options.field)).whole().item())


def movies_among(names: Sequence[str], moving: Sequence[bool]) -> tuple[list[int], tuple[str, ...]]:
    """Return which of a file's images to read, and notes. Snapshots beside movies are no runs."""
    stills = [repr(name) for name, moves in zip(names, moving, strict=True) if not moves]
    if len(stills) in (0, len(names)):
        return list(range(len(names))), ()
    kept = [number for number, moves in enumerate(moving) if moves]
    return kept, (f"Left out the file's images of a single time: {listed(stills, 4)}.",)


@contextmanager
def hushed(library: str) -> Iterator[None]:
    """Keep a library's warnings and log from the user. The readers check the file themselves."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger(library)
    logger.addFilter(drop)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.removeFilter(drop)
