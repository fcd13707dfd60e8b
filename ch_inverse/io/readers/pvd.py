"""ParaView collections: an index of VTK files and their times."""

from dataclasses import replace
from itertools import chain
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from ...files.text import read_text
from ..options import Options
from ..recording import Content, choose_field
from ..sequence import join
from .vtk import field_names, read_parts


def read(path: Path, options: Options) -> Content:
    steps: dict[float, dict[tuple[str, str], list[Path]]] = {}
    for entry in ElementTree.fromstring(read_text(path).lstrip()).iter("DataSet"):
        file = path.parent / entry.attrib["file"].replace("\\", "/")
        if not file.is_file():
            raise InputError(f"It lists {file}, which does not exist. Copy the frames with it.")
        part = (entry.get("group") or "", entry.get("part") or "0")
        files = steps.setdefault(float(entry.get("timestep", 0)), {}).setdefault(part, [])
        files += [file] * (file not in files)
    if not steps:
        raise InputError("The collection lists no files. Export it again.")
    times = sorted(steps)
    # Fields that were written one after another have a file each at every time.
    rivals, place = next(iter(steps[times[0]].values())), 0
    notes: tuple[str, ...] = ()
    if len(rivals) > 1:
        held = [field_names(file) for file in rivals]
        name, notes = choose_field(dict.fromkeys(chain(*held)), options.field)
        holders = [index for index, names in enumerate(held) if name in names]
        if len(holders) > 1:
            raise _repeated(rivals, times[0])
        options, place = replace(options, field=name), holders[0]
    for time in times:
        for files in steps[time].values():
            if len(files) != len(rivals):
                raise _repeated(files, time)
    parts = [[files[place] for files in steps[time].values()] for time in times]

    def frame(index: int) -> Content:
        return read_parts(parts[index], options)

    content = join([files[0] for files in parts], frame, np.array(times), frame(0))
    return replace(content, notes=notes + content.notes)


def _repeated(files: list[Path], time: float) -> InputError:
    return InputError(
        f"The time {time:g} is repeated or incomplete: it has {', '.join(f.name for f in files)}. "
        "Correct the collection, or give the VTK files themselves with --dt or --times."
    )
