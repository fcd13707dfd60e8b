"""Files of named arrays: finding the field, and the times and coordinates beside it."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError, listed
from ...grid import Array, Units
from ..options import Options
from ..recording import Recording, check_format, choose_field
from ..units import unit_name
from .axis_order import Clues, find_layout, varying_axis
from .neighbours import LENGTH_NAMES, SPACE_NAMES, UNIT_NAMES, Neighbours, last_name
from .neighbours import TIME_NAMES as TIME_NAMES
from .stored import Stored
from .unwritten import without_unwritten

SMALL_NAMES = (*TIME_NAMES, *LENGTH_NAMES, *UNIT_NAMES, "boundary", "centering", "mask_edge")
_NOT_FIELDS = {*TIME_NAMES, *SPACE_NAMES, "length", "mask", "mesh_points", "mesh_cells", "mesh_phi"}


def from_arrays(arrays: Mapping[str, Stored], options: Options, habit: str = "first") -> Recording:
    """Return the series among a file's arrays. `habit` is as in `Clues`."""
    saved = "ch_inverse_format" in arrays
    if saved and arrays["ch_inverse_format"].size == 1:
        check_format(arrays["ch_inverse_format"].whole())
    name, notes = _choose(arrays, options.field)
    field, near = arrays[name], Neighbours(arrays, name, options)
    times, time_unit = near.times()
    coordinates, numbers, length_unit = near.lengths()

    def each(*names: str) -> list[float]:
        return [number for name in names for number in numbers.get(name, ())]

    stated = each("length")
    clues = Clues(
        times=None if times is None else len(times),
        dimension=len(stated) if stated else len(coordinates) if len(coordinates) > 1 else None,
        coordinates=coordinates,
        habit="strict" if habit == "first" and name == "phi" and stated else habit,
    )
    recording = from_array(field, options, clues, times)
    shape = recording.frames.shape[1:]
    length, spacing = stated or each("lx", "ly", "lz"), each("dx", "dy", "dz")
    if {"x", "y"} <= set(field.names) and len(shape) == 2:
        spacing = spacing[:2]
    mask_edge = near.words("mask_edge")
    recording = replace(
        recording,
        length=length if length and len(length) == len(shape) else None,
        spacing=spacing if spacing and len(spacing) == len(shape) else None,
        boundary=near.words("boundary"),
        centering=near.words("centering"),
        mask=near.mask(recording) if name.lower() != "mask" else None,
        mask_edge=mask_edge[0] if mask_edge else None,
        may_repeat=not saved,
        saved=saved,
        units=Units(length_unit, unit_name(time_unit)),
        epoch=time_unit.partition(" since ")[2].strip(),
        notes=notes + recording.notes + near.notes,
    )
    if not near.lengths_given and not recording.length:
        _check_coordinates(coordinates, shape)
    return _with_coordinates(recording, coordinates)


def from_array(
    field: Stored, options: Options, clues: Clues | None = None, times: Array | None = None
) -> Recording:
    """Return the series in one array."""
    if not field.numeric:
        raise InputError(f"The array holds {field.dtype} values, and φ must be numbers.")
    layout = find_layout(field, clues or Clues(), options)
    steps = {letter: field.steps[axis] for letter, axis in layout.places.items() if field.steps}
    spacing = [steps.get(letter) or 0.0 for letter in sorted(layout.places) if letter != "t"]
    grey = field.dtype.kind == "u" and field.dtype.itemsize <= 2
    recording = Recording(
        field.frames(layout.places),
        times=times,
        interval=steps.get("t"),
        spacing=spacing if all(spacing) else None,
        order="".join(layout.places).replace("t", ""),
        assumed=layout.assumed,
        white=int(np.iinfo(field.dtype).max) if grey else None,
        notes=layout.notes,
    )
    if field.gaps:
        recording = without_unwritten(recording, field.gaps, layout.places.get("t"), options)
    if times is not None and len(times) == 1 < recording.count:
        return replace(recording, times=None)  # A lone number is the end time, or a temperature.
    return recording


def axis_name(label: str) -> str:
    """Return "t", "x", "y" or "z" for a dimension that a file labels so, or else ""."""
    label = label.strip().lower()
    return "t" if label in TIME_NAMES else label[-1] if re.fullmatch("n?[txyz]", label) else ""


def _choose(arrays: Mapping[str, Stored], wanted: str | None) -> tuple[str, tuple[str, ...]]:
    """Return the field's name, and notes. What cannot be read is refused if it may be the field."""
    names = _distinct(arrays, _fields(arrays, wanted), wanted or "phi")
    faulty = [name for name in names if arrays[name].fault]
    if not faulty:
        return choose_field(names, wanted)
    sound = [name for name in names if not arrays[name].fault]
    if named := [name for name in names if _answers_to(name, wanted or "phi")]:
        name, notes = choose_field(names if len(named) > 1 else named, wanted)
        if name not in faulty:
            return name, (*notes, f"Passed over {listed(faulty, 3)}, which cannot be read.")
        faulty = [name]
    other = f" Or choose another array with --field: {listed(sound)}." if sound else ""
    raise InputError(arrays[faulty[0]].fault + other)


def _fields(arrays: Mapping[str, Stored], wanted: str | None) -> list[str]:
    numeric = [name for name, array in arrays.items() if array.numeric and array.long_axes]
    if wanted:
        return numeric
    fields = [name for name in numeric if last_name(name).lower() not in _NOT_FIELDS]
    fields = fields or [name for name in numeric if last_name(name).lower() == "mask"]
    return [name for name in fields if len(arrays[name].long_axes) > 1] or fields


def _distinct(arrays: Mapping[str, Stored], names: list[str], target: str) -> list[str]:
    """Leave out further names for the same data, keeping those that answer to `target`."""

    def rank(name: str) -> tuple[bool, int]:
        return not _answers_to(name, target), -len(arrays[name].identity)

    seen: set[Hashable] = set()
    kept = set()
    for name in sorted(names, key=rank):
        identity = arrays[name].identity
        if not identity or not identity <= seen or name == target.strip("/"):
            kept.add(name)
        seen |= identity
    return [name for name in names if name in kept]


def _answers_to(name: str, target: str) -> bool:
    try:
        return bool(choose_field([name], target))
    except InputError:
        return False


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
