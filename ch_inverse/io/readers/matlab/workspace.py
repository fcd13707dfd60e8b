"""From MATLAB's nested structs and cells to named arrays."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....errors import InputError
from ....files.guard import not_read
from ....files.limits import MAX_FRAMES
from ...arrays.named import from_arrays
from ...arrays.neighbours import TIME_NAMES, as_text
from ...arrays.numbered import joined
from ...arrays.stored import Gaps, Stored
from ...options import Options
from ...recording import Recording

type Value = Stored | dict[str, Value] | list[Value] | None
"""An array, a struct, a cell array or nothing. A struct array is a struct of cell arrays."""

DEEPEST = 50  # Levels of structs and cells. Readers recurse, and data are never so deep.
MOST_ELEMENTS = 4 * MAX_FRAMES  # Of all cells and structs: the most frames, each with a few fields.


def from_workspace(variables: dict[str, Value], options: Options) -> Recording:
    return from_arrays(dict(_arrays("", variables)), options, habit="none")


def too_many(count: int) -> InputError:
    return InputError(
        f"Cell or struct arrays have {count:,} elements or more, and the limit is {MAX_FRAMES:,} "
        f"for one and {MOST_ELEMENTS:,} for all. Save the frames and their times alone."
    )


def too_deep() -> InputError:
    return not_read(
        f"structs or cells that are nested over {DEEPEST} deep, or that hold themselves",
        "Save the frames and their times alone.",
    )


def cells(shape: Sequence[int], values: list[Value]) -> Value:
    """Return a cell array, or a field of a struct array. Only a row or a column has one order."""
    if sum(size > 1 for size in shape) < 2:
        return values[0] if len(values) == 1 else values
    if not any(isinstance(one, Stored) and one.numeric and one.long_axes for one in values):
        return None
    what = f"a {' × '.join(map(str, shape))} cell or struct array"
    return Stored.unreadable(not_read(what, "Save one row or column of it, with a frame in each."))


def _arrays(name: str, value: Value) -> Iterator[tuple[str, Stored]]:
    if isinstance(value, Stored):
        yield name, value
    elif isinstance(value, list):
        yield from _from_cells(name, value)
    elif value:
        count = _runs(value)
        runs = {key: x for key, x in value.items() if isinstance(x, list) and len(x) == count}
        for number in range(count):
            yield from _arrays(f"{name}({number + 1})", {key: runs[key][number] for key in runs})
        for key in value:
            if key not in runs:
                yield from _arrays(f"{name}/{key}".lstrip("/"), value[key])


def _runs(struct: dict[str, Value]) -> int:
    """Return the number of elements, if each has times of its own and so is a whole run."""
    for key, column in struct.items():
        if key.lower() in TIME_NAMES and key != "T" and isinstance(column, list):
            lines = [one for one in column if isinstance(one, Stored) and one.numeric]
            if any(len(one.long_axes) == 1 for one in lines):
                return len(column)
    return 0


def _from_cells(name: str, values: list[Value]) -> Iterator[tuple[str, Stored]]:
    filled = [value for value in values if value is not None]
    labels = [f"{name}{{{number}}}" for number in range(1, len(values) + 1)]
    arrays = [value for value in filled if isinstance(value, Stored)]
    if not filled:
        return
    if all(isinstance(value, dict) for value in filled):
        structs = [value if isinstance(value, dict) else {} for value in values]
        keys = dict.fromkeys(key for struct in structs for key in struct)
        yield from _arrays(name, {key: [struct.get(key) for struct in structs] for key in keys})
    elif len(arrays) < len(filled):
        for label, value in zip(labels, values, strict=True):
            yield from _arrays(label, value)
    elif all(array.dtype.kind == "U" for array in arrays):
        words = [as_text(array.whole()) for array in arrays]
        yield name, Stored.of(words if len(set(words)) > 1 else words[0])
    elif all(array.numeric for array in arrays):
        blank = _blank(arrays[0])
        yield name, joined(name, labels, [x if isinstance(x, Stored) else blank for x in values])


def _blank(like: Stored) -> Stored:
    """Return what stands for an element that is empty, as those are that were only preallocated."""
    shape = like.shape
    gaps = Gaps(0, lambda axis: np.zeros(shape[axis], bool))
    return Stored(shape, like.dtype, lambda index: np.broadcast_to(np.nan, shape)[index], gaps=gaps)
