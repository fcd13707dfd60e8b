"""Where a dataset's values are: in its own chunks, in other datasets, or in raw files.

HDF5 passes over a source that it cannot find, and over the end of a raw file that is too short.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import h5py
import numpy as np

from ....errors import InputError
from ....files.guard import not_read, truncated
from ....files.limits import check_frames
from . import regions
from .regions import Slabs

_DEEPEST = 8  # Virtual datasets that draw on each other more deeply than this form a circle.
_FILTERS = {4: "SZIP", 307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "Bitshuffle"}
_FILTERS |= {32013: "ZFP", 32015: "Zstandard", 32026: "Blosc2"}


@dataclass(frozen=True)
class Storage:
    """Where a dataset's values are.

    Attributes:
        slabs: The parts that hold data, or None if all do.
        files: The other files that hold them. For a virtual dataset, those of each slab.
    """

    slabs: Slabs | None = None
    files: tuple[tuple[Path, ...], ...] = ()

    @property
    def parts(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(path for paths in self.files for path in paths))


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open a file, or say why HDF5 does not."""
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        if sizes := re.search(r"truncated file: eof = (\d+).*stored_eof = (\d+)", str(error)):
            raise truncated(f"{path.name} ends before byte {int(sizes[2]):,}") from None
        if re.search("unable to lock|already open for", str(error)):
            raise InputError(
                f"{path.name} is open in a program that writes it, or was not closed by one. "
                "Close it there, or read a copy; `h5clear -s` mends a file that was left open."
            ) from None
        raise
    with file:
        yield file


def file_of(item: h5py.HLObject) -> Path:
    """Return the file that holds an object. `item.file` would take many times as long."""
    return Path(os.fsdecode(h5py.h5f.get_name(item.id))).absolute()


def check_sources(dataset: h5py.Dataset) -> tuple[Path, ...]:
    """Refuse a dataset unless all its values can be read. Return the other files that hold them."""
    storage = survey(dataset)
    if storage.slabs is not None and regions.volume(storage.slabs) < math.prod(dataset.shape):
        raise InputError(
            f"A part of the dataset {dataset.name} in {file_of(dataset).name} was never "
            f"{'mapped to a source' if dataset.is_virtual else 'written'}, so it holds no values "
            "there. Let the run finish, or export the data again."
        )
    return storage.parts


def survey(dataset: h5py.Dataset, depth: int = 0) -> Storage:
    """Return where a dataset's values are. Refuse it if a source or a filter is missing."""
    if not dataset.shape or 0 in dataset.shape:
        return Storage()
    if dataset.is_virtual:
        return _virtual(dataset, depth)
    if dataset.external:
        return Storage(files=(tuple(_raw_files(dataset)),))
    _check_filters(dataset)
    return Storage(regions.written(dataset))


def located(name: str, item: h5py.HLObject, variable: str) -> Path | None:
    """Find a file that `item` names as HDF5 does, which heeds the prefixes in a `variable`."""
    given, own = Path(name), file_of(item)
    prefixes = os.environ.get(variable, "").replace("${ORIGIN}", str(own.parent))
    folders = [Path(prefix) for prefix in prefixes.split(os.pathsep) if prefix]
    folders += [own.parent, Path(), own.resolve().parent]
    short = given.name if given.is_absolute() else given
    places = [given] * given.is_absolute() + [folder / short for folder in folders]
    return next((place.absolute() for place in places if place.is_file()), None)


def raw_folder(dataset: h5py.Dataset) -> Path:
    """Return the folder that the names of a dataset's raw files start from."""
    beside = file_of(dataset).parent
    if prefix := os.environ.get("HDF5_EXTFILE_PREFIX"):
        return Path(prefix.replace("${ORIGIN}", str(beside)))
    name = dataset.external[0][0]
    return Path.cwd() if Path(name).is_file() and not (beside / name).is_file() else beside


def filters(dataset: h5py.Dataset) -> dict[int, str]:
    """Return the number and name of each filter that a dataset's chunks passed through."""
    plan = dataset.id.get_create_plist()
    found = map(plan.get_filter, range(plan.get_nfilters()))
    return {
        code: _FILTERS.get(code) or name.decode(errors="replace").partition(";")[0] or str(code)
        for code, _, _, name in found
    }


