"""Frames that are slow to decode are kept in a temporary file, so that memory does not grow."""

import math
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from ..frames import Frames
from ..grid import Array

type Blocks = Callable[[int, int], ArrayLike]

MAX_CACHE_BYTES = 2**33  # For one series in one process,
_DISK_PARTS = 4  # and no more than one such part of the free space, which other ranks need too.


def cached(frames: Frames) -> Frames:
    """Return the same frames, each decoded once."""
    return cached_blocks(frames.shape, lambda start, stop: [np.asarray(frames.read(start))], 1)


def cached_blocks(shape: tuple[int, ...], read: Blocks, size: int) -> Frames:
    """Return frames that `read(start, stop)` decodes, `size` at a time."""
    return Frames(shape, _Cache(shape, read, size).frame)


class _Cache:
    def __init__(self, shape: tuple[int, ...], read: Blocks, size: int) -> None:
        self.shape, self.read, self.size = shape, read, size
        self.file: IO[bytes] | None = None
        self.room = self.end = 0
        self.places: dict[int, tuple[int, np.dtype]] = {}

    def frame(self, index: int) -> Array:
        if self.file and index in self.places:
            offset, dtype = self.places[index]
            values = np.empty(math.prod(self.shape[1:]), dtype)
            self.file.seek(offset)
            self.file.readinto(values.data)  # type: ignore[attr-defined]
            return values.reshape(self.shape[1:])
        start = index - index % self.size
        block = np.asarray(self.read(start, min(start + self.size, self.shape[0])))
        with suppress(OSError):  # A full disk costs time alone.
            for number, values in enumerate(block, start):
                self._keep(number, values)
        return block[index - start]

    def _keep(self, index: int, values: Array) -> None:
        if self.file is None:
            self.room = min(
                MAX_CACHE_BYTES, shutil.disk_usage(tempfile.gettempdir()).free // _DISK_PARTS
            )
            self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self.file.close)
        if index in self.places or self.end + values.nbytes > self.room:
            return
        if os.pwrite(self.file.fileno(), values.tobytes(), self.end) == values.nbytes:
            self.places[index] = (self.end, values.dtype)
            self.end += values.nbytes
