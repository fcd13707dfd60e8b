"""Micro-Manager's stacks by their index of planes, for files whose OME metadata are lost."""

from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ...options import Options
from ..microscopy import Stack, StatedStep
from .page_stack import stack_of
from .pages import Page, TiffFiles, too_few_planes


def indexed_stacks(files: TiffFiles, options: Options) -> list[Stack]:
    """Return a stack for each position in the file, or none if it has no index."""
    if not files.tiff.is_mmstack:
        return []
    index = (files.tiff.micromanager_metadata or {})["IndexMap"]
    index = index[index[:, 4] > 0]
    index = index[np.argsort(index[:, 4])]
    if len(index) > files.count(files.path):
        raise too_few_planes("Micro-Manager", len(index), files.count(files.path))
    positions: dict[int, dict[tuple[int, ...], int]] = {}
    for number, (channel, level, frame, position, _) in enumerate(index.tolist()):
        positions.setdefault(position, {})[frame, level, channel] = number
    return [_position(files, positions[key], options) for key in sorted(positions)]


def _position(files: TiffFiles, pages: dict[tuple[int, ...], int], options: Options) -> Stack:
    summary = (files.tiff.micromanager_metadata or {})["Summary"]
    frames, levels, channels = (sorted(set(column)) for column in zip(*pages, strict=True))
    whole, notes = whole_frames(pages, frames, levels, channels, int(summary.get("Frames", 0)))
    numbers = [pages[place] for place in product(frames[:whole], levels, channels)]

    def find(number: int) -> tuple[Page, int]:
        return files.page(files.path, numbers[number]), 0

    def about(number: int) -> dict[str, Any]:
        return find(number)[0].tags.valueof("MicroManagerMetadata") or {}

    key, outer = files.tiff.pages.first, (whole, len(levels), len(channels))
    stack = stack_of(files, find, (*outer, *key.shape), "TZC" + key.axes, options)
    stamps = np.array([about(n).get("ElapsedTime-ms", np.nan) for n in range(len(numbers))], float)
    pixel = StatedStep(float(summary.get("PixelSize_um") or about(0).get("PixelSizeUm") or 0), "µm")
    steps = {
        "X": pixel,
        "Y": pixel,
        "Z": StatedStep(abs(float(summary.get("z-step_um") or 0)), "µm"),
    }
    return replace(
        stack,
        steps=steps | {"T": StatedStep(float(summary.get("Interval_ms") or 0), "ms")},
        stamps=stamps.reshape(*outer, *[1] * (len(stack.axes) - len(outer))),
        stamp_unit="ms",
        channels=list(map(str, summary.get("ChNames") or ())) if len(channels) > 1 else (),
        depth=whole > 1,
        name=str(about(0).get("PositionName") or ""),
        notes=stack.notes + notes,
    )


def whole_frames(
    planes: Container[tuple[int, ...]],
    frames: Sequence[int],
    levels: Sequence[int],
    channels: Sequence[int],
    planned: int,
) -> tuple[int, tuple[str, ...]]:
    """Return how many frames have all their planes, and notes. A recording may be stopped early."""
    whole = 0
    while whole < len(frames) and all(
        (frames[whole], level, channel) in planes for level in levels for channel in channels
    ):
        whole += 1
    if not whole:
        raise too_few_planes("Micro-Manager", len(levels) * len(channels), 0)
    planned = max(planned, len(frames))
    note = f"Read {whole} whole frames, of {planned} that were planned."
    return whole, (note,) if whole < planned else ()
