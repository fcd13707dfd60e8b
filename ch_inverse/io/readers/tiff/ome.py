"""OME-TIFF: which of a file's Images are runs, and which are the frames of one."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from ....errors import InputError
from ...options import Options
from ...units import ratio, unit_name
from ..microscopy import Stack, movies_among
from .ome_image import OmeImage
from .ome_parts import OmeParts
from .page_stack import MOST_CHANNELS, joined
from .pages import TiffFiles, unlisted_pages

_PLACE_NAME = re.compile(
    r"(?<![a-z])(?<!time[\W_])(?:pos|position|point|scene|site|stage|tile|well|xy)[\W_]*\d+"
)


def ome_stacks(files: TiffFiles, options: Options) -> tuple[list[Stack], tuple[str, ...]]:
    """Return a stack for each run, or none if no OME metadata describe the pages; and notes."""
    parts = OmeParts(files)
    elements = parts.root.findall("{*}Image")
    stored = [x for x in elements if x.find("{*}Pixels/{*}TiffData") is not None]
    images = [OmeImage(x, parts) for x in stored or (elements if len(elements) == 1 else ())]
    if not images:
        return [], parts.notes
    if parts.home != files.path:
        files.parts[parts.home] = None
    moving = [_is_movie(image, options) for image in images]
    if len(images) > 1 and not any(moving) and _are_frames(images, parts, options):
        return [_as_frames(images, files, options)], (
            f"Read the {len(images)} OME Images as the frames of one movie.",
        )
    kept, notes = movies_among([image.name for image in images], moving)
    here = _with_file([images[number] for number in kept], files.path)
    if len(here) < len(kept):
        notes += (
            f"The file holds {len(here)} of {len(kept)} positions. Other files hold the rest.",
        )
    stacks = [image.stack(files, options) for image in here]
    if len(images) == 1:
        used = {page for file, page in images[0].planes(files).values() if file == files.path}
        notes += unlisted_pages("OME", files.count(files.path) - len(used))
    return stacks, notes


def _is_movie(image: OmeImage, options: Options) -> bool:
    """Frames are often labelled as slices or as channels."""
    frames, slices, channels = (image.sizes[letter] for letter in "TZC")
    deep = "PhysicalSizeZ" in image.pixels.attrib or options.dimension == 3
    many = channels > MOST_CHANNELS and not (any(image.channels) or options.field)
    return frames > 1 or (not deep if slices > 1 else many)


def _are_frames(images: list[OmeImage], parts: OmeParts, options: Options) -> bool:
    """Whether Images of one time each follow one another, with no sign of stage positions."""
    if any(image.sizes != images[0].sizes for image in images):
        return False
    if "t" in (options.axes or "") and options.dimension == 2 + (images[0].sizes["Z"] > 1):
        return True
    labels = {
        (
            label.get("Name") if (label := x.element.find("{*}StageLabel")) is not None else None,
            *_PLACE_NAME.findall(x.name.lower()),
        )
        for x in images
    }
    wells = parts.root.findall("{*}Plate/{*}Well/{*}WellSample")
    return len(labels) == 1 and len(wells) <= 1 and not any(_stage_moved(images, x) for x in "XY")


def _stage_moved(images: list[OmeImage], letter: str) -> bool:
    """A stage that stands still may yet report places that differ by less than a pixel."""
    pixel = images[0].steps[letter]
    for path, key in (("{*}Pixels/{*}Plane", f"Position{letter}"), ("{*}StageLabel", letter)):
        found = [x for image in images if (x := image.element.find(f"{path}[@{key}]")) is not None]
        if found:
            spread = float(np.ptp([float(element.attrib[key]) for element in found]))
            with suppress(InputError):
                spread *= ratio(unit_name(found[0].get(f"{key}Unit")), unit_name(pixel.unit))
            if spread > pixel.size:
                return True
    return False


def _as_frames(images: list[OmeImage], files: TiffFiles, options: Options) -> Stack:
    """DeltaT counts from the start of the whole movie, or else from each Image's own date."""
    stacks = [image.stack(files, options) for image in images]
    frames = [stack.take(stack.axes.index("T"), 0) for stack in stacks]
    movie = replace(joined(frames, "T"), depth=True, stamps=None)
    stamps = [frame.stamps for frame in frames if frame.stamps is not None]
    if len(stamps) == len(frames) and options.dt is None and options.times is None:
        factors = [ratio(unit_name(x.stamp_unit), unit_name(movie.stamp_unit)) for x in frames]
        times = np.stack([factor * x for factor, x in zip(factors, stamps, strict=True)])
        if (np.diff(times.reshape(len(times), -1)[:, 0]) > 0).all():
            return replace(movie, stamps=times)
    with suppress(ValueError, TypeError):
        dates = [
            datetime.fromisoformat(x.element.findtext("{*}AcquisitionDate", "")) for x in images
        ]
        seconds = np.array([(date - dates[0]).total_seconds() for date in dates])
        if not movie.steps["T"].size:
            stamped = seconds.reshape(-1, *[1] * len(frames[0].axes))
            return replace(movie, stamps=stamped, stamp_unit="s")
    return movie


def _with_file(images: list[OmeImage], path: Path) -> list[OmeImage]:
    """Return the Images in this file and in those that they share. With none, return all."""
    reached = {path}
    while True:
        here = [image for image in images if not reached.isdisjoint(image.files)]
        if (more := reached.union(*(image.files for image in here))) == reached:
            return here or images
        reached = more
