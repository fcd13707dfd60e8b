"""HDF5: one dataset for the whole series, or a numbered dataset or group for each frame."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ....errors import InputError
from ....files.guard import Unchanged
from ....files.numbering import check_even_numbers, naturally
from ....grid import Array
from ...arrays.named import SMALL_NAMES, TIME_NAMES, axis_name, from_arrays
from ...arrays.stored import Index, Stored
from ...options import Options
from ...recording import Recording
from .sources import check_sources as check_sources


def read(path: Path, options: Options) -> Recording:
    arrays = datasets(path)
    if any(name.startswith("Mesh/") and name.endswith("topology") for name in arrays):
        raise InputError("This holds the arrays of an XDMF file. Give the .xdmf beside it.")
    if options.field in arrays:
        return from_arrays(arrays, options)
    return from_arrays(_stack_numbered(arrays, options), options)


def datasets(path: Path) -> dict[str, Stored]:
    """Return every dataset, and the attributes that describe geometry or time."""
    arrays: dict[str, Stored] = {}
    unchanged = Unchanged(path)

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            arrays[name] = stored(path, item, unchanged)
        for key in item.attrs:
            if key.lower() in SMALL_NAMES:
                arrays.setdefault(f"{name}/{key}".lstrip("/"), Stored.of(item.attrs[key]))

    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
    return arrays


def stored(path: Path, dataset: h5py.Dataset, unchanged: Unchanged) -> Stored:
    """Return a dataset whose file is opened for each read, so that no lock is held."""
    name = dataset.name

    def part(index: Index) -> Array:
        unchanged.check()
        with h5py.File(path, "r") as file:
            return file[name][index]

    chunks = dataset.chunks or (1,)
    labelled = "DIMENSION_LABELS" in dataset.attrs
    return Stored(
        dataset.shape,
        dataset.dtype,
        part,
        names=tuple(axis_name(axis.label) for axis in dataset.dims) if labelled else (),
        outer=chunks.index(1) if 1 in chunks else None,
        slow=dataset.compression is not None,
    )


def _stack_numbered(arrays: dict[str, Stored], options: Options) -> dict[str, Stored]:
    """Replace phi_0, phi_1, … or step0/phi, step1/phi, … by one array named with a *."""
    families: dict[str, list[str]] = {}
    for name in arrays:
        families.setdefault(re.sub(r"\d+(\.\d+)?", "*", name), []).append(name)
    result: dict[str, Stored] = {}
    for family, names in families.items():
        if len(names) < 3:
            result |= {name: arrays[name] for name in names}
            continue
        names = naturally(names)
        first, last = arrays[names[0]], family.rpartition("/")[2].lower()
        if last in TIME_NAMES:
            result[family] = Stored.of([arrays[name].whole() for name in names])
        elif last in (*SMALL_NAMES, "x", "y", "z", "mask") or not first.long_axes:
            result[family] = first
        else:
            stack = Stored.stack(names, [arrays[name] for name in names])
            result[family] = _checked(stack, names) if options.dt else stack
    return result


def _checked(stack: Stored, names: list[str]) -> Stored:
    """Frames that are to be one interval apart must be numbered evenly, if they are read."""
    done: list[bool] = []

    def part(index: Index) -> Array:
        if not done:
            check_even_numbers(names)
            done.append(True)
        return np.asarray(stack.read(index))

    return replace(stack, read=part)
