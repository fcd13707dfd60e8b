"""Extended XYZ, through the library of that name."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, listed
from ...grid import Array
from ..options import Options
from ..recording import Configuration, ParticleRecording
from .extras import extra_library
from .particle_files import TextFrames, check_upright, shares_of, species_column


def read(path: Path, options: Options) -> ParticleRecording:
    library = extra_library("extxyz", "particles")
    text, numbers, comments = TextFrames(path), list[int](), list[str]()

    def header(first: str, line: Callable[[], str]) -> int:
        if not first.isdecimal():
            raise InputError(
                f"Frame {len(numbers)} starts with {first[:40]!r}, and not with its number of "
                "particles. If this is a table of x, y and φ, give it the suffix .txt."
            )
        comments.append(line())
        numbers.append(int(first))
        return numbers[-1]

    text.scan(header)
    # The first row is enough to have a comment read.
    heads = [
        _parsed(library, 1, comment, text.rows(index, first_only=True))
        for index, comment in enumerate(comments)
    ]
    corners, edges = zip(*map(_box, heads), strict=True)

    def particles(index: int) -> Configuration:
        columns = _parsed(library, numbers[index], comments[index], text.rows(index)).arrays
        if np.shape(columns.get("pos")) != (numbers[index], 3):
            raise InputError(f"The columns ({listed(list(columns))}) lack pos:R:3. Write it.")
        column = species_column([name for name in columns if columns[name].ndim == 1], options)
        labels = columns[column] if column else np.full(numbers[index], "")
        names, kinds = np.unique(labels, return_inverse=True)
        places = shares_of(columns["pos"], corners[index], edges[index])
        return Configuration(places, kinds, list(map(str, names)))

    return ParticleRecording(
        read=particles,
        edges=np.array(edges),
        periodic=tuple(np.broadcast_to(heads[0].pbc, 3).tolist()),
        numbers=np.array(numbers),
        steps=_each(heads, "timestep", "step"),
        times=_each(heads, "time"),
        anchored=_value(heads[0], "origin") is not None,
    )


def _parsed(library: Any, count: int, comment: str, rows: bytes) -> Any:
    """The library's fast parser takes only a file, which it reads from the start."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "frame.xyz")
        path.write_bytes(f"{count}\n{comment}\n".encode() + rows)
        try:
            frame = library.read_dicts(path)
        except library.cextxyz.ExtXYZError as error:
            detail = " ".join(str(error).split())[:200]
            raise InputError(f"A line cannot be read ({detail}). Correct it.") from None
    if not isinstance(frame, library.Frame):
        raise InputError("A frame has fewer rows than particles. Export the file again.")
    return frame


def _box(head: Any) -> tuple[Array, Array]:
    """Return the corner and the edges."""
    if not head.cell.any():
        raise InputError(
            'A frame has no box, as in plain XYZ. Its second line needs Lattice="Lx 0 0 0 Ly 0 0 0 '
            'Lz", among pairs of key=value alone. From LAMMPS, use `dump atom`.'
        )
    edges = head.cell.diagonal()
    check_upright(edges, (head.cell - np.diag(edges)).ravel())
    corner = _value(head, "origin")
    return np.zeros(3) if corner is None else np.array(corner, dtype=float).reshape(3), edges


def _value(head: Any, *keys: str) -> Any:
    return next((value for key, value in head.info.items() if key.lower() in keys), None)


def _each(heads: list[Any], *keys: str) -> Array | None:
    """Return a number for each frame, if all have it."""
    values = [_value(head, *keys) for head in heads]
    numeric = all(isinstance(x, int | float | np.number) and x is not True for x in values)
    return np.array(values, dtype=float) if numeric else None
