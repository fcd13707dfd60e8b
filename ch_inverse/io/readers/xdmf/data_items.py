"""The array of a DataItem: in the XML, in HDF5 or in a raw file, whole or as a hyperslab."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from ....errors import InputError
from ....files.guard import Unchanged, not_read, reading
from ....files.limits import check_bytes
from ....grid import Array
from ...arrays.stored import Stored
from ..hdf5 import check_sources, stored
from ..hdf5.sources import opened
from .includes import XdmfDocument
from .markup import MAX_DEPTH, counts, endless, word

CONVERT = "Open it in ParaView, and save the data as a .pvd."

# NumPy's letter for each NumberType, and the bytes that it has unless Precision says otherwise.
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "uint": "u4"}
_FIXED_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2"}
_CODES = ("f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")
_ENDIANS = {"native": "=", "big": ">", "little": "<"}
_PLAIN = str.maketrans("dD;", "ee ")  # Fortran writes 1.5D-3.


def first_array(document: XdmfDocument, parent: Element) -> Array:
    if not (items := document.items(parent)):
        raise InputError(f"A {parent.tag} has no DataItem. Export the file again.")
    return array_of(document, items[0])


def array_of(document: XdmfDocument, item: Element, depth: int = 0) -> Array:
    """Return the values in the shape in which they are stored."""
    if _kind(item) != "hyperslab":
        return _taken(_array(document, item, whole=True), None)
    if depth > MAX_DEPTH:
        raise endless()
    if len(inner := document.items(item)) != 2:
        raise InputError("A HyperSlab needs two DataItems: a selection and an array. Correct it.")
    selection = _taken(_array(document, inner[0], whole=True), None).ravel()
    if _kind(inner[1]) == "hyperslab":
        return _slab(Stored.of(array_of(document, inner[1], depth + 1)), selection, inner[1])
    return _slab(_array(document, inner[1], whole=False), selection, inner[1])


def few_numbers(document: XdmfDocument, item: Element) -> Array:
    """Return times, an origin or a spacing, whose Dimensions many programs state carelessly."""
    if _kind(item) == "uniform" and word(item, "Format", "xml") == "xml":
        return parse_numbers(item.text or "")
    return array_of(document, item).astype(float).ravel()


def parse_numbers(text: str) -> Array:
    try:
        return np.array(text.translate(_PLAIN).split(), dtype=float)
    except ValueError as error:
        entry = str(error).partition(": ")[2][:80]
        raise InputError(
            f"The entry {entry} is not a number. Write numbers as 1.5e-3, with spaces between."
        ) from None


def heavy_files(document: XdmfDocument) -> list[Path]:
    """Return the files that hold the arrays of any field."""
    names = {
        (home, _source(item)[0]): item
        for item, home in document.homes.items()
        if word(item, "Format", "xml") != "xml" and not len(item) and not item.get("Reference")
    }
    return [document.locate(name, item) for (_, name), item in names.items() if name]


def _kind(item: Element) -> str:
    if item.tag in ("Function", "Subset"):
        return item.tag.lower()
    kind = word(item, "ItemType", "uniform")
    return "uniform" if kind in _TYPES | _FIXED_TYPES else kind


def _source(item: Element) -> tuple[str, str]:
    """Return the names of the file and, for HDF5, of the dataset."""
    text = (item.text or "").strip()
    if word(item, "Format") == "binary":
        return text, ""
    text = re.sub(r"^(?:FILE|SERIAL):(?=.*:)", "", text)
    named = re.fullmatch(r"((?:[A-Za-z]:(?=[/\\].*:))?.*?)\s*:\s*(/.*|[^:]*)", text, re.DOTALL)
    return (named[1], named[2]) if named else (text, "")


def _array(document: XdmfDocument, item: Element, whole: bool) -> Stored:
    """Unless it is needed `whole`, an array may have parts that were never written."""
    storage, shape = word(item, "Format", "xml"), counts(item, "Dimensions")
    if _kind(item) != "uniform":
        raise not_read(f"a DataItem of the type {_kind(item)!r}", CONVERT)
    if storage == "xml":
        values = parse_numbers(item.text or "")
        if shape and values.size != math.prod(shape):
            raise InputError(
                f"A DataItem has {values.size:,} numbers, and its Dimensions are "
                f"{shown(shape)}. Correct it, or export the file again."
            )
        return Stored.of(values.reshape(shape or -1))
    if storage not in ("hdf", "hdf5", "h5", "binary") or "|" in (item.text or ""):
        what = "arrays in several parts" if "|" in (item.text or "") else f"{storage.upper()} data"
        raise not_read(what, CONVERT)
    name, inside = _source(item)
    path = document.locate(name, item)
    with reading(path):
        path.stat()
        if storage == "binary":
            return Stored.of(_raw(path, item, shape))
        if (path, inside) not in document.datasets:
            document.datasets[path, inside] = _dataset(path, inside, whole)
        return document.datasets[path, inside]


def _dataset(path: Path, name: str, whole: bool) -> Stored:
    with opened(path) as file:
        dataset = file.get(name) if name else None
        if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
            raise InputError(
                f"There is no dataset {name!r}, which the XDMF file names. Copy both from one run."
            )
        array = stored(path, dataset, Unchanged(path))
        if array.fault or (whole and array.gaps):
            check_sources(dataset)
        return array


def _raw(path: Path, item: Element, shape: tuple[int, ...]) -> Array:
    kind = word(item, "NumberType" if item.get("NumberType") else "DataType", "float")
    code = _FIXED_TYPES.get(kind) or _TYPES.get(kind, "")
    if kind in _TYPES and (precision := counts(item, "Precision")):
        code = f"{code[0]}{precision[0]}"
    endian, packing = word(item, "Endian", "native"), word(item, "Compression", "raw")
    if code not in _CODES or endian not in _ENDIANS or packing != "raw":
        raise not_read(f"{packing} {endian}-endian numbers of the type {kind} {code[1:]}", CONVERT)
    if not shape:
        raise InputError("A binary DataItem has no Dimensions. Add them.")
    dtype, start = np.dtype(_ENDIANS[endian] + code), sum(counts(item, "Seek"))
    size, end = path.stat().st_size, start + dtype.itemsize * math.prod(shape)
    if size < end:
        raise InputError(
            f"The file has {size:,} bytes, and the XDMF file expects {end:,}. If it is truncated, "
            "copy it again. If not, correct Dimensions, Precision or Seek."
        )
    return np.memmap(path, dtype, "r", start, shape) if end > start else np.empty(shape, dtype)


def _slab(array: Stored, selection: Array, item: Element) -> Array:
    """`selection` lists the start, then the stride, then the count along each axis."""
    rank, declared = len(selection) // 3, counts(item, "Dimensions")
    if rank != len(array.shape) and math.prod(declared) == math.prod(array.shape):
        array = Stored.of(_taken(array, None).reshape(declared))
    whole = np.isfinite(selection).all() and (selection >= 0).all() and not (selection % 1).any()
    if whole and len(selection) == 3 * len(array.shape):
        rows = [list(map(int, row)) for row in selection.reshape(3, rank).T]
        if all(
            step > 0 and (not count or start + step * (count - 1) < size)
            for (start, step, count), size in zip(rows, array.shape, strict=True)
        ):
            return _taken(array, [range(a, a + step * count, step) for a, step, count in rows])
    raise InputError(
        f"The HyperSlab {' '.join(f'{number:g}' for number in selection[:24])} does not lie in an "
        f"array of {shown(array.shape)}. Correct its start, stride and count."
    )


def _taken(array: Stored, ranges: list[range] | None) -> Array:
    ranges = ranges or list(map(range, array.shape))
    check_bytes(8 * math.prod(map(len, ranges)))
    values = np.asarray(array.read(tuple(slice(x.start, x.stop, x.step) for x in ranges)))
    if array.gaps and values.size and np.isnan(values).all():
        raise InputError(
            "A HyperSlab takes a part of a dataset that was never written. Let the run finish, or "
            "remove that grid."
        )
    return np.array(values, dtype=values.dtype.newbyteorder("="), ndmin=1)


def in_rows(values: Array, width: int, tag: str) -> Array:
    shape = np.squeeze(values).shape
    if values.size % width or (len(shape) > 1 and shape[0] == width != shape[-1]):
        raise InputError(
            f"A {tag} needs rows of {width} numbers, and its array is {shown(values.shape)}. "
            "Correct it."
        )
    return values.reshape(-1, width)


def shown(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))
