"""From an image's channels to one field."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ...errors import InputError, unknown_choice
from ...grid import Array
from ..options import Options
from .colour_maps import LUMA, WHITE, colour_map
from .false_colour import NEIGHBOURHOOD, NEUTRAL, invert, suggestion
from .stored import Index, Stored

COLOURS = ("red", "green", "blue")
GREY = ("grey",)
_STAMP = 0.2  # Colour in up to this share of a grey picture is a label.
_UNKNOWN_MAP = "If they are false colour, name the map with --colormap, or save them in grey."


def one_channel(
    image: Stored,
    axis: int,
    names: Sequence[str],
    options: Options,
    *,
    white: int | None = None,
    lossy: bool = False,
) -> Stored:
    """Return the channel with this name or number (from 1). Grey stored as colour needs none.

    --colormap turns `COLOURS` or `GREY` into floats from 0 to `white`, which is that of the stored
    type unless given. The last two of the other axes are a picture's rows and columns, and only
    its pixels within --crop are judged. `lossy` says that a codec may have tinted a grey.
    """
    pictures = _Pictures(image, axis, len(names), options, white or _full_scale(image.dtype))
    channel = _chosen(names, options.field)
    false_colour = options.colormap is not None and tuple(names) in (COLOURS, GREY)
    if false_colour:
        colour_map(options.colormap)
        if channel is not None:
            raise InputError("--colormap reads all three colours, and --field one. Give one flag.")
    elif channel is None and len(names) > 1 and tuple(names) != COLOURS:
        raise _several(names)

    def part(index: Index) -> Array:
        if false_colour:
            return pictures.values(index)
        if channel is not None or len(names) == 1:
            return pictures.read(index, slice(channel or 0, (channel or 0) + 1))[..., 0]
        return pictures.greys(index, lossy)

    def without[T](entries: tuple[T, ...]) -> tuple[T, ...]:
        return entries[:axis] + entries[axis + 1 :]

    return replace(
        image,
        shape=without(image.shape),
        dtype=np.dtype(float) if false_colour else image.dtype,
        read=part,
        names=without(image.names),
        steps=without(image.steps),
        slow=image.slow or false_colour,
    )


def white_of(stored_dtype: DTypeLike, options: Options) -> int | None:
    """Return `Recording.white` for an image whose channels had this type."""
    dtype = np.dtype(stored_dtype)
    levels = dtype.kind == "u" and dtype.itemsize <= 2
    return _full_scale(dtype) if levels or options.colormap is not None else None


def colour_notes(options: Options) -> tuple[str, ...]:
    """Return what the user is told about --colormap."""
    if options.colormap is None:
        return ()
    return (
        f"Turned the colours of the map {colour_map(options.colormap).name} into grey levels, with "
        "its low end as black. Any pixel whose colour tells no value, as in a label, is missing.",
    )


def _full_scale(dtype: np.dtype) -> int:
    return int(np.iinfo(dtype).max) if dtype.kind in "ui" else 1


def _chosen(names: Sequence[str], wanted: str | None) -> int | None:
    key, choices = (wanted or "").strip().lower(), [name.lower() for name in names]
    if key and key not in (*choices, *map(str, range(1, len(names) + 1))):
        raise unknown_choice("--field", wanted, names)
    return choices.index(key) if key in choices else int(key) - 1 if key else None


def _several(names: Sequence[str], advice: str = "") -> InputError:
    return InputError(
        f"The image has the channels {', '.join(names)}, which differ. {advice}"
        f"{'Or choose' if advice else 'Choose'} one channel with --field. "
        "If the channels are frames, give --axes t,y,x."
    )


def _has_coloured_spot(levels: Array) -> bool:
    """Whether any colour is left in a local mean, which the noise of a codec does not survive."""
    from scipy.ndimage import uniform_filter

    mean = uniform_filter(np.nan_to_num(levels), NEIGHBOURHOOD, axes=(-3, -2))
    return bool(np.ptp(mean, axis=-1).max() > NEUTRAL)


class _Pictures:
    """An image with its channels last."""

    def __init__(self, image: Stored, axis: int, count: int, options: Options, white: int) -> None:
        self.image, self.axis, self.count = image, axis, count
        self.options, self.white = options, white
        self.shape = image.shape[:axis] + image.shape[axis + 1 :]

    def read(self, index: Index, channels: slice | None = None) -> Array:
        whole = (*index[: self.axis], channels or slice(self.count), *index[self.axis :])
        return np.moveaxis(np.asarray(self.image.read(whole)), self.axis, -1)

    def values(self, index: Index) -> Array:
        """Return the places on the map, as grey levels. Those outside --crop are missing."""
        stack, window = self.read(index), self._window(index)
        colours = colour_map(self.options.colormap)
        places = np.full(stack.shape[:-1], np.nan)
        for number in np.ndindex(stack.shape[:-3]):
            picture = self._levels(stack[number][window])
            places[number][window] = invert(picture, colours, self.options.crop is not None)
        return self.white * places

    def greys(self, index: Index, lossy: bool) -> Array:
        stack, (rows, columns) = self.read(index), self._window(index)
        judged = stack[..., rows, columns, :]
        red, green, blue = np.moveaxis(judged, -1, 0)
        if all(np.array_equal(red, other, equal_nan=True) for other in (green, blue)):
            return stack[..., 0]
        levels = self._levels(judged)
        coloured = np.ptp(levels, axis=-1) > NEUTRAL * lossy
        if lossy and not (coloured.any() and _has_coloured_spot(levels)):
            return stack @ LUMA
        raise _several(COLOURS, self._advice(judged, float(coloured.mean())))

    def _advice(self, judged: Array, share: float) -> str:
        """The last picture has a say too, since a movie may start in one colour."""
        last = (*(slice(size - 1, size) for size in self.shape[:-2]), slice(None), slice(None))
        rows, columns = self._window(last)
        ending = self.read(last)[..., rows, columns, :]
        pixels = self._levels(np.vstack([judged.reshape(-1, 3), ending.reshape(-1, 3)]))
        advice = suggestion(pixels)
        if share < _STAMP:
            label = "Most pixels are grey: leave out any coloured label with --crop X0 X1 Y0 Y1. "
            return label + (f"{advice} " if advice else "")
        return f"{advice or _UNKNOWN_MAP} "

    def _levels(self, colours: Array) -> Array:
        return np.broadcast_to(colours * (WHITE / self.white), (*colours.shape[:-1], 3))

    def _window(self, index: Index) -> tuple[slice, ...]:
        """Return the rows and columns of the part under `index` that lie within --crop."""
        crop = dict(zip("xyz", self.options.crop or (), strict=False))
        letters = (self.options.axes or "yx")[-2:].rjust(2)
        window = []
        for letter, size, part in zip(letters, self.shape[-2:], index[-2:], strict=True):
            kept, first = range(size)[crop.get(letter, slice(None))], part.indices(size)[0]
            window.append(slice(max(kept.start - first, 0), max(kept.stop - first, 0)))
        return tuple(window)
