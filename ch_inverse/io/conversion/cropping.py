"""--crop and --bin: a part of each frame, at a coarser pixel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...frames import Frames
from ...grid import Array, Axis, make_axes
from ..options import Options
from ..recording import Recording

_ENOUGH = 0.5  # A large pixel has a value if this share of its pixels have one.


def cut_axes(shape: Sequence[int], options: Options) -> list[int]:
    """Return the axes that --crop shortens."""
    crop = options.crop or ()
    if len(crop) > len(shape) or any(x.stop > size for x, size in zip(crop, shape, strict=False)):
        whole = " ".join(f"0 {size}" for size in shape)
        raise InputError(
            f"--crop reaches beyond a frame of {' × '.join(map(str, shape))} samples. "
            f"The whole is --crop {whole}; x comes first, which in an image is the columns."
        )
    return [axis for axis, part in enumerate(crop) if part != slice(0, shape[axis])]


def cropped(recording: Recording, options: Options, cut: Sequence[int]) -> Recording:
    """Crop and bin frames whose geometry is settled. `cut` are the axes that --crop shortens."""
    if not cut and options.bin == 1:
        return recording
    stored = make_axes(
        recording.frames.shape[1:],
        recording.length or (),
        recording.boundary or (),
        recording.centering or (),
    )
    crop = options.crop or ()
    planned = [
        _plan(axis, crop[index] if index in cut else None, "xyz"[index], options)
        for index, axis in enumerate(stored)
    ]
    kept, axes = zip(*planned, strict=True)
    walled = [axis.on_walls for axis in stored]
    frames, inside = recording.frames, recording.mask
    shape = tuple(axis.size for axis in axes)

    def read(index: int) -> Array:
        values = np.asarray(frames.read(index))[kept]
        if options.bin == 1:
            return values
        present = np.isfinite(values) if inside is None else np.isfinite(values) & inside[kept]
        share = _averaged(present, options.bin, walled)
        total = _averaged(np.where(present, values, 0), options.bin, walled)
        return np.divide(total, share, out=np.full(shape, np.nan), where=share >= _ENOUGH)

    mask = None if inside is None else inside[kept]
    if mask is not None and options.bin > 1:
        mask = _averaged(mask, options.bin, walled) >= _ENOUGH
    return replace(
        recording,
        frames=Frames((recording.count, *shape), read),
        length=[axis.length for axis in axes],
        boundary=[axis.boundary for axis in axes],
        centering=[axis.centering for axis in axes],
        mask=mask,
        mesh=None,
        notes=(*recording.notes, *_notes(stored, axes, kept, options.bin)),
    )


def _plan(axis: Axis, crop: slice | None, letter: str, options: Options) -> tuple[slice, Axis]:
    """Return the samples of an axis that are used, and the axis that they make."""
    start, stop = (crop.start, min(crop.stop, axis.size)) if crop else (0, axis.size)
    count, rest = divmod(stop - start - axis.on_walls, options.bin)
    on_walls = axis.on_walls and options.bin == 1
    if count + on_walls < 2:
        raise InputError(
            f"--crop and --bin leave fewer than two samples along {letter}. Keep more of them."
        )
    if rest and options.boundary and axis.boundary != "open":
        raise InputError(
            f"--bin {options.bin} does not divide the {count * options.bin + rest} pixels along "
            f"{letter}, so its far edge would no longer be {axis.boundary}. Choose a number that "
            "divides them, or give --boundary open."
        )
    boundary = "open" if (crop or rest) and not options.boundary else axis.boundary
    length = count * options.bin * axis.spacing
    centering = "node" if on_walls else "cell"
    return slice(start, stop - rest), Axis(count + on_walls, length, boundary, centering)


def _averaged(values: Array, factor: int, walled: Sequence[bool]) -> Array:
    """Return the means of blocks. Samples from wall to wall get the trapezoidal rule."""
    for axis, on_walls in enumerate(walled):
        lines = np.moveaxis(values, axis, 0).astype(float, copy=False)
        lines = (lines[1:] + lines[:-1]) / 2 if on_walls else lines
        values = np.moveaxis(lines.reshape(-1, factor, *lines.shape[1:]).mean(axis=1), 0, axis)
    return values


def _notes(
    stored: Sequence[Axis], axes: Sequence[Axis], kept: Sequence[slice], factor: int
) -> list[str]:
    ranges = ", ".join(
        f"{part.start} ≤ {letter} < {part.stop}" for letter, part in zip("xyz", kept, strict=False)
    )
    binned = f", averaged {factor} along each axis" * (factor > 1)
    extent = " × ".join(f"{axis.length:g}" for axis in axes)
    notes = [f"Used the pixels {ranges}{binned}. Their extent is {extent}."]
    pairs = zip("xyz", stored, axes, strict=False)
    if opened := [letter for letter, old, new in pairs if old.boundary != new.boundary]:
        notes.append(
            f"The frames are cut along {' and '.join(opened)}, so those edges are open. "
            "--boundary says otherwise."
        )
    return notes
