"""NumPy's .npy: one array, of which a frame at a time is mapped into memory."""

import io
import math
import warnings
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ...errors import InputError
from ...files.guard import Unchanged, not_read, truncated
from ...grid import Array
from ..arrays.named import from_array
from ..arrays.stored import Index, Stored
from ..options import Options
from ..recording import Recording

_LONGEST_HEADER = 10_000  # NumPy's own limit, which it applies only after reading the header.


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
    shape, fortran, dtype = _header(stream, size)
    header = stream.tell()
    needed = header + math.prod(shape) * dtype.itemsize
    if size < needed and not dtype.hasobject:
        raise truncated(f"an array of shape {shape} needs {needed:,} bytes, and there are {size:,}")

    def part(index: Index) -> Array:
        if dtype.hasobject:
            raise pickled("An array")
        file, start = locate()
        mapped = np.memmap(file, dtype, "r", start + header, shape, "F" if fortran else "C")
        return np.array(mapped[index])

    return Stored(shape, dtype, part, outer=len(shape) - 1 if fortran else 0)


def _header(stream: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, np.dtype]:
    magic = stream.read(npy.MAGIC_LEN)
    if not npy.MAGIC_PREFIX.startswith(magic[: len(npy.MAGIC_PREFIX)]):
        if magic.startswith(b"PK"):
            raise InputError("This is an archive of arrays. Give it the suffix .npz.")
        raise InputError("This does not start as a NumPy array does. Save it with numpy.save.")
    old = magic.endswith(b"\x01\x00")
    count = stream.read(2 if old else 4)
    length = int.from_bytes(count, "little")
    if stream.tell() + max(length, 1) > size:
        raise truncated("it ends within the header of an array")
    if length > _LONGEST_HEADER:
        raise not_read(f"an array with a header of {length:,} bytes", "Save plain numbers.")
    read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):  # Of a header that Python 2 wrote.
        return read_header(io.BytesIO(count + stream.read(length)))
