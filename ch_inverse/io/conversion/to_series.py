"""From what a file holds and what the user says, to a series."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...files.guard import reading
from ...frames import Frames
from ...grid import Array
from ...series import Series
from ..coarse.particles import binned
from ..coarse.spins import from_lattice
from ..options import Options
from ..recording import Content, ParticleRecording, Recording
from .coordinates import evenly_spaced
from .cropping import cropped, cut_axes
from .flat_field import with_flat_field
from .geometry import settle_geometry
from .masks import with_mask
from .rescaled import with_units


class Assembly(NamedTuple):
    """A series, and the size of its cells if it was coarse-grained."""

    series: Series
    cell_size: float | None


def assemble(content: Content, options: Options, source: str, name: str) -> Assembly:
    """Return the series. Errors name `source`, also those that a later frame raises."""
    with reading(source):
        recording = _on_grid(with_units(content, options), options)
        times, time_notes = _times(recording, options)
        if options.mask is not None:
            recording = with_mask(recording, options.mask)
        if options.flat_field is not None:
            recording = with_flat_field(recording, options.flat_field)
        recording = evenly_spaced(recording)
        cut = cut_axes(recording.frames.shape[1:], options)
        recording = _reduced(settle_geometry(recording, options, cut), options, cut)
        offset, gain, level_notes = _levels(recording, options)
        mesh = recording.mesh
        if options.length is not None or options.pixel_size is not None:
            mesh = None
        series = Series(
            _converted(recording.frames, offset, gain, source),
            times,
            recording.length or (),
            boundary=recording.boundary or (),
            centering=recording.centering or (),
            mask=recording.mask,
            mask_edge=options.mask_edge or recording.mask_edge or "no-flux",
            units=recording.units,
            mesh=mesh and replace(mesh, values=_converted(mesh.values, offset, gain, source)),
            name=name,
            notes=list(dict.fromkeys([*recording.notes, *time_notes, *level_notes])),
        )
    return Assembly(series, recording.cell_size)


def _on_grid(content: Content, options: Options) -> Recording:
    if isinstance(content, Recording):
        return content
    if isinstance(content, ParticleRecording):
        return binned(content, options)
    from .meshed import on_grid

    return on_grid(content, options)


def _reduced(recording: Recording, options: Options, cut: list[int]) -> Recording:
    """Crop the frames, and then average their spins or their pixels."""
    if recording.cell_size is None:
        spins = from_lattice(cropped(recording, replace(options, bin=1), cut), options)
        if spins is not None:
            return spins
    return cropped(recording, options, cut)


def _times(recording: Recording, options: Options) -> tuple[Array, list[str]]:
    steps = np.arange(recording.count, dtype=float)
    replaced = recording.times is not None or recording.interval
    if options.times is not None:
        return options.times, ["--times replaces the times in the file."] if replaced else []
    if options.dt is not None:
        return options.dt * steps, ["--dt replaces the times in the file."] if replaced else []
    if recording.times is not None:
        return recording.times, []
    if recording.interval:
        return recording.interval * steps, [f"The file gives frames {recording.interval:g} apart."]
    if recording.count == 1:
        return steps, ["There is a single frame, with no time: it is put at t = 0."]
    raise InputError(
        f"No times are stored for the {recording.count} frames. Give the time between two frames "
        "with --dt, or a file of times with --times."
    )


def _levels(recording: Recording, options: Options) -> tuple[float, float, list[str]]:
    """Return the offset and gain that turn stored values into φ, and notes."""
    if options.phi_range is None:
        note = f"φ is the grey level, 0 to {recording.white}. --phi-range maps it to other values."
        return 0.0, 1.0, [note] if recording.white else []
    if options.grey_range is None and not recording.white:
        raise InputError(
            "The values are not 8-bit or 16-bit grey levels, so --phi-range needs --grey-range: "
            "the two stored values that it refers to."
        )
    dark, light = (0, recording.white or 1) if options.grey_range is None else options.grey_range
    low, high = options.phi_range
    gain = (high - low) / (light - dark)
    note = f"Grey levels {dark:g} and {light:g} are φ = {low:g} and {high:g}."
    return low - gain * dark, gain, [note]


def _converted(frames: Frames, offset: float, gain: float, source: str) -> Frames:
    def read(index: int) -> Array:
        with reading(f"{source}, frame {index}"):
            values = np.asarray(frames.read(index))
        return values if (offset, gain) == (0, 1) else offset + gain * values.astype(float)

    return Frames(frames.shape, read)
