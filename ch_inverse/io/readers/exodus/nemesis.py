"""The files of one Exodus run.

An adaptive run continues in out.e-s002, out.e-s003, … A run on 4 ranks has out.e.4.0 to out.e.4.3
in place of out.e, and out.e-s002.4.0 to out.e-s002.4.3 in place of out.e-s002.
"""

import re
from itertools import islice, pairwise
from pathlib import Path

from ....errors import InputError

_NAME = re.compile(r"(?P<base>.+?)(?:-s(?P<stage>\d+))?(?:\.(?P<ranks>\d+)\.(?P<rank>\d+))?")
_MOST_NAMED = 4  # Of missing pieces, in a message.


def run_files(path: Path) -> tuple[list[list[Path]], tuple[str, ...]]:
    """Return the pieces of each mesh in turn, and notes. Any piece stands for its whole run."""
    given = _NAME.fullmatch(path.name)
    if given is None or (given["stage"] and not given["ranks"]):
        return [[path]], ()
    ranks = int(given["ranks"] or 1)
    if int(given["rank"] or 0) >= ranks:
        return [[path]], ()
    stages: dict[int, dict[int, Path]] = {}
    for file in [*sorted(path.parent.iterdir()), path]:
        name = _NAME.fullmatch(file.name)
        alike = name and (name["base"], name["ranks"]) == (given["base"], given["ranks"])
        if name and alike and (rank := int(name["rank"] or 0)) < ranks:
            stages.setdefault(int(name["stage"] or 1), {})[rank] = file
    numbers = sorted(stages)
    files = [_all_pieces(stages[number], ranks) for number in numbers]
    notes = [f"Joined the {ranks} pieces of the mesh."] if ranks > 1 else []
    if len(files) > 1:
        more = sum(map(len, files[1:]))
        notes.append(f"The run continues in {more} more file(s), to {files[-1][-1].name}.")
    for before, after in pairwise(numbers):
        if after > before + 1:
            names = stages[before][0].name, stages[after][0].name
            notes.append(f"The run's files between {names[0]} and {names[1]} are missing.")
    return files, tuple(notes)


def _all_pieces(found: dict[int, Path], ranks: int) -> list[Path]:
    if len(found) == ranks:
        return [found[rank] for rank in range(ranks)]
    stem, _, digits = found[min(found)].name.rpartition(".")
    absent = islice((rank for rank in range(ranks) if rank not in found), _MOST_NAMED)
    names = ", ".join(f"{stem}.{rank:0{len(digits)}}" for rank in absent)
    more = ranks - len(found) - _MOST_NAMED
    raise InputError(
        f"The mesh is in {ranks} pieces, and these are missing: {names}"
        f"{f' and {more} more' if more > 0 else ''}. Copy all pieces into one folder."
    )