def _check_filters(dataset: h5py.Dataset) -> None:
    for code, name in filters(dataset).items():
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")  # It registers its filters.
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"The dataset {dataset.name} is compressed with the filter {name}, which is not "
                "installed. `pip install hdf5plugin` brings the common ones; or save the file with "
                "gzip, as `h5repack -f GZIP=4` does where the filter is installed."
            )


def _raw_files(dataset: h5py.Dataset) -> Iterator[Path]:
    left, folder = math.prod(dataset.shape) * dataset.dtype.itemsize, raw_folder(dataset)
    for name, offset, size in dataset.external:
        if not left:
            return
        if not (path := folder / name).is_file():
            raise _lacks(dataset, f"the file {name}")
        used = min(size, left)
        if (there := path.stat().st_size) < offset + used:
            raise truncated(
                f"{dataset.name} needs {offset + used:,} bytes of {name}, not {there:,}"
            )
        left -= used
        yield path


def _virtual(dataset: h5py.Dataset, depth: int) -> Storage:
    if depth > _DEEPEST:
        raise not_read(
            f"virtual datasets that are nested over {_DEEPEST} deep or in a circle",
            "Save the values in an ordinary dataset.",
        )
    slabs, files = [regions.boxes([], dataset.shape)], []
    for target, file_name, name, space in _mappings(dataset):
        own = file_of(dataset)
        path = own if file_name == "." else located(file_name, dataset, "HDF5_VDS_PREFIX")
        if path is None:
            raise _lacks(dataset, f"the file {file_name}")
        if not h5py.is_hdf5(path):
            raise InputError(f"{path}, a source of {dataset.name}, is no HDF5 file. Copy it again.")
        with opened(path) as file:
            if not isinstance(source := file.get(name), h5py.Dataset) or source.shape is None:
                raise _lacks(dataset, f"the dataset {name} in {path.name}")
            storage = survey(source, depth + 1)
            taken = regions.ended(regions.selected(space, source.shape), source.shape)
            for axis in np.flatnonzero(target[0, :, 2] == regions.ENDLESS):
                target[0, axis, 2] = 1  # An unlimited mapping goes as far as its source does.
                target[0, axis, 2] = regions.volume(taken) // regions.volume(target)
            if regions.volume(taken) < regions.volume(target) or not _holds(source, storage, taken):
                raise _lacks(dataset, f"a part of the dataset {name} in {path.name}")
        slabs.append(target)
        files += [(path,) * (path != own) + storage.parts] * len(target)
    return Storage(np.concatenate(slabs), tuple(files))


def _mappings(dataset: h5py.Dataset) -> Iterator[tuple[Slabs, str, str, h5py.h5s.SpaceID]]:
    """Yield each part, with its source's file, name and selection. %b numbers a row of sources."""
    for space, *names, taken in dataset.virtual_sources():
        target = regions.selected(space, dataset.shape)
        endless = np.flatnonzero(target[:1, :, 2] == regions.ENDLESS)
        if not len(endless) or "%b" not in "".join(names).replace("%%", ""):
            if len(target):
                yield target, names[0].replace("%%", "%"), names[1].replace("%%", "%"), taken
            continue
        start, stride, count, block = regions.ended(target, dataset.shape)[0, endless[0]]
        check_frames([count])
        for number in range(count):
            part = target.copy()
            part[0, endless[0]] = start + number * stride, stride, 1, block
            file_name, name = (
                "%".join(piece.replace("%b", str(number)) for piece in text.split("%%"))
                for text in names
            )
            yield part, file_name, name, taken


def _holds(source: h5py.Dataset, storage: Storage, taken: Slabs) -> bool:
    """Whether a source has values all over the box round what is taken from it."""
    if not regions.volume(taken) or not source.shape:
        return True
    low, high = taken[..., 0].min(axis=0), regions.stops(taken).max(axis=0)
    if (high > source.shape).any() or storage.slabs is None:
        return bool((high <= source.shape).all())
    if regions.volume(storage.slabs) >= math.prod(source.shape):
        return True
    near = storage.slabs[regions.touching(storage.slabs, low, high)]
    near = near[(near[..., 1] == near[..., 3]).all(axis=1)]
    starts = np.maximum(near[..., 0], low)
    inside = regions.boxes(starts, np.minimum(regions.stops(near), high) - starts)
    return regions.volume(inside) >= math.prod((high - low).tolist())


def _lacks(dataset: h5py.Dataset, what: str) -> InputError:
    return InputError(
        f"The dataset {dataset.name} takes its values from {what}, which is missing. Put it beside "
        f"{file_of(dataset).name}, or export the data again."
    )
