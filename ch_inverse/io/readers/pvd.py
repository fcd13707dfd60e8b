"""ParaView collections: an index of VTK files and their times."""

from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from ...errors import InputError, listed
from ..options import Options
from ..recording import Content, Recording, choose_field
from ..sequence import join
from .vtk import field_names, read_parts
from .vtk.vtk_pieces import listed_file, piece_files
from .vtk.xml_counts import parse_index

type Steps = dict[float, list[list[Path]]]
"""For each time and each part of the domain, the files that are listed."""


def read(path: Path, options: Options) -> Content:
    steps = _steps(path)
    frames, field, notes = _frames(steps, options.field)
    options, parts = replace(options, field=field), list(frames.values())

    def frame(index: int) -> Content:
        return read_parts(parts[index], options)

    first = frame(0)
    if isinstance(first, Recording) and (mask := first.mask) is not None:
        # What is invalid in some frames only is missing there, and is no edge of the specimen.
        others = map(frame, {min(1, len(parts) - 1), len(parts) // 2, len(parts) - 1} - {0})
        if not all(isinstance(x, Recording) and np.array_equal(x.mask, mask) for x in others):  # type: ignore[arg-type]
            first = replace(first, mask=None)
    content = join([files[0] for files in parts], frame, np.array(list(frames)), first)
    files = [file for step in steps.values() for file in chain(*step)]
    for file in list(files):
        with suppress(InputError):  # A frame's faults are told when it is read.
            files += piece_files(file)
    return replace(content, parts=tuple(files), notes=notes + content.notes)


def _steps(path: Path) -> Steps:
    steps: dict[float, dict[tuple[str, str], list[Path]]] = {}
    for entry in parse_index(path)[0].iter("DataSet"):
        file = listed_file(path, entry.attrib["file"])
        if not file.is_file():
            raise InputError(f"It lists {file}, which does not exist. Copy the frames with it.")
        part = (entry.get("group") or "", entry.get("part") or "0")
        files = steps.setdefault(float(entry.get("timestep", 0)), {}).setdefault(part, [])
        files += [file] * (file not in files)
    if not steps:
        raise InputError("The collection lists no files. Export it again.")
    return {time: list(steps[time].values()) for time in sorted(steps)}


def _frames(
    steps: Steps, field: str | None
) -> tuple[dict[float, list[Path]], str | None, tuple[str, ...]]:
    """Return the files that hold φ at each time, its name if it was chosen, and notes.

    Fields that were written one after another, and the bare mesh, have a file each. Times with
    equally many files are taken to list them in the same order, so that few need to be opened.
    """
    frames: dict[float, list[Path]] = {}
    skipped = []
    places: dict[int, int] = {}
    notes: tuple[str, ...] = ()
    for time, step in steps.items():
        rivals = step[0]
        for files in step:
            if len(files) != len(rivals):
                raise _repeated(files, time)
        if len(rivals) not in places:
            held = [field_names(files, field) for files in zip(*step, strict=True)]
            if any(held) and (field or len(rivals) > 1) and not (field and frames):
                field, notes = choose_field(dict.fromkeys(chain(*held)), field)
            holders = [n for n, names in enumerate(held) if (field in names if field else names)]
            if len(holders) > 1:
                raise _repeated(rivals, time)
            if not holders:
                skipped.append(f"{time:g}")
                continue
            places[len(rivals)] = holders[0]
        frames[time] = [files[places[len(rivals)]] for files in step]
    if not frames:
        choose_field((), field)
    if skipped:
        notes += (f"Left out the times at which no file has the field: {listed(skipped, 4)}.",)
    return frames, field, notes


def _repeated(files: list[Path], time: float) -> InputError:
    return InputError(
        f"The time {time:g} is repeated or incomplete: it has {', '.join(f.name for f in files)}. "
        "Correct the collection, or give the VTK files themselves with --dt or --times."
    )
