"""Which axis of a stored array is time, and which are x, y and z."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import permutations

from ...errors import InputError
from ..options import SAME_SIZE, Options
from .stored import Stored


@dataclass(frozen=True)
class Clues:
    """What a file says about its field's axes.

    Attributes:
        times: The number of times beside the field.
        dimension: The number of axes of space.
        coordinates: The arrays x, y and z beside the field.
        habit: "strict" if the format fixes the order (time, x, y, z), "first" if time usually
            comes first, "image" if also the rows are y by custom, and "none" if nothing is usual.
    """

    times: int | None = None
    dimension: int | None = None
    coordinates: Mapping[str, Stored] = field(default_factory=dict)
    habit: str = "first"


@dataclass(frozen=True)
class Layout:
    """`places` gives the axis that each letter names, in the stored order."""

    places: dict[str, int]
    assumed: bool = False
    notes: tuple[str, ...] = ()


def find_layout(array: Stored, clues: Clues, options: Options) -> Layout:
    """Return the order of axes that fits what is known, or list those that do."""
    axes = array.long_axes
    if options.axes:
        return _as_told(array, options.axes)
    shape = tuple(array.shape[axis] for axis in axes)
    if not 1 <= len(shape) <= 4 or not array.size:
        raise InputError(
            f"The array has shape {array.shape}, and a series has time and 1, 2 or 3 axes of "
            "space. Choose another array with --field, or save one component alone."
        )
    names = [array.names[axis] if array.names else "" for axis in axes]
    orders = _fitting(shape, names, clues, options)
    orders = _settle_time(orders, shape, clues, options)
    order = _settle_space(orders, shape, clues)
    assumed = (len(orders) > 1 and clues.habit != "strict") or clues.habit == "image"
    note = f"Read the array of shape {shape} as {','.join(order)}. --axes gives another order."
    plain = all(name == own for name, own in zip(names, order, strict=True)) or (
        clues.habit == "strict" and order == "".join(sorted(order))
    )
    if clues.habit == "image":
        plain, note = False, f"An image's columns are x, and its rows y. {note}"
    return Layout(dict(zip(order, axes, strict=True)), assumed, () if plain else (note,))


def _as_told(array: Stored, letters: str) -> Layout:
    for axes in (range(len(array.shape)), array.long_axes):
        if len(axes) == len(letters):
            return Layout(dict(zip(letters, axes, strict=True)))
    raise InputError(
        f"--axes names {len(letters)} axes, and the array has shape {array.shape}. Name each once."
    )


def _fitting(shape: tuple[int, ...], names: list[str], clues: Clues, options: Options) -> list[str]:
    """Return the orders that fit the clues. A clue that fits none is reported later, by name."""
    count = len(shape)
    orders = ["".join(order) for order in permutations("txyz"[:count]) if count > 1]
    orders += ["".join(order) for order in permutations("xyz"[:count]) if count < 4]

    def prefer(test: Callable[[str], bool]) -> bool:
        kept = [order for order in orders if test(order)]
        orders[:] = kept or orders
        return bool(kept)

    def size(order: str, letter: str) -> int:
        return shape[order.index(letter)] if letter in order else 1

    prefer(lambda order: all(name in ("", own) for name, own in zip(names, order, strict=True)))
    prefer(lambda order: "t" not in order[1:-1])
    times = clues.times
    if options.times is not None and not options.several:
        times = len(options.times)
    if times and times > 1:
        prefer(lambda order: "t" in order)
    if dimension := clues.dimension or options.dimension:
        prefer(lambda order: len(order.replace("t", "")) == dimension)
    if times:
        prefer(lambda order: size(order, "t") == times)
    for letter, coordinate in clues.coordinates.items():
        length, place = _extent(coordinate)
        fits = [order for order in orders if size(order, letter) == length]
        fits = fits or [order for order in orders if size(order, letter) == length - 1]
        if place is not None:
            timed = len(coordinate.long_axes) == count
            fits = [o for o in fits if (o if timed else o.replace("t", "")).find(letter) == place]
        prefer(fits.__contains__)
    return orders


def varying_axis(coordinate: Stored) -> int:
    """Return the axis along which a coordinate, perhaps from `meshgrid`, varies."""
    lines = {axis: coordinate.line(axis) for axis in coordinate.long_axes}
    return max(lines, key=lambda axis: abs(lines[axis][-1] - lines[axis][0]))


def _extent(coordinate: Stored) -> tuple[int, int | None]:
    axis, axes = varying_axis(coordinate), coordinate.long_axes
    return coordinate.shape[axis], axes.index(axis) if len(axes) > 1 else None


def _settle_time(
    orders: list[str], shape: tuple[int, ...], clues: Clues, options: Options
) -> list[str]:
    groups: dict[int, list[str]] = {}
    for order in orders:
        groups.setdefault(order.find("t"), []).append(order)
    if not options.several and len(groups) > 1:
        groups.pop(-1, None)
    if len(groups) == 1:
        return next(iter(groups.values()))
    if 0 in groups and -1 not in groups:
        counted = clues.times or options.times is not None
        looks_last = len(shape) > 2 and len(set(shape[:-1])) == 1 and shape[-1] != shape[0]
        doubt = shape[0] == shape[-1] if counted else looks_last
        if clues.habit == "strict" or (clues.habit != "none" and not doubt):
            return groups[0]
    choices = [
        f"--axes {','.join(group[0])} "
        + ("(one frame)" if place < 0 else f"({shape[place]} frames)")
        for place, group in groups.items()
    ]
    raise InputError(
        f"The array has shape {shape}, and nothing says which axis is time. "
        f"Choose {' or '.join(choices)}."
    )


def _settle_space(orders: list[str], shape: tuple[int, ...], clues: Clues) -> str:
    def rank(order: str) -> int:
        space = order.replace("t", "")
        return 0 if space in "xyz" else 1 if space in "zyx" else 2

    orders = sorted(orders, key=rank)
    if len(orders) > 1 and clues.habit != "strict":
        lines = {name: c.line(varying_axis(c)) for name, c in clues.coordinates.items()}
        spans = {name: float(abs(line[-1] - line[0])) for name, line in lines.items()}
        for other in orders[1:]:
            for one, two in zip(orders[0], other, strict=True):
                known = one in spans and two in spans
                if known and abs(spans[one] - spans[two]) > SAME_SIZE * spans[one]:
                    raise InputError(
                        f"The array has shape {shape}, so either of two axes could be {one}, and "
                        f"{one} and {two} differ. Choose --axes {','.join(orders[0])} or "
                        f"--axes {','.join(other)}."
                    )
    return orders[0]
