"""From the stacks of a microscope's file to recordings: one for each position."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...files.guard import not_read
from ...grid import Array, Units
from ..arrays.axis_order import Clues, find_layout
from ..arrays.colour import GREY, colour_notes, one_channel, white_of
from ..arrays.named import from_array
from ..arrays.stored import Index
from ..options import Options
from ..recording import Recording
from ..units import in_one_unit, unit_name
from .microscopy import Stack, StatedStep, channel_number

_LOSSY = "Lossy compression distorts fine detail. Save the frames without it if you can."


def runs_of(stacks: Sequence[Stack], options: Options) -> list[Recording]:
    """Return a recording for each stack, or for each of its positions."""
    movies = [movie for stack in stacks for movie in _positions(stack, options)]
    if len(movies) == 1:
        return [_recording(movies[0], options)]
    names = ["".join(filter(str.isprintable, movie.name)).strip() for movie in movies]
    if not all(names) or len(set(names)) < len(names):
        names = [f"position {n} {name}".strip() for n, name in enumerate(names, 1)]
    runs = []
    for movie, name in zip(movies, names, strict=True):
        try:
            runs.append(replace(_recording(movie, options), position=name))
        except InputError as error:
            raise InputError(f"In {name!r}, one of {len(movies)} positions: {error}") from None
    return runs


def _told(stack: Stack, options: Options) -> bool:
    """Whether --axes names every axis, and so overrules what the file calls them."""
    return len(options.axes or "") == len(stack.axes)


def _positions(stack: Stack, options: Options) -> list[Stack]:
    stack = stack if _told(stack, options) else stack.squeezed()
    if _told(stack, options):
        axes = "".join(letter if letter in "TZYX" else "Q" for letter in stack.axes)
        return [replace(stack, axes=axes)]
    return stack.positions()


def _recording(stack: Stack, options: Options) -> Recording:
    stack, white = _one_field(stack, options)
    # Stacks of frames are often saved as slices, so in some formats Z is no proof of depth.
    space = [x for x in ("XYZ" if stack.depth else "XY") if stack.size(x) > 1]
    roles = {"T": "t"} | dict(zip(space, "xyz", strict=False))
    image = replace(stack.image, names=tuple(roles.get(letter, "") for letter in stack.axes))
    clues = Clues(habit="image")
    places = find_layout(image, clues, options).places
    letters = {role: stack.axes[axis] for role, axis in places.items()}
    outer = None if letters.get("t") in ("Y", "X") else places.get("t", 0)
    recording = from_array(replace(image, outer=outer), options, clues)
    spacing, length_unit, length_notes = _spacing(stack, letters, options)
    times, interval, time_unit = _timing(stack, letters) if recording.count > 1 else (None,) * 3
    notes = (*stack.notes, *[_LOSSY] * stack.lossy, *colour_notes(options), *length_notes)
    return replace(
        recording,
        times=times,
        interval=interval,
        spacing=spacing,
        white=white,
        units=Units(length_unit, time_unit),
        notes=recording.notes + notes,
    )


def _one_field(stack: Stack, options: Options) -> tuple[Stack, int | None]:
    """Return the stack without channels and colours, and its white."""
    choices = [axis for axis, letter in enumerate(stack.axes) if letter in "CU"]
    chosen = "C" not in stack.axes and len(stack.channels) > 1
    if len(choices) + chosen > 1:
        raise not_read(
            "channels along two axes, such as wavelength or angle", "Export one channel as TIFF."
        )
    for axis in choices:
        names = stack.channels if stack.axes[axis] == "C" else ()
        stack = stack.take(axis, channel_number(names, stack.image.shape[axis], options))
    if len(stack.channels) == 1 and not choices and "S" not in stack.axes:
        channel_number(stack.channels, 1, options)
    if choices or chosen or "S" not in stack.axes:
        options = replace(options, field=None)
    white = white_of(stack.image.dtype, options)
    if white and stack.image.dtype.kind == "u" and stack.bits:
        white = min(white, 2**stack.bits - 1)
    if "S" in stack.axes:
        axis = stack.axes.index("S")
        grey = one_channel(
            stack.image, axis, stack.samples, options, white=white, lossy=stack.lossy
        )
        return replace(stack.take(axis, 0), image=grey), white
    if options.colormap is not None:
        image = stack.image

        def with_samples(index: Index) -> Array:
            return np.expand_dims(image.read(index[1:]), 0)

        sampled = replace(image, shape=(1, *image.shape), read=with_samples)
        stack = replace(stack, image=one_channel(sampled, 0, GREY, options, white=white))
    return stack, white


def _step(stack: Stack, letter: str) -> StatedStep | None:
    step = stack.steps.get(letter)
    return step if step and 0 < step.size < np.inf else None


def _spacing(
    stack: Stack, letters: dict[str, str], options: Options
) -> tuple[list[float] | None, str | None, tuple[str, ...]]:
    """Return the pixel size, its unit and notes. An axis of planes that is space has Z's step."""
    stored = [letters[role] for role in "xyz" if role in letters]
    steps = [step for x in stored if (step := _step(stack, x if x in "XY" else "Z"))]
    if len(steps) < len(stored):
        return None, None, ()
    given = options.length is not None or options.pixel_size is not None
    try:
        sizes, unit, notes = in_one_unit([x.size for x in steps], [x.unit for x in steps])
    except InputError:
        if given:
            return None, None, ()
        raise
    notes += tuple(step.note for step in steps if step.note)
    return list(map(float, sizes)), unit, () if given else notes


def _timing(stack: Stack, letters: dict[str, str]) -> tuple[Array | None, float | None, str | None]:
    """Return the times, or else the interval, and the unit. A volume has its first plane's time."""
    step = _step(stack, "T")
    if stack.stamps is not None and letters["t"] == "T":
        times = stack.stamps[tuple(slice(None) if x == "T" else 0 for x in stack.axes)]
        complete = len(times) == stack.size("T") and np.isfinite(times).all()
        if complete and ((np.diff(times) > 0).all() or (step is None and np.ptp(times))):
            return times, None, unit_name(stack.stamp_unit)
    return (None, step.size, unit_name(step.unit)) if step else (None, None, None)
