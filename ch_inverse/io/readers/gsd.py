"""HOOMD-blue's GSD, through the library of that name."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files.guard import Unchanged, not_read
from ...files.limits import check_frames
from ...grid import Array
from ..options import Options
from ..recording import Configuration, ParticleRecording
from .extras import extra_library
from .particle_files import check_upright, shares_of

# What the schema gives a chunk that neither a frame nor the first frame holds.
_DEFAULTS = {
    "configuration/step": [0],
    "configuration/dimensions": [3],
    "configuration/box": [1, 1, 1, 0, 0, 0],
    "particles/N": [0],
}


def read(path: Path, options: Options) -> ParticleRecording:
    layer, hoomd = (extra_library(f"gsd.{name}", "particles") for name in ("fl", "hoomd"))
    if options.field is not None:
        raise InputError("The species in a GSD file are its types. Leave out --field.")
    unchanged = Unchanged(path)
    with layer.open(str(path), "r") as file:
        if file.schema != "hoomd":
            raise not_read(f"GSD of the schema {file.schema!r}", "Write it with gsd.hoomd.")
        check_frames((file.nframes,))
        if not file.nframes or not file.chunk_exists(0, "particles/position"):
            raise InputError("The file holds no positions of particles. Write them to it.")

        def chunk(index: int, name: str) -> Array:
            holder = next((at for at in (index, 0) if file.chunk_exists(at, name)), None)
            return np.array(_DEFAULTS[name]) if holder is None else file.read_chunk(holder, name)

        steps, dimensions, boxes, numbers = (
            np.array([chunk(index, name).ravel() for index in range(file.nframes)], dtype=float)
            for name in _DEFAULTS
        )
    if not numbers.all():
        raise InputError(f"Frame {numbers.argmin()} holds no particles. Leave it out.")
    if dimensions[0, 0] == 2:
        boxes[:, [2, 4, 5]] = 0
    edges = boxes[:, :3]
    for box in boxes:
        check_upright(box[:3], box[3:] * box[[1, 2, 2]])

    def particles(index: int) -> Configuration:
        unchanged.check()
        with hoomd.open(str(path), "r") as trajectory:
            found = trajectory[int(index)].particles
        if found.typeid.max() >= len(found.types):
            raise InputError("Some particles have a type without a name. Write all the names.")
        places = shares_of(found.position, -edges[index] / 2, edges[index])
        return Configuration(places, found.typeid, found.types)

    return ParticleRecording(
        particles, edges, (True,) * 3, numbers.ravel().astype(int), steps.ravel().astype(int)
    )
