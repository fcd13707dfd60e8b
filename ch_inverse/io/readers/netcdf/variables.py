"""The variables of a NetCDF file as arrays. The names of dimensions say which axis is which."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import ArrayLike

from ....files.guard import Unchanged, not_read
from ...arrays.named import SMALL_NAMES, axis_name, from_arrays
from ...arrays.neighbours import as_text
from ...arrays.numbered import stack_numbered
from ...arrays.stored import Index, Stored
from ...options import Options
from ...recording import Recording
from .classic import check_size


def read_variables(path: Path, options: Options) -> Recording:
    arrays: dict[str, Stored] = {}
    unchanged = Unchanged(path)
    with ExitStack() as stack:
        file, as_hdf5 = stack.enter_context(open_whole(path)), None
        if file.disk_format == "HDF5":
            from ..hdf5.sources import opened

            as_hdf5 = stack.enter_context(opened(path))
        for group in _groups(file):
            for key, variable in group.variables.items():
                is_axis = variable.dimensions == (key,) and axis_name(key)
                name, place = f"{group.path}/{is_axis or key}", f"{group.path}/{key}".lstrip("/")
                array = _stored(path, place, variable, unchanged)
                if as_hdf5 is not None:
                    array = _as_written(array, as_hdf5.get(place))
                arrays[name.lstrip("/")] = array
            for key in group.ncattrs():
                if key.lower() in SMALL_NAMES:
                    name = f"{group.path}/{key}".lstrip("/")
                    arrays.setdefault(name, Stored.of(group.getncattr(key)))
    return from_arrays(stack_numbered(arrays, options), options)


def open_whole(path: Path) -> netCDF4.Dataset:
    """Open a file that is not truncated."""
    check_size(path)
    with warnings.catch_warnings(action="ignore"):  # Of variables whose type it passes over.
        return netCDF4.Dataset(path)


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for child in group.groups.values():
        yield from _groups(child)


def _stored(path: Path, name: str, variable: Any, unchanged: Unchanged) -> Stored:
    attributes = set(variable.ncattrs())
    scaled = bool(attributes & {"scale_factor", "add_offset"})
    dtype = np.dtype(float if scaled else variable.dtype)
    # Without this, the brightest level of an image would count as the default fill value.
    unmasked = dtype.kind == "u" and not attributes & {"_FillValue", "missing_value"}
    units = sorted(key for key in attributes if key.lower() in ("unit", "units"))

    def part(index: Index) -> ArrayLike:
        unchanged.check()
        with warnings.catch_warnings(action="ignore"), netCDF4.Dataset(path) as file:
            opened = file[f"/{name}"]
            opened.set_auto_mask(not unmasked)
            return opened[index or ...]

    array = Stored(
        variable.shape,
        dtype,
        part,
        tuple(map(axis_name, variable.dimensions)),
        slow=True,
        unit=as_text(variable.getncattr(units[-1])) if units else "",
    )
    chunks = variable.chunking()
    if isinstance(chunks, list):
        return replace(array, outer=chunks.index(1) if 1 in chunks else None)
    return array


def _as_written(array: Stored, dataset: Any) -> Stored:
    """Heed what only HDF5 tells of a variable: the chunks that it has, and their filters."""
    from ..hdf5 import regions
    from ..hdf5.dataset import with_gaps
    from ..hdf5.sources import filters

    if not array.shape or len(getattr(dataset, "shape", ())) != len(array.shape):
        return array
    slabs, used = regions.written(dataset), ", ".join(filters(dataset).values())
    if slabs is None and dataset.shape != array.shape:  # Another variable has more records.
        slabs = regions.boxes([[0] * dataset.ndim], dataset.shape)

    def part(index: Index) -> ArrayLike:
        try:
            return array.read(index)
        except RuntimeError as error:
            if "undefined filter" not in str(error):
                raise
            raise not_read(
                f"values that need a compression filter that is not installed ({used})",
                "Save it with deflate, as `nccopy -d 4` does where the filter is installed.",
            ) from None

    return with_gaps(replace(array, read=part), slabs, dataset)
