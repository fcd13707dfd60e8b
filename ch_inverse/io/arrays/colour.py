"""From an image's channels to one field."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError, unknown_choice
from ...grid import Array
from ..options import Options
from .stored import Index, Stored

COLOURS = ("red", "green", "blue")


def one_channel(image: Stored, axis: int, names: Sequence[str], options: Options) -> Stored:
    """Return the channel with this name or number (from 1). Grey stored as colour needs none."""
    wanted = options.field
    numbers = [str(number) for number in range(1, len(names) + 1)]
    choices = [name.lower() for name in names]
    key = (wanted or "").strip().lower()
    if key and key not in (*choices, *numbers):
        raise unknown_choice("--field", wanted, names)
    channel = choices.index(key) if key in choices else int(key or 1) - 1
    several = InputError(
        f"The image has the channels {', '.join(names)}, which differ. Choose one with --field. "
        "Export a false-colour picture as grey values. If these are frames, give --axes t,y,x."
    )
    if not key and len(names) > 1 and tuple(names) != COLOURS:
        raise several
    kept = slice(channel, channel + 1) if key else slice(len(names))

    def part(index: Index) -> Array:
        values = np.moveaxis(np.asarray(image.read((*index[:axis], kept, *index[axis:]))), axis, 0)
        if any(not np.array_equal(other, values[0], equal_nan=True) for other in values[1:]):
            raise several
        return values[0]

    def without[T](entries: tuple[T, ...]) -> tuple[T, ...]:
        return entries[:axis] + entries[axis + 1 :]

    return replace(
        image,
        shape=without(image.shape),
        read=part,
        names=without(image.names),
        steps=without(image.steps),
    )
