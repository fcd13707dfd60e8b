"""NumPy's .npy: one array, of which a frame at a time is mapped into memory."""

import math
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ...errors import InputError
from ...files.guard import Unchanged
from ...grid import Array
from ..arrays.named import from_array
from ..arrays.stored import Index, Stored
from ..options import Options
from ..recording import Recording


class Handle:
    """A file that stays open for as long as its frames may be read."""

    def __init__(self, path: Path) -> None:
        self.file = path.open("rb")
        weakref.finalize(self, self.file.close)
        self._unchanged = Unchanged(self.file.fileno())

    def checked(self) -> IO[bytes]:
        self._unchanged.check()
        return self.file


def read(path: Path, options: Options) -> Recording:
    handle = Handle(path)
    array = stored(handle.file, path.stat().st_size, lambda: (handle.checked(), 0))
    if array.dtype.hasobject:
        raise pickled("The array")
    return from_array(array, options)


def pickled(what: str) -> InputError:
    return InputError(
        f"{what} holds Python objects, which are never loaded. Frames of unequal shape are saved "
        "that way: crop them to one shape, and save one array of numbers."
    )


def stored(stream: IO[bytes], size: int, locate: Callable[[], tuple[IO[bytes], int]]) -> Stored:
    """Return the array whose header `stream` holds. `locate` gives its file and place there."""
    old = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    header = stream.tell()
    needed = header + math.prod(shape) * dtype.itemsize
    if size < needed and not dtype.hasobject:
        raise InputError(
            f"The file is truncated: an array of shape {shape} needs {needed:,} bytes, and there "
            f"are {size:,}. Copy or export it again."
        )

    def part(index: Index) -> Array:
        if dtype.hasobject:
            raise pickled("An array")
        file, start = locate()
        mapped = np.memmap(file, dtype, "r", start + header, shape, "F" if fortran else "C")
        return np.array(mapped[index])

    return Stored(shape, dtype, part, outer=len(shape) - 1 if fortran else 0)
