"""LAMMPS's text dumps, of the styles `atom` and `custom`. chemfiles reads the particles.

The headers are read here, since chemfiles drops the box's corner and the kind of its faces.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, listed
from ...files.guard import not_read
from ...grid import NO_UNITS, Array, Indices, Units
from ..options import Options
from ..recording import Configuration, ParticleRecording
from ..units import unit_name
from .extras import extra_library
from .particle_files import TextFrames, check_upright, shares_of, species_column

_UNITS = {
    "lj": ("σ", "τ"),
    "real": ("angstrom", "fs"),
    "metal": ("angstrom", "ps"),
    "si": ("m", "s"),
    "cgs": ("cm", "s"),
    "electron": ("bohr", "fs"),
    "micro": ("µm", "µs"),
    "nano": ("nm", "ns"),
}
_COORDINATES = [[letter + style for letter in "xyz"] for style in ("", "s", "u", "su")]
_MOST_SPECIES = 100  # Each costs a pass over the frame, and a column with more holds no species.


@dataclass(frozen=True, slots=True)
class _DumpHeader:
    step: int
    time: float | None
    style: str | None
    count: int
    bounds: Array
    periodic: tuple[bool, ...]
    columns: str


def read(path: Path, options: Options) -> ParticleRecording:
    library = extra_library("chemfiles", "particles")
    text, headers = TextFrames(path), list[_DumpHeader]()

    def header(first: str, line: Callable[[], str]) -> int:
        headers.append(_header(first, line, len(headers)))
        return headers[-1].count

    text.scan(header)
    times = [each.time for each in headers]
    names = _UNITS.get(headers[0].style or "")
    return ParticleRecording(
        read=lambda index: _particles(library, headers[index], text.rows(index), options),
        edges=np.array([np.diff(each.bounds).ravel() for each in headers]),
        periodic=headers[0].periodic,
        numbers=np.array([each.count for each in headers]),
        steps=np.array([each.step for each in headers]),
        times=None if None in times else np.array(times),
        units=Units(*map(unit_name, names)) if names else NO_UNITS,
    )


def _header(title: str, line: Callable[[], str], index: int) -> _DumpHeader:
    items: dict[str, str] = {}
    bounds, faces = None, list[str]()
    while (words := title.split())[:2] != ["ITEM:", "ATOMS"]:
        if words[:1] != ["ITEM:"]:
            raise InputError(
                f"The header of frame {index} has {title[:40]!r} where a LAMMPS dump has 'ITEM:'. "
                "Give the text that `dump atom` or `dump custom` wrote, as it was written."
            )
        if words[1:3] == ["BOX", "BOUNDS"]:
            rows = np.array([line().split() for _ in "xyz"], dtype=float)
            bounds, faces = _box(rows, "abc" in words), words[3:][-3:]
        elif (name := " ".join(words[1:])) in ("UNITS", "TIME", "TIMESTEP", "NUMBER OF ATOMS"):
            items[name] = line()
        else:
            raise not_read(f"a dump with {title[:40]!r}", "Use `dump atom` or `dump custom`.")
        title = line()
    if bounds is None or not {"TIMESTEP", "NUMBER OF ATOMS"} <= items.keys():
        raise InputError(f"Frame {index} lacks its step, number of atoms or box. Dump it again.")
    return _DumpHeader(
        step=int(items["TIMESTEP"].split()[0]),
        time=float(items["TIME"]) if "TIME" in items else None,
        style=items.get("UNITS"),
        count=int(items["NUMBER OF ATOMS"]),
        bounds=bounds,
        periodic=tuple(not set(face) <= set("fsm") for face in faces or ["pp"] * 3),
        columns=" ".join(words[2:]),
    )


def _box(rows: Array, as_vectors: bool) -> Array:
    """Return the low and the high face along each axis."""
    if as_vectors:
        edges, corner = rows.diagonal(), rows[:, 3]
        check_upright(edges, (rows[:, :3] - np.diag(edges)).ravel())
        return np.column_stack([corner, corner + edges])
    check_upright(rows[:, 1] - rows[:, 0], np.append(rows[:, 2:], 0))
    return rows[:, :2]


def _titles(columns: list[str], options: Options) -> list[str]:
    """Return the titles under which chemfiles reads one set of coordinates, and the species.

    It takes `element` as any text, and so passes over the rest. It must not see `id`: it uses
    that as an index, and crashes on the dump of a group.
    """
    letters = {name[0] for names in _COORDINATES for name in names if name in columns}
    for names in _COORDINATES:
        if {name[0] for name in names if name in columns} == letters >= {"x", "y"}:
            titles = {species_column(columns, options): "type"} | {name: name for name in names}
            return [titles.get(name, "element") for name in columns]
    raise InputError(
        f"The columns ({listed(columns)}) hold no whole set of coordinates. "
        "Dump x y z, xs ys zs, xu yu zu or xsu ysu zsu."
    )


def _particles(library: Any, header: _DumpHeader, rows: bytes, options: Options) -> Configuration:
    titles = _titles(header.columns.split(), options)
    lines = [
        *("ITEM: TIMESTEP", "0", "ITEM: NUMBER OF ATOMS", str(header.count)),
        "ITEM: BOX BOUNDS pp pp pp",
        *(f"{low!r} {high!r}" for low, high in header.bounds.tolist()),
        f"ITEM: ATOMS {' '.join(titles)}\n",
    ]
    text = "\n".join(lines).encode() + rows  # chemfiles does not copy it, so it needs a name.
    try:
        with warnings.catch_warnings(action="ignore"):
            with library.MemoryTrajectory(text, "r", "LAMMPS") as trajectory:
                frame = trajectory.read()
            names, kinds = _species(library, frame)
    except library.ChemfilesError as error:  # It is no Exception.
        raise InputError(f"A row cannot be read ({error}). Correct it, or dump again.") from None
    corner, edges = header.bounds[:, 0], np.diff(header.bounds).ravel()
    places = shares_of(np.array(frame.positions), corner, edges)
    if not any(title.startswith("z") for title in titles):
        places[:, 2] = 0
    return Configuration(places, kinds, names)


def _species(library: Any, frame: Any) -> tuple[list[str], Indices]:
    """Select one type after another, which is ten times as fast as asking each atom."""
    names, kinds = list[str](), np.full(len(frame.atoms), -1)
    while kinds[first := int(kinds.argmin())] < 0:
        name = frame.atoms[first].type
        if len(names) == _MOST_SPECIES or '"' in name:
            raise InputError(
                f"The column of species holds {listed([*names, name], 4)}, which are too many or "
                "no names. Choose another column with --field."
            )
        alike = library.Selection(f'type == "{name}"').evaluate(frame)
        kinds[first] = kinds[np.array(alike, dtype=int)] = len(names)
        names.append(name)
    return names, kinds
