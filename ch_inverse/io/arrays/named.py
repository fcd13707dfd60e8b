"""Files of named arrays: finding the field, and the times and coordinates beside it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...grid import Array
from ..options import Options
from ..recording import Recording, check_format, choose_field
from .axis_order import Clues, find_layout, varying_axis
from .stored import Stored

TIME_NAMES = ("t", "time", "times", "tt", "tspan", "timevalue")
SMALL_NAMES: tuple[str, ...] = (*TIME_NAMES, "length", "lx", "ly", "lz", "dx", "dy", "dz")
SMALL_NAMES += ("boundary", "centering", "mask_edge")
_SPACE_NAMES = {letter: (letter, 2 * letter) for letter in "xyz"}
_NOT_FIELDS = {*TIME_NAMES, "x", "y", "z", "xx", "yy", "zz", "length", "mask"}
_NOT_FIELDS |= {"mesh_points", "mesh_cells", "mesh_phi"}


def from_arrays(arrays: Mapping[str, Stored], options: Options, habit: str = "first") -> Recording:
    """Return the series among a file's arrays. `habit` is as in `Clues`."""
    if "ch_inverse_format" in arrays:
        check_format(arrays["ch_inverse_format"].whole())
    name, notes = choose_field(_fields(arrays, options.field), options.field)
    field, near = arrays[name], _Neighbours(arrays, name)
    times = near.times(field, any_of_several=options.times is not None or bool(options.dt))
    coordinates = {
        letter: found[0]
        for letter, names in _SPACE_NAMES.items()
        if (found := [array for array in near.find(*names).values() if array.long_axes])
    }
    length = near.numbers("length") or near.numbers("lx", "ly", "lz")
    stated = near.numbers("length")
    clues = Clues(
        times=None if times is None else len(times),
        dimension=len(stated) if stated else len(coordinates) if len(coordinates) > 1 else None,
        coordinates=coordinates,
        habit="strict" if habit == "first" and name == "phi" and stated else habit,
    )
    recording = from_array(field, options, clues)
    shape = recording.frames.shape[1:]
    if times is not None and len(times) == 1 < recording.count:
        times = None  # A lone number beside many frames is the end time, or a temperature.
    spacing = near.numbers("dx", "dy", "dz")
    mask_edge = near.words("mask_edge")
    recording = replace(
        recording,
        times=times,
        length=length if length and len(length) == len(shape) else None,
        spacing=spacing if spacing and len(spacing) == len(shape) else None,
        boundary=near.words("boundary"),
        centering=near.words("centering"),
        mask=near.mask(recording) if name.lower() != "mask" else None,
        mask_edge=mask_edge[0] if mask_edge else None,
        may_repeat="ch_inverse_format" not in arrays,
        notes=notes + recording.notes,
    )
    if options.length is None and options.pixel_size is None and not recording.length:
        _check_coordinates(coordinates, shape)
    return _with_coordinates(recording, coordinates)


def from_array(field: Stored, options: Options, clues: Clues | None = None) -> Recording:
    """Return the series in one array."""
    if not field.numeric:
        raise InputError(f"The array holds {field.dtype} values, and φ must be numbers.")
    layout = find_layout(field, clues or Clues(), options)
    steps = {letter: field.steps[axis] for letter, axis in layout.places.items() if field.steps}
    spacing = [steps.get(letter) or 0.0 for letter in sorted(layout.places) if letter != "t"]
    grey = field.dtype.kind == "u" and field.dtype.itemsize <= 2
    return Recording(
        field.frames(layout.places),
        interval=steps.get("t"),
        spacing=spacing if all(spacing) else None,
        order="".join(layout.places).replace("t", ""),
        assumed=layout.assumed,
        white=int(np.iinfo(field.dtype).max) if grey else None,
        notes=layout.notes,
    )


def axis_name(label: str) -> str:
    """Return "t", "x", "y" or "z" for a dimension that a file labels so, or else ""."""
    label = label.strip().lower()
    return "t" if label in TIME_NAMES else label[-1] if re.fullmatch("n?[txyz]", label) else ""


