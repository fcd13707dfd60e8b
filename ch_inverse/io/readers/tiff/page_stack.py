"""Pages as one stack, and what their tags say about the values.

Values and rows are read as they are stored: tags on how to display them only give a note.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ....errors import InputError
from ....files.guard import not_read
from ....grid import Array
from ...arrays.colour import COLOURS, GREY
from ...arrays.stored import Stored
from ...options import Options
from ..microscopy import Stack, from_planes, hushed
from .pages import CONVERT, Page, TiffFiles, check_page, page_values
from .palette import STORED, palette_of, shown_colours, shown_type

MOST_CHANNELS = 4  # More are frames: ImageJ's writers label a plain stack's pages as channels.
_ORIENTATION = 274  # The number of the tag.
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_OTHER_COLOURS = {
    PHOTOMETRIC.SEPARATED: "CMYK",
    PHOTOMETRIC.YCBCR: "YCbCr",
    PHOTOMETRIC.CIELAB: "Lab",
    PHOTOMETRIC.ICCLAB: "Lab",
    PHOTOMETRIC.ITULAB: "Lab",
}


def stack_of(
    files: TiffFiles,
    find: Callable[[int], tuple[Page, int]],
    shape: Sequence[int],
    axes: str,
    options: Options,
) -> Stack:
    """Return the stack whose planes `find` gives in turn, each as the arguments of `page_values`.

    `shape` is that of the whole, so it ends with the samples of one page.
    """
    first = find(0)[0]
    check_page(first)
    key = first.keyframe
    if key.photometric in _OTHER_COLOURS and not _decoded_to_rgb(key):
        raise not_read(f"{_OTHER_COLOURS[key.photometric]} colours", CONVERT)
    count = math.prod(shape) // key.size
    split = next(n for n in range(len(shape)) if math.prod(shape[:n]) == count)
    outer, inner = tuple(shape[:split]), tuple(shape[split:])
    last, skip = find(count - 1)
    check_page(last, skip)
    several = "C" in axes and shape[axes.index("C")] > 1
    measured = several or files.tiff.is_imagej or files.tiff.is_ome
    shown = None
    if options.colormap is not None or not several:
        shown = shown_type(find(0)[0], last, measured, options)
    kind = _kind(key)

    def plane(at: tuple[int, ...]) -> Array:
        files.check_unchanged()
        with hushed("tifffile"):
            page, skip = find(int(np.ravel_multi_index(at, outer)) if at else 0)
            if _kind(page.keyframe) != kind:
                raise unequal(kind, _kind(page.keyframe))
            values = page_values(page, skip)
            return values if shown is None else shown_colours(page, values, shown)

    if shown is not None:
        image = from_planes(outer, (*inner, len(COLOURS)), shown, plane, slow=True)
        return Stack(image, axes + "S", depth="T" in axes, notes=_notes(key, shown=True))
    samples, notes = _samples(key, options)
    return Stack(
        from_planes(outer, inner, key.dtype, plane, slow=not key.is_final),
        axes,
        samples=samples,
        depth="T" in axes,
        bits=key.bitspersample if isinstance(key.bitspersample, int) else None,
        lossy=key.compression in _JPEG,
        notes=_notes(key, shown=False) + notes,
    )


def joined(stacks: Sequence[Stack], letter: str) -> Stack:
    """Return equal stacks as one, along a new first axis."""
    kinds = [f"shape {stack.image.shape} ({stack.image.dtype})" for stack in stacks]
    for kind in kinds:
        if kind != kinds[0]:
            raise unequal(kinds[0], kind)
    image = Stored.stack(kinds, [stack.image for stack in stacks])
    return replace(stacks[0], image=replace(image, names=()), axes=letter + stacks[0].axes)


def channels_as_frames(stack: Stack, options: Options) -> Stack:
    """Take a stack that has nothing but many nameless channels for a movie."""
    planes = stack.squeezed().axes.replace("S", "")
    many = stack.size("C") > MOST_CHANNELS and not any(stack.channels)
    if planes == "CYX" and many and options.field in (None, STORED):
        return replace(stack, axes=stack.axes.replace("C", "Q"))
    return stack


def unequal(one: str, other: str) -> InputError:
    return InputError(
        f"The frames are unequal: pages of {one} and {other}. Save one stack of equal pages."
    )


def _kind(key: Page) -> str:
    palette = ", with a palette" * (palette_of(key) is not None)
    return f"shape {key.shape} ({key.dtype}{palette})"


def _decoded_to_rgb(key: Page) -> bool:
    return key.photometric == PHOTOMETRIC.YCBCR and key.compression in _JPEG


def _samples(key: Page, options: Options) -> tuple[Sequence[str], tuple[str, ...]]:
    """Return the names of a pixel's samples, and notes."""
    alphas = sum(kind != EXTRASAMPLE.UNSPECIFIED for kind in key.extrasamples)
    count = key.samplesperpixel - alphas
    notes = ("The alpha channel is not read.",) if alphas else ()
    if key.photometric == PHOTOMETRIC.RGB or count == len(COLOURS):
        return COLOURS, notes
    if count == 2 and options.field in (None, *GREY):
        return GREY, (*notes, "Read the first of a pixel's two samples. --field 2 reads the other.")
    return GREY if count == 1 else [str(n) for n in range(1, count + 1)], notes


def _notes(key: Page, shown: bool) -> tuple[str, ...]:
    notes = []
    if (orientation := key.tags.valueof(_ORIENTATION, 1)) in range(2, 9):
        notes.append(
            f"The Orientation tag ({int(orientation)}) asks viewers to turn or mirror the picture. "
            "Rows and columns are read as they are stored."
        )
    if key.photometric == PHOTOMETRIC.MINISWHITE:
        notes.append(
            "The file asks viewers to show 0 as white. The values are read as they are stored, "
            "and --phi-range gives φ at 0 first."
        )
    if shown:
        notes.append(f"Read the pixels through the palette. --field {STORED} reads their indices.")
    elif palette_of(key) is not None:
        notes.append(
            "Read the stored values, and not the colours of the look-up table. If the colours are "
            "the data, name their map with --colormap."
        )
    return tuple(notes)
