"""py-pde's `FileStorage` and `to_file`, which describe the grid and the fields as JSON."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ....errors import InputError
from ....files.guard import Unchanged, not_read
from ...arrays.axis_order import Clues
from ...arrays.named import from_array
from ...arrays.neighbours import as_text
from ...arrays.stored import Stored
from ...options import Options
from ...recording import Recording, choose_field
from .dataset import attribute, stored

_RANKS = {"ScalarField": 0, "VectorField": 1, "Tensor2Field": 2}


def read_py_pde(path: Path, file: h5py.File, options: Options) -> Recording | None:
    """Return the series, or None if py-pde did not write the file."""
    apart = _decoded(attribute(file, "class")) == "FieldCollection"  # A dataset for each field.
    if (data := _dataset(file, "field_0" if apart else "data")) is None:
        return None
    series = _decoded(attribute(file, "field_attributes"))
    keys = "class", "grid", "label", "fields"
    described = series or {key: attribute(file if apart else data, key) for key in keys}
    if not isinstance(described, dict):
        return None
    collection = _decoded(described.get("fields"))
    fields = [{key: _decoded(one[key]) for key in one} for one in collection or [described]]
    grid = fields[0].get("grid")
    if not isinstance(grid, dict) or "shape" not in grid or fields[0].get("class") not in _RANKS:
        return None
    if grid.get("class") not in ("UnitGrid", "CartesianGrid"):
        raise not_read(
            f"fields on py-pde's {grid.get('class')}",
            "Put them on a CartesianGrid with `interpolate_to_grid`, and store them again.",
        )
    unchanged, shape = Unchanged(path), tuple(grid["shape"])
    if data.shape[-len(shape) :] != shape:
        return None  # It was cropped or binned since, so the description no longer holds.
    places = dict(_components(fields, len(shape), bool(collection), apart))
    scalars = [name for name in places if not name.endswith("]")]
    in_dataset = [name for name, (key, _) in places.items() if key == options.field]
    wanted = in_dataset[0] if len(in_dataset) == 1 else options.field
    name, notes = choose_field(places if wanted else scalars or places, wanted)
    key, place = places[name]
    array = stored(path, file[key], unchanged)
    if array.fault:
        raise InputError(array.fault)
    times = _times(path, file, unchanged, array.shape[0]) if series else None
    return _recording(_component(array, place, len(shape)), times, grid, options, notes)


def _dataset(file: h5py.File, key: str) -> h5py.Dataset | None:
    try:
        item = file[key]
    except (KeyError, OSError, RuntimeError):
        return None
    return item if isinstance(item, h5py.Dataset) and item.shape else None


def _decoded(value: Any) -> Any:
    """py-pde turns each value into JSON, and then again the table that holds them."""
    if not isinstance(value, str | bytes):
        return value if isinstance(value, dict | list) else None
    try:
        return json.loads(as_text(value))
    except (ValueError, RecursionError):
        return None


def _components(
    fields: list[dict[str, Any]], dimension: int, collection: bool, apart: bool
) -> Iterator[tuple[str, tuple[str, tuple[int, ...]]]]:
    """Yield each scalar's name, with its dataset and its index there.

    A collection lays all components along one axis, unless its fields are stored `apart`.
    """
    labels, row = [field.get("label") for field in fields], 0
    for number, (field, label) in enumerate(zip(fields, labels, strict=True)):
        unnamed = f"field_{number}" if collection else "data"
        name = str(label) if label and labels.count(label) == 1 else unnamed
        for index in np.ndindex((dimension,) * _RANKS.get(field["class"], 0)):
            place = (unnamed, index) if apart else ("data", (row,) if collection else index)
            yield name + (str(list(index)) if index else ""), place
            row += 1


def _component(array: Stored, place: tuple[int, ...], dimension: int) -> Stored:
    """Return one scalar. The axes of components lie between that of time and those of space."""
    lead = len(array.shape) - dimension - len(place)
    if not place:
        return array
    chosen = tuple(slice(number, number + 1) for number in place)
    share = int(np.prod(array.shape[lead:-dimension]))
    return replace(
        array,
        shape=array.shape[:lead] + array.shape[-dimension:],
        read=lambda index: np.asarray(array.read(index[:lead] + chosen + index[lead:])).squeeze(
            tuple(range(lead, lead + len(place)))
        ),
        gaps=array.gaps and replace(array.gaps, written=array.gaps.written // share),
    )


def _times(path: Path, file: h5py.File, unchanged: Unchanged, room: int) -> np.ndarray:
    """Return the times of the frames that were stored, for which there may be more room."""
    count = _decoded(attribute(file, "data_length"))
    times = stored(path, file["times"], unchanged)
    count = min(count if isinstance(count, int) else room, room, times.size)
    if count < 1:
        raise InputError("py-pde has stored no frame in this file. Let the run finish.")
    return replace(times, shape=(count,), read=lambda _: times.read((slice(count),))).line(0)


def _recording(
    array: Stored,
    times: np.ndarray | None,
    grid: dict[str, Any],
    options: Options,
    notes: tuple[str, ...],
) -> Recording:
    shape = grid["shape"]
    bounds = np.array(grid.get("bounds") or [(0, size) for size in shape], dtype=float)
    periodic = np.broadcast_to(grid.get("periodic", False), len(shape))
    long = [axis for axis, size in enumerate(shape) if size > 1]  # A flat axis is no direction.
    letters = dict(zip(long, "xyz", strict=False))
    names = tuple(letters.get(axis, "") for axis in range(len(shape)))
    if times is not None:
        whole, count, names = array, len(times), ("t", *names)
        if count < array.shape[0]:
            array = replace(
                array,
                shape=(count, *shape),
                read=lambda index: whole.read((slice(*index[0].indices(count)), *index[1:])),
                gaps=None,
            )
    recording = from_array(replace(array, names=names), options, Clues(habit="strict"), times)
    if not periodic[long].all() and not options.boundary:
        notes += (
            "py-pde does not store the conditions at walls, which were taken to be no-flux. "
            "--boundary says otherwise.",
        )
    order = np.argsort(list(recording.order or "")) if options.axes else range(len(long))
    axes = [long[axis] for axis in order if axis < len(long)]
    return replace(
        recording,
        length=np.ptp(bounds, axis=1)[axes].tolist(),
        boundary=["periodic" if periodic[axis] else "no-flux" for axis in axes],
        centering=["cell"] * len(axes),
        may_repeat=False,
        notes=notes + recording.notes,
    )
