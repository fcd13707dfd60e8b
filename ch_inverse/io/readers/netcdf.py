"""NetCDF, classic and 4. The names of dimensions say which axis is which."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...files.guard import Unchanged
from ..arrays.named import SMALL_NAMES, axis_name, from_arrays
from ..arrays.stored import Index, Stored
from ..options import Options
from ..recording import Recording


def read(path: Path, options: Options) -> Recording:
    arrays: dict[str, Stored] = {}
    unchanged = Unchanged(path)
    with open_whole(path) as file:
        for group in _groups(file):
            for key, variable in group.variables.items():
                is_axis = variable.dimensions == (key,) and axis_name(key)
                name = f"{group.path}/{is_axis or key}".lstrip("/")
                arrays[name] = _stored(path, f"{group.path}/{key}", variable, unchanged)
            for key in group.ncattrs():
                if key.lower() in SMALL_NAMES:
                    name = f"{group.path}/{key}".lstrip("/")
                    arrays.setdefault(name, Stored.of(group.getncattr(key)))
    return from_arrays(arrays, options)


def open_whole(path: Path) -> netCDF4.Dataset:
    """Open a file that is not truncated. The library reads a classic file's lost end as zeros."""
    file = netCDF4.Dataset(path)
    if file.disk_format == "NETCDF3" and not _is_whole(path, file):
        file.close()
        raise InputError("The file is truncated. Copy or export it again.")
    return file


def _is_whole(path: Path, file: netCDF4.Dataset) -> bool:
    """From memory, unlike from disk, the library refuses to read beyond the end."""
    sizes = [variable.size * variable.dtype.itemsize for variable in file.variables.values()]
    if path.stat().st_size < sum(sizes):
        return False
    try:
        with netCDF4.Dataset("mapped", memory=np.memmap(path, mode="r")) as mapped:  # type: ignore[arg-type]
            for variable in mapped.variables.values():
                if variable.size:
                    variable[(-1,) * variable.ndim]
    except RuntimeError:
        return False
    except OSError:  # The header of a very small file is read ahead, beyond its end.
        pass
    return True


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

    def part(index: Index) -> ArrayLike:
        unchanged.check()
        with netCDF4.Dataset(path) as file:
            opened = file["/" + name.lstrip("/")]
            opened.set_auto_mask(not unmasked)
            return opened[index or ...]

    array = Stored(
        variable.shape, dtype, part, tuple(map(axis_name, variable.dimensions)), slow=True
    )
    chunks = variable.chunking()
    if isinstance(chunks, list):
        return replace(array, outer=chunks.index(1) if 1 in chunks else None)
    return array
