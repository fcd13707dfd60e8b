"""Files that tifffile sorts into series: its own, ImageJ's, and plain pages."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from ....errors import InputError
from ....files.limits import check_frames
from ...options import Options
from ..microscopy import Stack, StatedStep, movies_among
from .page_stack import joined, stack_of, unequal
from .pages import Page, TiffFiles, check_page, too_few_planes, unlisted_pages

_PLAIN = ("uniform", "generic")
# tifffile's letters for regions, mosaics and positions, and for pages in sequence.
_LETTERS = dict(zip("RMPIQTZYXCS", "PPPQQTZYXCS", strict=True))


def series_stacks(files: TiffFiles, options: Options) -> list[Stack]:
    tiff = files.tiff
    check_page(tiff.pages.first)
    if tiff.is_imagej:
        _check_imagej_counts(files)
    if tiff.is_shaped:
        _check_shapes(files)
    found = [x for x in tiff.series if not (x.keyframe.is_reduced or x.keyframe.is_mask)]
    if not found:
        raise InputError("The file holds only previews or masks. Export the full frames.")
    if found[0].kind in _PLAIN:
        stacks = [_plain(files, found, options)]
    else:
        stacks = [_described(files, series, options) for series in found]
    if len(stacks) > 1:
        stacks = _runs_or_frames(stacks)
    return [_with_imagej(stack, files) for stack in stacks] if tiff.is_imagej else stacks


def _plain(files: TiffFiles, found: list[Any], options: Options) -> Stack:
    """Pages that only differ in how they are stored are one movie, each read by its own tags."""
    key = found[0].keyframe
    for other in (series.keyframe for series in found):
        if (other.shape, other.dtype) != (key.shape, key.dtype):
            raise unequal(*(f"shape {page.shape} ({page.dtype})" for page in (key, other)))
    pages = sorted((page for series in found for page in series), key=lambda page: page.treeindex)

    def find(number: int) -> tuple[Page, int]:
        return pages[number].aspage(), 0

    outer = (len(pages),) * (len(pages) > 1)
    stack = stack_of(files, find, (*outer, *key.shape), "Q" * len(outer) + key.axes, options)
    note = "The file's description does not fit its pages, so each page is read as one picture."
    ignored = files.tiff.is_shaped or files.tiff.is_imagej
    return replace(stack, notes=stack.notes + (note,) * ignored)


def _described(files: TiffFiles, series: Any, options: Options) -> Stack:
    count = series.size // series.keyframe.size
    in_one_piece = series.dataoffset is not None and not series.is_multifile

    def find(number: int) -> tuple[Page, int]:
        if in_one_piece:
            return series.keyframe, number
        try:
            page = series[number]
        except IndexError:
            raise too_few_planes("TIFF", count, files.count(files.path)) from None
        if page is None:
            raise InputError(f"Plane {number + 1} is missing. Copy or export the file again.")
        return page, 0

    if series.is_multifile:
        paths = {Path(page.parent.filehandle.path) for page in series if page is not None}
        files.parts |= dict.fromkeys(paths - {files.path.resolve()})
    axes = "".join(_LETTERS.get(letter, "U") for letter in series.axes)
    if axes.replace("S", "") == "UYX":
        axes = axes.replace("U", "C")
    stack = stack_of(files, find, series.shape, axes, options)
    extra = files.count(files.path) - count if series.kind == "imagej" else 0
    return replace(stack, name=series.name, notes=stack.notes + unlisted_pages("ImageJ", extra))


def _runs_or_frames(stacks: list[Stack]) -> list[Stack]:
    """Several series are frames that were appended one by one, unless they are movies."""
    moving = [x.size("T") > 1 or len(re.sub("[CSP]", "", x.squeezed().axes)) > 3 for x in stacks]
    if not any(moving):
        return [joined([x.take(x.axes.index("T"), 0) if "T" in x.axes else x for x in stacks], "Q")]
    names = [stack.name or f"series {number}" for number, stack in enumerate(stacks, 1)]
    kept, notes = movies_among(names, moving)
    return [replace(stacks[number], notes=stacks[number].notes + notes) for number in kept]


def _check_shapes(files: TiffFiles) -> None:
    """If the shape in its description does not fit, tifffile reads a series' first page alone."""
    described = [series for series in files.tiff.series if series.kind == "shaped"]
    for series, metadata in zip(described, files.tiff.shaped_metadata or (), strict=False):
        if (size := math.prod(metadata["shape"])) != series.size:
            raise too_few_planes("TIFF", size // series.keyframe.size, files.count(files.path))


def _check_imagej_counts(files: TiffFiles) -> None:
    """ImageJ's planes lie one behind the other, and in a large file only the first is a page."""
    metadata, page = files.tiff.imagej_metadata or {}, files.tiff.pages.first
    frames, slices, channels = (int(metadata.get(x, 1)) for x in ("frames", "slices", "channels"))
    check_frames((frames,))
    listed = frames * slices * (channels if page.samplesperpixel == 1 else 1)
    held = files.count(files.path)
    if held == 1 and page.is_final:
        held = (files.tiff.filehandle.size - page.dataoffsets[0]) // page.nbytes
    if listed > held:
        raise too_few_planes("ImageJ", listed, held)


def _with_imagej(stack: Stack, files: TiffFiles) -> Stack:
    metadata = files.tiff.imagej_metadata or {}

    def unit(key: str, default: str) -> str:
        written = str(metadata.get(key, default))
        return re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), written)

    steps = {"T": StatedStep(float(metadata.get("finterval", 0)), unit("tunit", "s"))}
    across = unit("unit", "pixel")
    per_x, per_y = files.tiff.pages.first.resolution
    if per_x and per_y and (across.lower() not in ("pixel", "pixels") or (per_x, per_y) != (1, 1)):
        note = "The file gives no spacing of the slices, which to ImageJ means 1."
        steps |= {
            "X": StatedStep(1 / per_x, across),
            "Y": StatedStep(1 / per_y, unit("yunit", across)),
            "Z": StatedStep(
                abs(float(metadata.get("spacing", 1))),
                unit("zunit", across),
                "" if "spacing" in metadata else note,
            ),
        }
    note = "ImageJ's calibration of the grey values is not applied: the stored ones are read."
    return replace(stack, steps=steps, notes=stack.notes + (note,) * ("cf" in metadata))
