"""Nikon's ND2, through the library nd2."""

import math
import re
import struct
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...files.guard import Unchanged, not_read, truncated
from ...files.limits import check_frames
from ...grid import Array
from ..options import Options
from ..recording import Recording
from .extras import extra_library
from .microscopy import Stack, StatedStep, from_planes, hushed
from .stack_runs import runs_of

_CHUNK = b"\xda\xce\xbe\x0a"
_JPEG_2000 = b"\0\0\0\x0c"  # The first version of the format began so.
_MAP_END = b"ND2 CHUNK MAP SIGNATURE 0000001!"
_LOOPS = {"TimeLoop": "T", "NETimeLoop": "T", "ZStackLoop": "Z", "XYPosLoop": "P"}
_MS = 1000  # In a second.


def read(path: Path, options: Options) -> list[Recording]:
    library = extra_library("nd2", "microscopes")
    stored = _stored_frames(path)
    with hushed("nd2"):
        return runs_of(_Experiment(library.ND2File(path), path, stored).stacks(), options)


def _stored_frames(path: Path) -> set[int] | None:
    """Return the numbers in the file's map of chunks. nd2 gives zeros for a frame that is not."""
    with path.open("rb") as file:
        start = file.read(len(_CHUNK))
        if start == _JPEG_2000:
            return None
        if not _CHUNK.startswith(start):
            raise InputError("The file does not begin as an ND2 file does. Check its suffix.")
        ending = struct.Struct(f"<{len(_MAP_END)}sQ")
        file.seek(max(path.stat().st_size - ending.size, 0))
        signature, place = ending.unpack(file.read().ljust(ending.size))
        if signature != _MAP_END:
            raise truncated("it does not end with the map of its chunks")
        file.seek(place)
        return set(map(int, re.findall(rb"ImageDataSeq\|(\d+)!", file.read())))


class _Experiment:
    """Nested loops, such as over time and positions, with one frame of all channels a step."""

    def __init__(self, file: Any, path: Path, stored: set[int] | None) -> None:
        weakref.finalize(self, file.close)
        self.file, self.unchanged, self.stored = file, Unchanged(path), stored
        about = file.attributes
        channels = about.channelCount or 1
        self.inner = (channels, about.heightPx, about.widthPx, about.componentCount // channels)
        check_frames((1, *self.inner))
        if about.compressionType == "lossy":
            raise not_read("frames with Nikon's lossy compression", "Export them as TIFF.")
        self.axes = "".join(_LOOPS.get(loop.type, "U") for loop in file.experiment)
        self.planned = tuple(loop.count for loop in file.experiment)
        check_frames((math.prod(self.planned) if "T" not in self.axes else self._count("T"),))
        held = about.sequenceCount if stored is None else len(stored)
        if stored is not None and about.compressionType != "lossless":
            size = held * math.prod(self.inner) * file.dtype.itemsize
            if size > path.stat().st_size:
                raise InputError(
                    f"The file is damaged: its frames would take {size:,} bytes, which is more "
                    "than it has. Export it again."
                )
        self.outer, self.notes = self._finished(held)

    def stacks(self) -> list[Stack]:
        """Return a stack for each position."""
        channels = self.file.metadata.channels
        volume = channels[0].volume
        steps = {
            letter: StatedStep(volume.axesCalibration[axis], "µm")
            for axis, letter in enumerate("XY")
            if volume.axesCalibrated[axis] and volume.axesInterpretation[axis] == "distance"
        }
        names: list[str] = []
        for loop in self.file.experiment:
            if loop.type == "ZStackLoop":
                steps["Z"] = StatedStep(abs(loop.parameters.stepUm), "µm")
            elif loop.type == "TimeLoop":
                steps["T"] = StatedStep(loop.parameters.periodMs / _MS, "s")
            elif loop.type == "XYPosLoop":
                names = [point.name or "" for point in loop.parameters.points]
        slow = self.stored is None or self.file.attributes.compressionType == "lossless"
        whole = Stack(
            from_planes(self.outer, self.inner, self.file.dtype, self._frame, slow),
            self.axes + "CYXS",
            steps,
            self._stamps(),
            channels=[channel.channel.name for channel in channels],
            bits=self.file.attributes.bitsPerComponentSignificant,
            notes=self.notes,
        )
        return [stack.squeezed() for stack in whole.positions(names)]

    def _count(self, letter: str) -> int:
        return self.planned[self.axes.index(letter)]

    def _finished(self, held: int) -> tuple[tuple[int, ...], tuple[str, ...]]:
        """Return the loops' counts and notes. An experiment that was stopped keeps its plan."""
        if held >= math.prod(self.planned):
            return self.planned, ()
        first, *inside = self.planned or (1,)
        done = held // math.prod(inside)
        if not done or not self.axes.startswith(("T", "P")):
            raise InputError(
                f"The experiment was stopped after {held:,} of {math.prod(self.planned):,} "
                "pictures. Export the frames that it finished as TIFF."
            )
        what = "frames" if self.axes[0] == "T" else "positions"
        note = (
            f"The experiment was stopped: read {done} whole {what}, of {first} that were planned."
        )
        return (done, *inside), (note,)

    def _number(self, at: tuple[int, ...]) -> int:
        return int(np.ravel_multi_index(at, self.outer)) if at else 0

    def _frame(self, at: tuple[int, ...]) -> Array:
        self.unchanged.check()
        number = self._number(at)
        if self.stored is not None and number not in self.stored:
            raise InputError(f"Picture {number + 1} was not stored. Export the others as TIFF.")
        with hushed("nd2"):
            frame = np.asarray(self.file.read_frame(number))
        return frame.reshape(self.inner)[..., ::-1]  # Colours are stored as blue, green, red.

    def _stamps(self) -> Array | None:
        """Return the time at which each position's frames were begun."""
        shape = [n if x in "TP" else 1 for x, n in zip(self.axes, self.outer, strict=True)]
        with suppress(LookupError):  # Not every file has them.
            found = [self.file.frame_metadata(self._number(at)) for at in np.ndindex(*shape)]
            times = [
                x["TimeMSec"] if isinstance(x, dict) else x.channels[0].time.relativeTimeMs
                for x in found
            ]
            return np.reshape(times, (*shape, *[1] * len(self.inner))) / _MS
        return None
