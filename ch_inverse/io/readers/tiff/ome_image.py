"""One Image of OME's metadata: the page of each plane, the scale and the times."""

import math
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ....errors import InputError, listed
from ....files.limits import check_frames
from ....grid import Array
from ...options import Options
from ...units import in_one_unit
from ..microscopy import Stack, StatedStep
from .micro_manager import whole_frames
from .ome_parts import OmeParts
from .page_stack import stack_of
from .pages import Page, TiffFiles, too_few_planes

type Planes = dict[tuple[int, ...], tuple[Path, int]]


class OmeImage:
    """`sizes` are as the metadata give them, so that of C includes a pixel's samples."""

    def __init__(self, element: Element, parts: OmeParts) -> None:
        self.element, self.root = element, parts.root
        self.pixels = pixels = next(element.iterfind("{*}Pixels"))
        self.name = element.get("Name") or element.get("ID") or ""
        self.sizes = {letter: int(pixels.get(f"Size{letter}", 1)) for letter in "TZCYX"}
        if min(self.sizes.values()) < 1:
            raise InputError("The OME metadata give an axis no samples. Export the file again.")
        check_frames([self.sizes[letter] for letter in "TYX"])
        self.data = pixels.findall("{*}TiffData") or [Element("TiffData")]
        self.files = [parts.file_of(data) for data in self.data]
        self.channels = [channel.get("Name", "") for channel in pixels.iterfind("{*}Channel")]
        self.steps = {letter: self._step(f"PhysicalSize{letter}", "µm") for letter in "XYZ"}
        self.steps["T"] = self._step("TimeIncrement", "s")

    def stack(self, files: TiffFiles, options: Options) -> Stack:
        planes = self.planes(files)
        frames, levels, channels = outer = self._outer(files)
        notes: tuple[str, ...] = ()
        if len(planes) < math.prod(outer):
            if not files.tiff.is_micromanager:
                raise too_few_planes("OME", math.prod(outer), len(planes))
            whole, notes = whole_frames(
                planes, range(frames), range(levels), range(channels), frames
            )
            outer = (whole, levels, channels)
        pages = [planes[place] for place in np.ndindex(outer)]

        def find(number: int) -> tuple[Page, int]:
            return files.page(*pages[number]), 0

        key = find(0)[0]
        if (key.imagelength, key.imagewidth) != (self.sizes["Y"], self.sizes["X"]):
            raise InputError(
                f"The OME metadata describe planes of {self.sizes['X']} × {self.sizes['Y']}, and "
                f"the pages are {key.imagewidth} × {key.imagelength}. Export the file again."
            )
        shape, axes = self._with_modulo(outer)
        stack = stack_of(files, find, (*shape, *key.shape), axes + key.axes, options)
        stamps, unit, unit_notes = self._stamps(outer, options)
        if stamps is not None:
            stamps = stamps.reshape(*shape, *[1] * (len(stack.axes) - len(shape)))
        return replace(
            stack,
            steps=self.steps,
            stamps=stamps,
            stamp_unit=unit,
            channels=self.channels if stack.size("C") > 1 else (),
            depth=stack.size("T") > 1,
            name=self.name,
            notes=stack.notes + notes + unit_notes,
        )

    def planes(self, files: TiffFiles) -> Planes:
        """Return the file and the page of each (t, z, c) that the TiffData list."""
        if missing := [file.name for file in dict.fromkeys(self.files) if not file.is_file()]:
            raise InputError(
                f"The series is in several files, and these are missing: {listed(missing, 4)}. "
                "Put all its files in one folder."
            )
        sizes = dict(zip("TZC", self._outer(files), strict=True))
        order = self.pixels.get("DimensionOrder", "XYZCT")[:1:-1]
        strides = {x: math.prod(sizes[y] for y in order[order.index(x) + 1 :]) for x in "TZC"}
        planes: Planes = {}
        for data, file in zip(self.data, self.files, strict=True):
            page, held = int(data.get("IFD", 0)), files.count(file)
            count = int(data.get("PlaneCount") or data.get("NumPlanes") or 0)
            count = count or (1 if "IFD" in data.attrib else held)
            if not 0 <= page <= held - count:
                raise too_few_planes("OME", page + count, held)
            first = {letter: int(data.get(f"First{letter}", 0)) for letter in "TZC"}
            if all(0 <= first[letter] < sizes[letter] for letter in "TZC"):
                start = sum(first[letter] * strides[letter] for letter in "TZC")
                for number in range(start, min(start + count, math.prod(sizes.values()))):
                    place = tuple(number // strides[letter] % sizes[letter] for letter in "TZC")
                    planes[place] = (file, page + number - start)
        return planes

    def _outer(self, files: TiffFiles) -> tuple[int, int, int]:
        samples = files.page(self.files[0], self._first_page(files)).samplesperpixel
        return self.sizes["T"], self.sizes["Z"], max(1, self.sizes["C"] // samples)

    def _first_page(self, files: TiffFiles) -> int:
        return min(max(int(self.data[0].get("IFD", 0)), 0), files.count(self.files[0]) - 1)

    def _step(self, key: str, default: str) -> StatedStep:
        unit = self.pixels.get(f"{key}Unit", default)
        return StatedStep(
            abs(float(self.pixels.get(key) or 0)), unit.replace("reference frame", "")
        )

    def _with_modulo(self, outer: tuple[int, ...]) -> tuple[list[int], str]:
        """OME has five axes. An annotation folds any other, such as tiles, into T, Z or C."""
        own = {reference.get("ID") for reference in self.element.iterfind("{*}AnnotationRef")}
        notes = [x for x in self.root.iterfind(".//{*}XMLAnnotation") if x.get("ID") in own]
        shape: list[int] = []
        axes = ""
        for letter, size in zip("TZC", outer, strict=True):
            folds = [x for note in notes for x in note.iterfind(f".//{{*}}ModuloAlong{letter}")]
            count = _fold_size(folds[0]) if folds else 1
            if count > 1 and size % count == 0:
                kind = {"tile": "P", "phase": "P", "other": "Q"}.get(folds[0].get("Type", ""), "U")
                shape, axes = [*shape, size // count, count], axes + letter + kind
            else:
                shape, axes = [*shape, size], axes + letter
        return shape, axes

    def _stamps(
        self, outer: tuple[int, ...], options: Options
    ) -> tuple[Array | None, str | None, tuple[str, ...]]:
        """Return the time of each plane, their unit and notes. A plane without has its frame's."""
        found: dict[str, dict[tuple[int, ...], float]] = {}
        for plane in self.pixels.iterfind("{*}Plane[@DeltaT]"):
            place = tuple(int(plane.get(f"The{letter}", 0)) for letter in "TZC")
            if all(0 <= at < size for at, size in zip(place, outer, strict=True)):
                unit = plane.get("DeltaTUnit", "s")
                found.setdefault(unit, {})[place] = float(plane.attrib["DeltaT"])
        if not found:
            return None, None, ()
        given = options.dt is not None or options.times is not None
        try:
            values, name, notes = in_one_unit([list(x.values()) for x in found.values()], [*found])
        except InputError:
            if given:
                return None, None, ()
            raise
        stamps = np.full(outer, np.nan)
        for places, times in zip(found.values(), values, strict=True):
            stamps[tuple(np.transpose(list(places)))] = times
        earliest = np.fmin.reduce(stamps, axis=(1, 2), keepdims=True)
        return np.where(np.isnan(stamps), earliest, stamps), name, () if given else notes


def _fold_size(fold: Element) -> int:
    if "Start" not in fold.attrib:
        return len(fold.findall("{*}Label"))
    span = float(fold.get("End", 0)) - float(fold.attrib["Start"])
    return round(span / float(fold.get("StatedStep", 1))) + 1
