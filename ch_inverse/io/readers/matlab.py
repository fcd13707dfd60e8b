"""MATLAB files: v5 to v7, which are read whole, and v7.3, which is HDF5 with axes reversed."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...files.guard import Unchanged
from ...files.limits import check_bytes
from ..arrays.named import from_arrays
from ..arrays.stored import Stored
from ..options import Options
from ..recording import Recording
from .hdf5 import stored

_LONGEST_WORD = 100  # Longer text cannot name a boundary or a centering, and is not read.


def read(path: Path, options: Options) -> Recording:
    arrays = _new(path) if h5py.is_hdf5(path) else _old(path)
    return from_arrays(arrays, options, habit="none")


def _old(path: Path) -> dict[str, Stored]:
    from scipy.io import loadmat, whosmat

    check_bytes(
        max(path.stat().st_size, sum(8 * math.prod(shape) for _, shape, _ in whosmat(path)))
    )
    arrays: dict[str, Stored] = {}

    def add(name: str, value: Any) -> None:
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.names and value.size == 1:
            for key in value.dtype.names:
                add(f"{name}/{key}", value[key].item())
        elif not value.dtype.hasobject:
            arrays[name] = Stored.of(value)
        elif value.size > 1 and all(isinstance(cell, np.ndarray) for cell in value.flat):
            arrays[name] = _cells(name, [Stored.of(cell) for cell in value.flat])

    for name, value in loadmat(path).items():
        if not name.startswith("__"):
            add(name, value)
    return arrays


def _new(path: Path) -> dict[str, Stored]:
    arrays: dict[str, Stored] = {}
    unchanged = Unchanged(path)

    def visit(name: str, item: Any) -> None:
        if name.startswith("#") or not isinstance(item, h5py.Dataset):
            return
        if item.attrs.get("MATLAB_class") in (b"char", "char"):
            if item.size < _LONGEST_WORD:
                arrays[name] = Stored.of("".join(map(chr, item[()].ravel())))
        elif h5py.check_ref_dtype(item.dtype):
            cells = [item.file[reference] for reference in item[()].ravel()]
            if len(cells) > 1 and all(isinstance(cell, h5py.Dataset) for cell in cells):
                arrays[name] = _cells(name, [_reversed(stored(path, c, unchanged)) for c in cells])
        elif "MATLAB_empty" not in item.attrs:
            arrays[name] = _reversed(stored(path, item, unchanged))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return arrays


def _cells(name: str, cells: list[Stored]) -> Stored:
    return Stored.stack([f"{name}{{{number}}}" for number in range(1, len(cells) + 1)], cells)


def _reversed(array: Stored) -> Stored:
    return replace(
        array,
        shape=array.shape[::-1],
        read=lambda index: np.asarray(array.read(index[::-1])).T,
        outer=len(array.shape) - 1 - array.outer if isinstance(array.outer, int) else None,
    )
