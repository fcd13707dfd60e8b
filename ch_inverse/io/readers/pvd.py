"""ParaView collections: an index of VTK files and their times."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from ..options import Options
from ..recording import Content
from ..sequence import join
from ..text import read_text
from .vtk import read_parts


def read(path: Path, options: Options) -> Content:
    steps: dict[float, dict[tuple[str | None, ...], Path]] = {}
    for entry in ElementTree.fromstring(read_text(path).lstrip()).iter("DataSet"):
        time = float(entry.attrib["timestep"])
        file = path.parent / entry.attrib["file"].replace("\\", "/")
        part = (entry.get("group") or "", entry.get("part") or "0")
        if steps.setdefault(time, {}).setdefault(part, file) != file:
            raise InputError(
                f"{steps[time][part].name} and {file.name} repeat the time {time:g}. Remove one "
                "from the collection, or give the VTK files themselves with --dt or --times."
            )
        if not file.is_file():
            raise InputError(f"It lists {file}, which does not exist. Copy the frames with it.")
    if not steps:
        raise InputError("The collection lists no files. Export it again.")
    times = sorted(steps)
    parts = [list(steps[time].values()) for time in times]

    def frame(index: int) -> Content:
        return read_parts(parts[index], options)

    return join([files[0] for files in parts], frame, np.array(times), frame(0))
