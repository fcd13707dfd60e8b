"""TIFF stacks, with the pixel size and frame interval of ImageJ and OME. Rows are y."""

import logging
import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...errors import InputError
from ...files.guard import Unchanged
from ...files.limits import check_frames
from ...grid import Array
from ..arrays.axis_order import Clues
from ..arrays.colour import COLOURS, one_channel
from ..arrays.named import from_array
from ..arrays.stored import Index, Stored
from ..options import Options
from ..recording import Recording

_PREFIXES = {"p": 1e-12, "n": 1e-9, "µ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1}
_METRES = {"Å": 1e-10} | {f"{prefix}m": size for prefix, size in _PREFIXES.items()}
_MOST_CHANNELS = 4  # More are frames: ImageJ's writers label a plain stack's pages as channels.


@dataclass(frozen=True)
class _Scale:
    """What the metadata say. `steps` is by the TIFF's own letter for an axis."""

    steps: dict[str, float] = field(default_factory=dict)
    times: Array | None = None
    channels: tuple[str, ...] = ()
    units: str = ""


def read(path: Path, options: Options) -> Recording:
    with _complaints_as_errors():
        stack = _Stack(path)
    tiff, axes = stack.tiff, stack.axes
    scale = _ome(tiff) if tiff.is_ome else _imagej(tiff) if tiff.is_imagej else _Scale()
    image = Stored(
        stack.shape,
        stack.dtype,
        stack.read,
        steps=tuple(scale.steps.get(letter) for letter in axes),
        slow=stack.offset is None,
    )
    if not (options.axes and len(options.axes) == len(axes)):
        image, axes = _without_channels(image, axes, scale, options)
    # Stacks of frames are often saved as slices, so a lone Z is no proof of depth.
    sure = "TZYX" if "T" in axes else "YX"
    names = tuple(letter.lower() if letter in sure else "" for letter in axes)
    recording = from_array(replace(image, names=names), options, Clues(habit="image"))
    notes = list(recording.notes)
    if "T" not in axes and recording.count > 1:
        interval = None if options.axes and options.axes[0] != "t" else scale.steps.get("T")
        recording = replace(recording, interval=interval)
    if scale.units and recording.spacing and options.length is None and options.pixel_size is None:
        notes.append(f"Lengths are in the file's unit, {scale.units}. γ must be in that unit too.")
    timed = scale.times is not None and len(scale.times) == recording.count > 1
    return replace(recording, times=scale.times if timed else None, notes=tuple(notes))


def _without_channels(
    image: Stored, axes: str, scale: _Scale, options: Options
) -> tuple[Stored, str]:
    for letter in "SC":
        if letter not in axes:
            continue
        axis = axes.index(letter)
        count = image.shape[axis]
        names = scale.channels if len(scale.channels) == count else range(1, count + 1)
        if letter == "C" and axes == "CYX" and count > _MOST_CHANNELS and not options.field:
            return image, "QYX"
        if letter == "S":
            names = COLOURS if count > 2 else ("grey",)
        wanted = replace(options, field=None) if letter == "S" and "C" in axes else options
        image = one_channel(image, axis, list(map(str, names)), wanted)
        axes = axes.replace(letter, "")
    return image, axes


class _Stack:
    """The pages of a file as one array."""

    def __init__(self, path: Path) -> None:
        self.path, self.unchanged = path, Unchanged(path)
        self.tiff = tifffile.TiffFile(path)
        weakref.finalize(self, self.tiff.close)
        check_frames((1, *self.tiff.pages.first.shape))
        self.series = [each for each in self.tiff.series if not each.keyframe.is_reduced]
        first = self.series[0]
        self.shape, self.axes, self.dtype = tuple(first.shape), first.axes, first.dtype
        self.offset = first.dataoffset if len(self.series) == 1 and not first.is_multifile else None
        for other in self.series[1:]:
            if (other.shape, other.dtype) != (first.shape, first.dtype):
                raise InputError(
                    f"The frames are unequal: pages of shape {first.shape} ({first.dtype}) and "
                    f"{other.shape} ({other.dtype}). Save one stack of equal pages."
                )
        if len(self.series) > 1:
            if "T" in self.axes or len(self.shape) > 3:
                raise InputError(f"The file holds {len(self.series)} movies. Save each on its own.")
            self.shape, self.axes = (len(self.series), *self.shape), "Q" + self.axes
        self.pages_each = first.size // first.keyframe.size
        self._check_whole()

    def _check_whole(self) -> None:
        last = self.series[-1]
        if self.offset is not None:
            end: float = self.offset + last.nbytes
        else:
            page: Any = last[len(last) - 1]
            end = math.inf if page is None else max(np.add(page.dataoffsets, page.databytecounts))
        if end > self.path.stat().st_size and not (last.is_multifile and end < math.inf):
            raise InputError("The file is truncated. Copy or export it again.")

    def read(self, index: Index) -> Array:
        self.unchanged.check()
        if self.offset is not None:
            dtype = self.dtype.newbyteorder(self.tiff.byteorder)
            return np.array(np.memmap(self.path, dtype, "r", self.offset, self.shape)[index])
        count = len(self.series) * self.pages_each
        outer = next(n for n in range(len(self.shape)) if math.prod(self.shape[:n]) == count)
        numbers = np.arange(count).reshape(self.shape[:outer])[index[:outer]]
        pages = [
            self._page(int(n)).reshape(self.shape[outer:])[index[outer:]] for n in numbers.flat
        ]
        return np.reshape(pages, numbers.shape + pages[0].shape)

    def _page(self, number: int) -> Array:
        series, within = divmod(number, self.pages_each)
        page: Any = self.series[series][within]
        if page is None:
            raise InputError(f"Page {number} is missing. Copy or export the file again.")
        if page.keyframe.compression not in tifffile.TIFF.DECOMPRESSORS:
            from imageio.v3 import imread  # Pillow decodes LZW, which tifffile alone cannot.

            return imread(self.path, plugin="pillow", index=page.index)
        return page.asarray()


@contextmanager
def _complaints_as_errors() -> Iterator[None]:
    """tifffile logs a broken chain of pages, and carries on with the pages before it."""
    complaints: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        about_pages = "TiffPages" in message or "series" in message
        if record.levelno >= logging.WARNING and about_pages:
            complaints.append(message)
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if complaints:
        raise ValueError(complaints[0].rpartition("> ")[2])


def _imagej(tiff: tifffile.TiffFile) -> _Scale:
    metadata = tiff.imagej_metadata or {}
    steps = {"T": float(metadata.get("finterval", 0))}
    unit = str(metadata.get("unit", "pixel")).replace("\\u00B5", "µ")
    resolution = tiff.pages.first.resolution
    if unit.lower() not in ("pixel", "pixels") or resolution != (1, 1):
        steps |= {
            letter: 1 / value for letter, value in zip("XY", resolution, strict=True) if value
        }
        steps["Z"] = float(metadata.get("spacing", 0))
    return _Scale(steps, units="" if unit.lower().startswith("pixel") else unit)


def _ome(tiff: tifffile.TiffFile) -> _Scale:
    pixels = ElementTree.fromstring(tiff.ome_metadata or "").find(".//{*}Pixels")
    if pixels is None:
        return _Scale()
    steps = {"T": float(pixels.get("TimeIncrement", 0))}
    units = {letter: pixels.get(f"PhysicalSize{letter}Unit", "µm") for letter in "XYZ"}
    for letter, unit in units.items():
        size = float(pixels.get(f"PhysicalSize{letter}", 0))
        if unit != units["X"]:
            size *= _METRES.get(unit, 0) / _METRES.get(units["X"], math.inf)
        steps[letter] = size
    stamps: dict[int, float] = {}
    for plane in pixels.iterfind("{*}Plane[@DeltaT]"):
        stamps.setdefault(int(plane.get("TheT", 0)), float(plane.attrib["DeltaT"]))
    channels = [channel.get("Name") or "" for channel in pixels.iterfind("{*}Channel")]
    return _Scale(
        steps,
        np.array([stamps[index] for index in sorted(stamps)]) if stamps else None,
        tuple(channels) if all(channels) else (),
        units["X"],
    )
