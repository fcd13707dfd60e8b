"""Zeiss's CZI, through the library pylibCZIrw. Each scene is a run, with its tiles put together."""

import math
import weakref
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ....files.guard import Unchanged, not_read
from ....files.limits import check_frames
from ....grid import Array
from ...options import Options
from ...recording import Recording
from ..extras import extra_library
from ..microscopy import Stack, StatedStep, channel_number, from_planes
from ..stack_runs import runs_of
from .segments import Clock

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_TYPES |= {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
_MICRONS = 10**6  # In a metre, which is the unit of every stored length.
_EXPORT = "Export the frames from ZEN as OME-TIFF."


class _Tile(NamedTuple):
    at: dict[str, int]
    left: int
    top: int
    right: int
    bottom: int
    kind: str


def read(path: Path, options: Options) -> list[Recording]:
    document = _Document(path)
    scenes: dict[int, list[_Tile]] = defaultdict(list)
    for tile in document.tiles():
        scenes[tile.at.get("S", 0)].append(tile)
    if not scenes:
        raise not_read("no picture at full resolution", _EXPORT)
    return runs_of([document.stack(scenes[key], options) for key in sorted(scenes)], options)


class _Document:
    def __init__(self, path: Path) -> None:
        library = extra_library("pylibCZIrw.czi", "microscopes")
        self.unchanged, self.clock = Unchanged(path), Clock(path)
        closing = ExitStack()
        weakref.finalize(self, closing.close)
        self.file = closing.enter_context(library.open_czi(str(path)))
        self.xml = ElementTree.fromstring(
            self.file.raw_metadata if self.clock.described else "<a/>"
        )

    def tiles(self) -> list[_Tile]:
        """Return the stored pictures, without the smaller copies that form a pyramid."""
        tiles = []

        def keep(number: int, block: Any) -> bool:
            box, stored = block.logicalRect, block.physicalSize
            if (box.w, box.h) == (stored.w, stored.h):
                corners = (box.x, box.y, box.x + box.w, box.y + box.h)
                tiles.append(_Tile(block.coordinate.to_dict(), *corners, block.pixelType.name))
            return True

        self.file.enumerate_subblocks(keep)
        return tiles

    def stack(self, tiles: list[_Tile], options: Options) -> Stack:
        """Return the chosen channel of one scene."""
        scene = tiles[0].at.get("S")
        channels = sorted({tile.at.get("C", 0) for tile in tiles})
        entries = self.xml.findall("Metadata/Information/Image/Dimensions/Channels/Channel")
        about = [entries[n] if n < len(entries) else ElementTree.Element("a") for n in channels]
        names = [entry.get("Name", "") for entry in about]
        number = channel_number(names, len(names), options) if len(names) > 1 else 0
        tiles = [tile for tile in tiles if tile.at.get("C", 0) == channels[number]]
        kind = tiles[0].kind
        if kind not in _TYPES:
            raise not_read(f"pixels of the type {kind}", _EXPORT)
        box = _bounds(tiles)
        inner = (box[3], box[2], 3 if kind.startswith("Bgr") else 1)
        check_frames((1, *inner))
        places, planes, notes = _planes(tiles)

        def plane(at: tuple[int, ...]) -> Array:
            self.unchanged.check()
            parts = planes[tuple(line[n] for line, n in zip(places.values(), at, strict=True))]
            values = self.file.read(roi=box, plane=parts[0].at, scene=scene, pixel_type=kind)
            covered = np.zeros((*inner[:2], 1), bool)
            for x in parts:
                covered[x.top - box[1] : x.bottom - box[1], x.left - box[0] : x.right - box[0]] = (
                    True
                )
            return (values if covered.all() else np.where(covered, values, np.nan))[..., ::-1]

        outer = [len(line) for line in places.values()]
        axes = "".join(letter if letter in "TZ" else "U" for letter in places) + "YXS"
        times = self.clock.times(scene or 0, channels[number], places["T"])
        bits = about[number].findtext("ComponentBitCount") or self.xml.findtext(
            "Metadata/Information/Image/ComponentBitCount"
        )
        label = self.xml.find(f"Metadata/Information/Image/Dimensions/S//Scene[@Index='{scene}']")
        return Stack(
            from_planes(outer, inner, _TYPES[kind], plane, slow=True),
            axes,
            self._steps(),
            None if times is None else times.reshape(-1, *[1] * (len(axes) - 1)),
            channels=names,
            bits=int(bits) if bits else None,
            name="" if label is None else label.get("Name", ""),
            notes=notes,
        )

    def _steps(self) -> dict[str, StatedStep]:
        def number(path: str) -> float:
            return abs(float(self.xml.findtext(f"Metadata/{path}") or 0))

        steps = {
            letter: StatedStep(
                _MICRONS * number(f"Scaling/Items/Distance[@Id='{letter}']/Value"), "µm"
            )
            for letter in "XYZ"
        }
        interval = number("Information/Image/Dimensions/T/Positions/Interval/Increment")
        return steps | {"T": StatedStep(interval, "s")}


def _bounds(tiles: list[_Tile]) -> tuple[int, int, int, int]:
    """Return the left, top, width and height of all the tiles together."""
    left, top = min(tile.left for tile in tiles), min(tile.top for tile in tiles)
    return left, top, max(x.right for x in tiles) - left, max(x.bottom for x in tiles) - top


def _planes(
    tiles: list[_Tile],
) -> tuple[dict[str, list[int]], dict[tuple[int, ...], list[_Tile]], tuple[str, ...]]:
    """Return the places along each axis, time first; the tiles of each plane; and notes.

    The library gives black for a plane that is not stored, as after a recording was stopped.
    """
    letters = ["T", "Z", *sorted({letter for tile in tiles for letter in tile.at} - set("TZCS"))]
    planes: dict[tuple[int, ...], list[_Tile]] = defaultdict(list)
    for tile in tiles:
        planes[tuple(tile.at.get(letter, 0) for letter in letters)].append(tile)
    lines = [sorted(set(column)) for column in zip(*planes, strict=True)]
    each = math.prod(map(len, lines[1:]))
    notes: tuple[str, ...] = ()
    if len(planes) < len(lines[0]) * each:
        last = lines[0].pop()
        if not lines[0] or sum(place[0] != last for place in planes) < len(lines[0]) * each:
            raise not_read("frames that lack some of their planes", _EXPORT)
        notes = ("Left out the last frame, which lacks some of its planes.",)
    if any(len(set(np.diff(line))) > 1 for line in lines):
        raise not_read("a series with gaps among its frames or slices", _EXPORT)
    return dict(zip(letters, lines, strict=True)), dict(planes), notes
