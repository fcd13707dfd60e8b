"""HDF5: one dataset for the whole series, or a numbered dataset or group for each frame."""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from ....errors import InputError
from ....files.guard import Unchanged, not_read
from ....files.limits import MAX_FRAMES
from ...arrays.named import SMALL_NAMES, from_arrays
from ...arrays.neighbours import as_text
from ...arrays.numbered import stack_numbered
from ...arrays.stored import Stored
from ...options import Options
from ...recording import Recording
from .dataset import attribute, scales, stored, with_parts
from .links import Walk
from .sources import filters, opened

_NETCDF_MARKS = {"_NCProperties", "_nc3_strict", "_Netcdf4Dimid"}
_NETCDF_FILTERS = {1, 2, 3, 4, 307, 32001, 32015}  # Those that NetCDF's library writes.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


@dataclass(frozen=True)
class Contents:
    """Every dataset, and the attributes that describe geometry or time.

    Attributes:
        netcdf: The file is NetCDF-4, and uses nothing that NetCDF's library would misread.
    """

    arrays: dict[str, Stored]
    parts: tuple[Path, ...]
    netcdf: bool


def read_datasets(found: Contents, options: Options) -> Recording:
    if any(name.startswith("Mesh/") and name.endswith("topology") for name in found.arrays):
        raise InputError("This holds the arrays of an XDMF file. Give the .xdmf beside it.")
    return replace(from_arrays(stack_numbered(found.arrays, options), options), parts=found.parts)


def contents(path: Path, file: h5py.File) -> Contents:
    arrays: dict[str, Stored] = {}
    parts: list[Path] = []
    own: list[str] = []
    unchanged, walk = Unchanged(path), Walk(file)
    marked = beyond_netcdf = False
    for name, item in walk:
        if isinstance(item, InputError):
            arrays[name] = Stored.unreadable(item)
            continue
        keys = [key for key in item.attrs if isinstance(key, str)]
        marked |= not _NETCDF_MARKS.isdisjoint(keys)
        for key in keys:
            if key.lower() in SMALL_NAMES and (value := attribute(item, key)) is not None:
                arrays.setdefault(f"{name}/{key}".lstrip("/"), Stored.of(value))
        if isinstance(item, h5py.Dataset) and item.shape is not None and not _is_bare(item):
            arrays[name], sources = with_parts(path, item, unchanged)
            parts += sources
            own += [name] * (item.ndim > 1 and not sources and item.id.fileno == file.id.fileno)
            beyond_netcdf |= (marked or "DIMENSION_LIST" in keys) and _is_beyond_netcdf(item)
            if "DIMENSION_LIST" in keys and item.ndim > 1:
                for letter, scale in zip(arrays[name].names, scales(item), strict=False):
                    if letter and isinstance(scale, h5py.Dataset) and not _is_bare(scale):
                        arrays[f"{name}/{letter}"] = stored(path, scale, unchanged)
            if "element_size_um" in keys:
                arrays |= _with_element_size(name, arrays[name], item)
    arrays |= _under_aliases(arrays, walk.aliases)
    linked = [one for one in walk.files if not _is_sibling(one, own)]
    others = [one for one in dict.fromkeys([*linked, *parts]) if not one.samefile(path)]
    return Contents(arrays, tuple(others), marked and not (beyond_netcdf or walk.linked))


def _is_sibling(linked: Path, own: list[str]) -> bool:
    """Whether a linked file has arrays of its own by these names: a run that shares its grid."""
    with suppress(InputError, OSError, KeyError), opened(linked) as file:
        return any(isinstance(file.get(name, getlink=True), h5py.HardLink) for name in own)
    return False


def _is_beyond_netcdf(dataset: h5py.Dataset) -> bool:
    elsewhere = dataset.is_virtual or dataset.external
    return bool(
        elsewhere or dataset.dtype.kind in "bc" or filters(dataset).keys() - _NETCDF_FILTERS
    )


def _is_bare(dataset: h5py.Dataset) -> bool:
    return as_text(attribute(dataset, "NAME")).startswith(_BARE_DIMENSION)


def _with_element_size(name: str, array: Stored, dataset: h5py.Dataset) -> dict[str, Stored]:
    """ImageJ's HDF5 plugin gives the pixel size along z, y and x, which are the last axes."""
    sizes = np.ravel(attribute(dataset, "element_size_um"))
    axes = array.long_axes
    if sizes.dtype.kind not in "uif" or len(sizes) not in (2, 3) or len(axes) < 2:
        return {}
    names = [{axes[-1]: "x", axes[-2]: "y"}.get(axis, "") for axis in range(len(array.shape))]
    return {name: replace(array, names=array.names or tuple(names))} | {
        f"{name}/d{letter}": replace(Stored.of(size), unit="µm")
        for letter, size in zip("xyz", sizes[::-1], strict=False)
    }


def _under_aliases(arrays: dict[str, Stored], aliases: dict[str, str]) -> dict[str, Stored]:
    """Return a group's arrays under its further names too, but for a link back to an ancestor."""
    names = sorted(arrays)
    spans = {
        alias: range(
            bisect_left(names, f"{first}/"), bisect_left(names, f"{first}0")
        )  # 0 follows /
        for alias, first in aliases.items()
        if first and not alias.startswith(f"{first}/")
    }
    if sum(map(len, spans.values())) > MAX_FRAMES:
        raise not_read(
            f"links that give its arrays over {MAX_FRAMES:,} further names",
            "Copy the field and its times to a file of their own.",
        )
    return {
        alias + names[number].removeprefix(aliases[alias]): arrays[names[number]]
        for alias, span in spans.items()
        for number in span
    }
