"""Leica's LIF, through the library liffile. Each image is a block of samples at even strides."""

import math
import struct
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ...errors import InputError
from ...files.guard import Unchanged, not_read, truncated
from ...files.limits import check_frames
from ...grid import Array
from ..arrays.stored import Index, Stored
from ..options import Options
from ..recording import Recording
from ..units import kind_of, ratio, unit_name
from .extras import extra_library
from .microscopy import Stack, StatedStep, channel_number, hushed, movies_among
from .stack_runs import runs_of

_HEAD = struct.Struct("<IIBI")  # A mark, a length, another mark, and the XML's number of letters.
_MARK = b"\x70\0\0\0"
_LETTERS = {"1": "X", "2": "Y", "3": "Z", "4": "T", "10": "P"}
_RGB = ["1", "2", "3"]  # The ChannelTag of red, green and blue.
_TICKS = 10**7  # Of a time stamp, in a second.


class _Dimension(NamedTuple):
    stride: int
    letter: str
    size: int
    step: StatedStep


def read(path: Path, options: Options) -> list[Recording]:
    library = extra_library("liffile", "microscopes")
    _check_header(path)
    with hushed("liffile"), library.LifFile(path) as file:
        images = [image for image in file.images if _has_samples(image.xml_element)]
        if not images:
            raise not_read("no image of intensities", "Export the frames from LAS X as TIFF.")
        moving = [any(x.letter == "T" for x in _dimensions(y.xml_element)) for y in images]
        kept, notes = movies_among([image.path for image in images], moving)
        stacks = [replace(_stack(path, images[n], options), notes=notes) for n in kept]
    return runs_of(stacks, options)


def _check_header(path: Path) -> None:
    with path.open("rb") as file:
        head = file.read(_HEAD.size)
    if not _MARK.startswith(head[: len(_MARK)]):
        raise InputError("The file does not begin as a LIF file does. Check its suffix.")
    if len(head) < _HEAD.size or _HEAD.size + 2 * _HEAD.unpack(head)[3] > path.stat().st_size:
        raise truncated("it ends within the description of its images")


def _has_samples(element: Element) -> bool:
    memory = element.find("Memory")
    described = element.find("Data/Image/ImageDescription/Channels/ChannelDescription")
    return described is not None and memory is not None and memory.get("Size") != "0"


def _dimensions(element: Element) -> list[_Dimension]:
    """Return the axes of more than one sample, the slowest first."""
    found = []
    for entry in element.iterfind("Data/Image/ImageDescription/Dimensions/DimensionDescription"):
        if (size := int(entry.attrib["NumberOfElements"])) > 1:
            letter, unit = _LETTERS.get(entry.attrib["DimID"], "U"), unit_name(entry.get("Unit"))
            # The length runs from the first sample to the last.
            step = StatedStep(abs(float(entry.get("Length") or 0)) / (size - 1) * bool(unit), unit)
            if unit and kind_of(unit) == "length":
                step = StatedStep(step.size * ratio(unit, "µm"), "µm")
            found.append(_Dimension(int(entry.attrib["BytesInc"]), letter, size, step))
    return sorted(found, reverse=True)


def _stack(path: Path, image: Any, options: Options) -> Stack:
    dimensions = _dimensions(image.xml_element)
    sizes = {dimension.letter: dimension.size for dimension in dimensions}
    check_frames([sizes.get(letter, 1) for letter in "TZYX"])
    channels = image.xml_element.findall("Data/Image/ImageDescription/Channels/ChannelDescription")
    channels.sort(key=lambda channel: int(channel.attrib["BytesInc"]))
    start, room = _block(path, image)
    reach = sum((dimension.size - 1) * dimension.stride for dimension in dimensions)
    reach += int(channels[-1].attrib["BytesInc"]) + _dtype(channels[-1]).itemsize
    if max(reach, math.prod(dimension.size for dimension in dimensions)) > room:
        raise InputError(
            f"The image {image.path!r} is described as larger than the {room:,} bytes that are "
            "stored of it. Save the file again in LAS X."
        )
    by_tag = sorted(channels, key=lambda channel: channel.get("ChannelTag", ""))
    coloured = [channel.get("ChannelTag") for channel in by_tag] == _RGB
    names = [""] if coloured else _names(image, channels)
    number = channel_number(names, len(names), options) if len(names) > 1 else 0
    chosen = by_tag if coloured else [channels[number]]
    dtype, unchanged = _dtype(chosen[0]), Unchanged(path)
    shape, strides = [x.size for x in dimensions], [x.stride for x in dimensions]

    def part(index: Index) -> Array:
        unchanged.check()
        block = np.memmap(path, np.uint8, "r", start, room)
        views = [
            np.ndarray(shape, dtype, block, int(x.attrib["BytesInc"]), strides) for x in chosen
        ]
        return np.stack([view[index[:-1]] for view in views[index[-1]]], axis=-1)

    return Stack(
        Stored((*shape, len(chosen)), dtype, part),
        "".join(dimension.letter for dimension in dimensions) + "S",
        {dimension.letter: dimension.step for dimension in dimensions},
        _stamps(image.xml_element, dimensions, channels, number),
        channels=names,
        bits=int(chosen[0].attrib["Resolution"]),
        name=image.path,
    ).squeezed()


def _block(path: Path, image: Any) -> tuple[int, int]:
    """Return where an image's samples start, and their number of bytes."""
    with suppress(KeyError):
        block = image.memory_block
        if block.offset + block.size <= path.stat().st_size:
            return block.offset, block.size
    raise truncated(f"it ends before the samples of {image.path!r} do")


def _dtype(channel: Element) -> np.dtype:
    bits = int(channel.attrib["Resolution"])
    size = next(size for size in (1, 2, 4, 8) if bits <= 8 * size)
    return np.dtype(f"<{'f' if channel.get('DataType') == '1' else 'u'}{size}")


def _names(image: Any, channels: list[Element]) -> list[str]:
    """Return the dyes' names, or else those of the colours that LAS X shows the channels in."""
    with suppress(KeyError, ValueError, AssertionError):
        dyes = [str(name) for name in image.coords["C"]]
        if dyes != [f"Ch{number}" for number in range(len(dyes))]:
            return dyes
    return [channel.get("LUTName", "") for channel in channels]


def _stamps(
    element: Element, dimensions: list[_Dimension], channels: list[Element], number: int
) -> Array | None:
    """Return a channel's times. There is a stamp for each plane, in the order of the samples."""
    listing = element.find("Data/Image/TimeStampList")
    if listing is None:
        return None
    ticks = [int(word, 16) for word in (listing.text or "").split()] or [
        int(stamp.attrib["HighInteger"]) << 32 | int(stamp.attrib["LowInteger"])
        for stamp in listing.iterfind("TimeStamp")
    ]
    shape = [1 if dimension.letter in "XY" else dimension.size for dimension in dimensions]
    seconds = np.array([tick - ticks[0] for tick in ticks]) / _TICKS
    if len(seconds) == math.prod(shape):
        return seconds.reshape(*shape, 1)
    if len(seconds) != math.prod(shape) * len(channels):
        return None
    apart = int(channels[1].attrib["BytesInc"]) - int(channels[0].attrib["BytesInc"])
    axis = sum(dimension.stride > apart for dimension in dimensions)
    return seconds.reshape(*shape[:axis], -1, *shape[axis:], 1).take(number, axis)
