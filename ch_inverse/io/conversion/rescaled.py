"""What a file holds, in other units."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...frames import MeshFrames
from ...grid import Units
from ..options import Options
from ..recording import Content, MeshRecording, ParticleRecording, Snapshot
from ..units import kind_of, ratio, unit_name


def stated_units(content: Content, options: Options) -> Units:
    """Return the file's units, but for those of numbers that the options replace."""
    return Units(
        content.units.length if options.length is None and options.pixel_size is None else None,
        content.units.time if options.dt is None and options.times is None else None,
    )


def with_units(content: Content, options: Options) -> Content:
    """Return the content in the units that the user names, or else in its own."""
    own, notes = stated_units(content, options), []
    for what, old, new in zip(("Lengths", "Times"), own, options.units, strict=True):
        if old and not new:
            demand = " γ must be in that unit too." if what == "Lengths" else ""
            notes.append(f"{what} are in the file's unit, {old}.{demand}")
        elif old and old != unit_name(new):
            if kind_of(old) and kind_of(old) != kind_of(new or ""):
                raise InputError(
                    f"The file gives {what.lower()} in {old}, which cannot be converted to the "
                    f"{new!r} of --units. Name {old} there, or a unit of its kind."
                )
            done = "converted from the file's" if kind_of(old) else "as stored, in what it calls"
            notes.append(f"{what} are in {new}: {done} {old}.")
    convertible = Units(*(name if name and kind_of(name) else None for name in own))
    content = rescaled(replace(content, units=convertible), options.units)
    units = Units(*(new or old for old, new in zip(own, options.units, strict=True)))
    return replace(content, units=units, notes=(*content.notes, *notes))


def rescaled(content: Content, units: Units) -> Content:
    """Convert the lengths and the times whose old and new units are both known."""
    pairs = list(zip(content.units, units, strict=True))
    length, time = (ratio(old, new) for old, new in pairs)
    if time != 1 and content.times is not None:
        content = replace(content, times=time * np.asarray(content.times, dtype=float))
    content = replace(content, units=Units(*(old and (new or old) for old, new in pairs)))
    if isinstance(content, ParticleRecording):
        return replace(content, edges=length * content.edges)
    if isinstance(content, MeshRecording):
        stored = content.read

        def read(index: int) -> Snapshot:
            snapshot = stored(index)
            return replace(snapshot, points=length * np.asarray(snapshot.points, dtype=float))

        return content if length == 1 else replace(content, read=read)
    mesh = content.mesh
    return replace(
        content,
        interval=content.interval and time * content.interval,
        length=content.length and [length * value for value in content.length],
        spacing=content.spacing and [length * value for value in content.spacing],
        coordinates=content.coordinates and [length * line for line in content.coordinates],
        mesh=mesh and MeshFrames(length * mesh.points, mesh.cells, mesh.values),
    )
