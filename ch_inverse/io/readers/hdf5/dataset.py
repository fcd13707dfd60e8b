"""One HDF5 dataset as an array, with what its attributes say about its values and axes."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ....errors import InputError
from ....files.guard import Unchanged
from ....grid import Array, Mask
from ...arrays.named import axis_name
from ...arrays.neighbours import as_text, last_name
from ...arrays.stored import Gaps, Index, Stored
from ...recording import real
from . import regions
from .links import identity
from .regions import Slabs
from .sources import Storage, file_of, opened, raw_folder, survey


def stored(path: Path, dataset: h5py.Dataset, unchanged: Unchanged) -> Stored:
    """Return a dataset that `path` holds or links to. Each read opens it, so no lock is held."""
    return with_parts(path, dataset, unchanged)[0]


def with_parts(
    path: Path, dataset: h5py.Dataset, unchanged: Unchanged
) -> tuple[Stored, tuple[Path, ...]]:
    """Return a dataset as `stored` does, and the other files that hold its values."""
    try:
        storage = survey(dataset)
    except InputError as error:
        return Stored.unreadable(error), ()
    home, reference, shape = file_of(dataset), dataset.ref, dataset.shape
    raw = (dataset.name.encode(), os.fsencode(raw_folder(dataset))) if dataset.external else None
    checks = [unchanged] if home == path.absolute() else [unchanged, Unchanged(home)]
    sources = {source: Unchanged(source) for source in storage.parts}

    def part(index: Index) -> Array:
        for check in (*checks, *(sources[one] for one in _needed(storage, shape, index))):
            check.check()
        with opened(home) as file:
            if raw is None:
                return file[reference][index]
            access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
            access.set_efile_prefix(raw[1])
            return h5py.Dataset(h5py.h5d.open(file.id, raw[0], dapl=access))[index]

    chunks = dataset.chunks or (1,)
    attributes = {key.lower(): key for key in dataset.attrs if isinstance(key, str)}
    units = [attribute(dataset, attributes[key]) for key in ("units", "unit") if key in attributes]
    array = Stored(
        shape,
        dataset.dtype,
        part,
        names=_axis_names(dataset)
        if {"dimension_labels", "dimension_list"} & {*attributes}
        else (),
        outer=chunks.index(1) if 1 in chunks else None,
        slow=dataset.compression is not None,
        unit=next((as_text(unit) for unit in units if unit is not None), ""),
        identity=frozenset([identity(dataset)]),
    )
    array = with_gaps(array, storage.slabs, dataset)
    return (_unpacked(array, dataset) if attributes else array), storage.parts


def attribute(item: h5py.HLObject, key: str) -> Any:
    """Return an attribute, or None if it is absent, empty or of a type that NumPy lacks."""
    if key not in item.attrs:
        return None
    try:
        value = item.attrs[key]
    except (OSError, TypeError):
        return None
    return None if isinstance(value, h5py.Empty) else value


def with_gaps(array: Stored, slabs: Slabs | None, dataset: h5py.Dataset) -> Stored:
    """Return the array with NaN outside the slabs that hold data."""
    if slabs is None:
        return array
    written = regions.volume(slabs)

    def part(index: Index) -> Array:
        values = array.read(index)
        inside = regions.covered(slabs, _ranges(array.shape, index))
        if inside.all() or not array.numeric:
            return values  # type: ignore[return-value]
        return np.where(inside, real(values), np.nan)

    def along(axis: int) -> Mask:
        lines = np.unique(slabs[slabs[..., 2].all(axis=1)][:, [axis]], axis=0)
        return regions.covered(lines, [range(array.shape[axis])])

    fill = float(dataset.fillvalue) if dataset.dtype.kind in "uif" else math.nan
    gaps = Gaps(written, along, fill) if written < array.size else None
    return replace(array, read=part, gaps=gaps)


def scales(dataset: h5py.Dataset) -> list[h5py.Dataset | None]:
    """Return the dataset that is attached to each axis as its coordinates, if any."""
    found: list[h5py.Dataset | None] = [None] * dataset.ndim
    attached = attribute(dataset, "DIMENSION_LIST")
    for axis, references in enumerate(() if attached is None else attached):
        with suppress(IndexError, KeyError, ValueError, TypeError):
            found[axis] = dataset.file[references[0]]
    return found


def _axis_names(dataset: h5py.Dataset) -> tuple[str, ...]:
    labels = attribute(dataset, "DIMENSION_LABELS")
    if np.shape(labels) != (dataset.ndim,):
        labels = [""] * dataset.ndim
    return tuple(
        axis_name(as_text(label)) or axis_name(last_name(getattr(scale, "name", None) or ""))
        for label, scale in zip(labels, scales(dataset), strict=True)
    )


def _ranges(shape: Sequence[int], index: Index) -> list[range]:
    return [range(size)[part] for size, part in zip(shape, index, strict=True)]


def _needed(storage: Storage, shape: Sequence[int], index: Index) -> set[Path]:
    if storage.slabs is None or not storage.files:
        return set(storage.parts)
    ranges = _ranges(shape, index)
    near = regions.touching(storage.slabs, [r.start for r in ranges], [r.stop for r in ranges])
    return {path for number in np.flatnonzero(near) for path in storage.files[number]}


def _unpacked(array: Stored, dataset: h5py.Dataset) -> Stored:
    """Heed the attributes by which NetCDF packs values and marks missing ones."""

    def numbers(*keys: str) -> list[Any]:
        values = [np.ravel(attribute(dataset, key)) for key in keys]
        return [number for one in values if one.dtype.kind in "uif" for number in one]

    scale, offset = numbers("scale_factor"), numbers("add_offset")
    missing = numbers("_FillValue", "missing_value")
    if array.dtype.kind not in "uif" or not (scale or offset or missing):
        return array
    gain, zero = float(scale[0]) if scale else 1.0, float(offset[0]) if offset else 0.0
    if array.dtype.kind == "f":
        with np.errstate(over="ignore"):
            missing = list(np.array(missing).astype(array.dtype))

    def part(index: Index) -> Array:
        values = np.asarray(array.read(index))
        return np.where(np.isin(values, missing), np.nan, zero + gain * values.astype(float))

    return replace(
        array,
        dtype=np.dtype(float) if scale or offset else array.dtype,
        read=part,
        gaps=array.gaps and replace(array.gaps, fill=zero + gain * array.gaps.fill),
    )
