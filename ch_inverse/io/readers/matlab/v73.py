"""MATLAB v7.3: a struct is a group, and a cell array is a dataset of references."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from ....files.guard import Unchanged
from ....files.limits import MAX_FRAMES
from ...arrays.neighbours import as_text
from ...arrays.stored import Stored
from ...options import Options
from ...recording import Recording
from ..hdf5.dataset import attribute, stored
from .workspace import DEEPEST, MOST_ELEMENTS, Value, cells, from_workspace, too_deep, too_many

_LONGEST_WORD = 100  # Longer text cannot name a boundary or a unit, and is not read.
_NO_ARRAYS = {"MATLAB_empty", "MATLAB_sparse", "MATLAB_object_decode"}
_OCTAVE = "OCTAVE_NEW_FORMAT"  # Marks a group of Octave's, whose `value` is the variable.
_MARKS = {"MATLAB_class", _OCTAVE}
_REPEATS = 10  # References may lead so many times to each struct or cell, on average.


def is_workspace(file: h5py.File) -> bool:
    """Whether the file holds MATLAB's variables, though it lacks MATLAB's header."""
    for key in file:
        if isinstance(file.get(key, getlink=True), h5py.HardLink) and key[:1] != "#":
            return not _MARKS.isdisjoint(file[key].attrs)
    return False


def read_v73(path: Path, file: h5py.File, options: Options) -> Recording:
    return from_workspace(_Variables(path, file).struct(file, 0), options)


class _Variables:
    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path, self.file, self.unchanged = path, file, Unchanged(path)
        self.elements = self.visits = 0
        self.containers: set[tuple[int, int]] = set()

    def struct(self, group: h5py.Group, depth: int) -> dict[str, Value]:
        return {key: self.value(group[key], depth + 1) for key in group if key[:1] != "#"}

    def value(self, item: h5py.HLObject, depth: int) -> Value:
        marks = set(item.attrs)
        if marks & _NO_ARRAYS or isinstance(item, h5py.Datatype):
            return None
        if isinstance(item, h5py.Group):
            self._enter(item, depth)
            struct = self.struct(item, depth)
            return struct.get("value") if _OCTAVE in marks else struct
        if not item.size:
            return None
        if h5py.check_ref_dtype(item.dtype):
            self._enter(item, depth)
            return self._cells(item, depth)
        if as_text(attribute(item, "MATLAB_class")) == "char":
            short = item.size < _LONGEST_WORD
            return Stored.of("".join(map(chr, item[()].ravel()))) if short else None
        return _reversed(stored(self.path, item, self.unchanged))

    def _enter(self, container: h5py.HLObject, depth: int) -> None:
        self.containers.add(h5py.h5g.get_objinfo(container.id).objno)
        self.visits += 1
        if depth > DEEPEST or self.visits > _REPEATS * len(self.containers):
            raise too_deep()

    def _cells(self, item: h5py.Dataset, depth: int) -> Value:
        if item.size > MAX_FRAMES:
            return Stored.unreadable(too_many(item.size))
        self.elements += item.size
        if self.elements > MOST_ELEMENTS:
            raise too_many(self.elements)
        addresses = np.zeros(item.shape, np.uint64)
        item.id.read(h5py.h5s.ALL, h5py.h5s.ALL, addresses, h5py.h5t.STD_REF_OBJ)
        known: dict[int, Value] = {0: None}  # Empty elements may all refer to one object.
        values = []
        for address, reference in zip(addresses.ravel().tolist(), np.ravel(item[()]), strict=True):
            if address not in known or isinstance(known[address], dict | list):
                known[address] = self.value(self.file[reference], depth + 1)
            values.append(known[address])
        return cells(item.shape[::-1], values)


def _reversed(array: Stored) -> Stored:
    last, gaps = len(array.shape) - 1, array.gaps
    return replace(
        array,
        shape=array.shape[::-1],
        read=lambda index: np.asarray(array.read(index[::-1])).T,
        names=array.names[::-1],
        outer=last - array.outer if isinstance(array.outer, int) else None,
        gaps=replace(gaps, along=lambda axis: gaps.along(last - axis)) if gaps else None,
    )