def _fields(arrays: Mapping[str, Stored], wanted: str | None) -> list[str]:
    numeric = [name for name, array in arrays.items() if array.numeric and array.long_axes]
    if wanted:
        return numeric
    fields = [name for name in numeric if _last(name).lower() not in _NOT_FIELDS]
    fields = fields or [name for name in numeric if _last(name).lower() == "mask"]
    return [name for name in fields if len(arrays[name].long_axes) > 1] or fields


def _last(name: str) -> str:
    return name.rpartition("/")[2]


def _lines(coordinates: Mapping[str, Stored], shape: Sequence[int]) -> list[Array]:
    letters = "xyz"[: len(shape)]
    if any(letter not in coordinates for letter in letters):
        return []
    return [coordinates[letter].line(varying_axis(coordinates[letter])) for letter in letters]


def _check_coordinates(coordinates: Mapping[str, Stored], shape: Sequence[int]) -> None:
    for letter, line, size in zip("xyz", _lines(coordinates, shape), shape, strict=False):
        if len(line) not in (size, size + 1):
            raise InputError(
                f"There are {len(line)} coordinates {letter} for {size} samples. "
                "Give the order of the axes with --axes, or the extent with --length."
            )


def _with_coordinates(recording: Recording, coordinates: Mapping[str, Stored]) -> Recording:
    shape = recording.frames.shape[1:]
    lines = _lines(coordinates, shape)
    if tuple(map(len, lines)) == shape:
        return replace(recording, coordinates=lines)
    if lines and all(len(line) == size + 1 for line, size in zip(lines, shape, strict=True)):
        centres = [(line[1:] + line[:-1]) / 2 for line in lines]
        return replace(recording, coordinates=centres, centering=recording.centering or ["cell"])
    return recording


class _Neighbours:
    """The other arrays of a file, by name in any letter case; the nearest group comes first."""

    def __init__(self, arrays: Mapping[str, Stored], field: str) -> None:
        self.arrays, self.field = arrays, field

    def find(self, *names: str, numeric: bool = True) -> dict[str, Stored]:
        def distance(name: str) -> int:
            group = name.rpartition("/")[0]
            return -len(group) if f"{self.field}/".startswith(f"{group}/") or not group else 1

        found = {
            name: array
            for name, array in self.arrays.items()
            if _last(name).lower() in names and array.numeric == numeric and name != self.field
        }
        nearest = min(map(distance, found), default=0)
        ranked = sorted(found, key=lambda name: not _last(name).islower())
        return {name: found[name] for name in ranked if distance(name) == nearest}

    def numbers(self, *names: str) -> list[float]:
        values: list[float] = []
        for name in names:
            for array in list(self.find(name).values())[:1]:
                values += array.whole().ravel().tolist() if array.size <= 3 else []
        return values

    def words(self, name: str) -> list[str] | None:
        def text(word: Any) -> str:
            return word.decode(errors="replace") if isinstance(word, bytes) else str(word)

        for array in self.find(name, numeric=False).values():
            if array.size <= 3:
                return " ".join(map(text, array.whole().ravel())).replace(",", " ").split()
        return None

    def times(self, field: Stored, any_of_several: bool) -> Array | None:
        found = {
            name: array.whole().ravel().astype(float)
            for name, array in self.find(*TIME_NAMES).items()
            if len(array.long_axes) <= 1 and array.size and (array.size > 1 or _last(name) != "T")
        }
        fitting = {name: times for name, times in found.items() if len(times) in field.shape}
        choices = list((fitting or found).values())
        if not any_of_several and any(not np.array_equal(one, choices[0]) for one in choices):
            raise InputError(
                f"The times could be {' or '.join(fitting or found)}, which differ. "
                "Give them with --times or --dt."
            )
        return choices[0] if choices else None

    def mask(self, recording: Recording) -> Any:
        order = recording.order or ""
        for array in self.find("mask").values():
            mask = np.squeeze(np.nan_to_num(array.whole()) != 0)
            if mask.ndim != len(order):
                raise InputError(
                    f"The array 'mask' has shape {array.shape}, and it must match one frame. "
                    "Mark samples that are missing from some frames with NaN."
                )
            return mask.transpose(np.argsort(list(order)))
        return None
