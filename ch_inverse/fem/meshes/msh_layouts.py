"""The nodes, elements and periodic ties of a .msh file, in the formats 2, 4.0 and 4.1."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...grid import Array, Indices
from .msh_sections import Section, read_sections

_NAMES = ("PartitionedEntities", "Nodes", "ParametricNodes", "Elements", "Periodic")
# By shape and dimension, the number of nodes of each type of element. Corners come first.
_NODES = {
    ("points", 0): "15:1",
    ("lines", 1): "1:2 8:3 26:4 27:5 28:6 62:7 63:8 64:9 65:10 66:11",
    ("triangles", 2): "2:3 9:6 20:9 21:10 22:12 23:15 24:15 25:21 42:28 43:36 44:45 45:55 46:66 "
    "52:18 53:21 54:24 55:27 56:30",
    ("quadrangles", 2): "3:4 10:9 16:8 36:16 37:25 38:36 39:12 40:16 41:20 47:49 48:64 49:81 "
    "50:100 51:121 57:24 58:28 59:32 60:36 61:40",
    ("tetrahedra", 3): "4:4 11:10 29:20 30:35 31:56 32:22 33:28 71:84 72:120 73:165 74:220 75:286 "
    "79:34 80:40 81:46 82:52 83:58 137:16",
    ("hexahedra", 3): "5:8 12:27 17:20",
    ("prisms", 3): "6:6 13:18 18:15",
    ("pyramids", 3): "7:5 14:14 19:13",
}
_TYPES = {
    int(kind): (shape, dimension, int(nodes))
    for (shape, dimension), pairs in _NODES.items()
    for kind, nodes in (pair.split(":") for pair in pairs.split())
}


class ElementBlock(NamedTuple):
    """Elements of one type and entity, as the tags of their nodes."""

    shape: str
    dimension: int
    entity: int
    nodes: Indices


@dataclass
class MshFile:
    """What a file lists.

    Attributes:
        ties: Each periodic link's affine map, which may be empty, and its pairs of nodes.
        owners: The partitions of each entity, by its dimension and tag.
        ghosts: The entities that hold copies of other partitions' cells.
    """

    tags: list[Indices] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    blocks: list[ElementBlock] = field(default_factory=list)
    ties: list[tuple[Array, Indices]] = field(default_factory=list)
    partitions: int = 0
    owners: dict[tuple[int, int], list[int]] = field(default_factory=dict)
    ghosts: set[int] = field(default_factory=set)


def parse_msh(data: bytes) -> MshFile:
    version, sections = read_sections(data, _NAMES)
    if version != "4":
        return _parsed(sections, "2" if version.startswith("2") else version)
    try:  # Gmsh writes 4 for 4.0, and some programs for 4.1.
        return _parsed(sections, "4.0")
    except InputError:
        with suppress(InputError):
            return _parsed(read_sections(data, _NAMES)[1], "4.1")
        raise


def other_cells(kinds: str) -> InputError:
    return InputError(
        f"The mesh has {kinds}, and only triangles or tetrahedra can be used. Mesh it without "
        "recombining, with its surface or volume in a physical group."
    )


def _parsed(sections: list[Section], version: str) -> MshFile:
    file, early = MshFile(), version in ("2", "4.0")
    for section in sections:
        if section.name == "Periodic":
            _read_ties(section, file, early)
        elif section.name == "PartitionedEntities":
            _read_partitions(section, file, early)
        elif version == "2":
            (_read_elements_2 if section.name == "Elements" else _read_nodes_2)(section, file)
        else:
            _read_blocks(section, file, early)
    return file


def _type(kind: int) -> tuple[str, int, int]:
    if kind not in _TYPES:
        raise other_cells(f"elements of Gmsh's type {kind}")
    return _TYPES[kind]


def _read_nodes_2(section: Section, file: MshFile) -> None:
    section.check_room(count := section.first_line())
    parametric = section.name == "ParametricNodes"
    for rows in [1] * count if parametric else [count]:
        tags, points = section.table(rows, ("int", 1), ("double", 3))
        file.tags.append(tags.ravel())
        file.points.append(points)
        if parametric:  # Its entity's dimension and tag, and its place on a curve or a surface.
            section.take("double", int(section.take("int", 2)[0]) % 3)
    section.check_end()


def _read_elements_2(section: Section, file: MshFile) -> None:
    """In text each element has its type and tags. In binary, a run of like ones has a header."""
    section.check_room(count := section.first_line())
    numbers, place, found = section.rest(), 0, 0
    nodes = defaultdict(list)
    while found < count and place + 3 < len(numbers):
        first, second, tags = numbers[place : place + 3]
        kind, run, skipped = (first, second, 1 + tags) if section.binary else (second, 1, tags)
        place, size = place + 3, _type(kind)[2]
        if min(run, tags) < 0 or run * (skipped + size) > len(numbers) - place:
            break
        for _ in range(run):
            place += skipped + size
            nodes[kind].append(numbers[place - size : place])
        found += run
    if found < count or place < len(numbers):
        raise section.too_short(count) if found < count else section.too_long()
    file.blocks += [ElementBlock(*_type(kind)[:2], 0, np.array(nodes[kind])) for kind in nodes]


def _read_blocks(section: Section, file: MshFile, early: bool) -> None:
    """Read the nodes or elements of format 4, which come in a block for each entity."""
    blocks, total = section.take("size", 2 if early else 4)[:2].tolist()
    section.check_room(total)
    found = 0
    for _ in range(blocks):
        dimension, entity, kind = section.take("int", 3)[[1, 0, 2] if early else [0, 1, 2]].tolist()
        count = section.one("size")
        found += count
        if section.name == "Elements":
            shape, dimension, size = _type(kind)
            (rows,) = section.table(count, ("int" if early else "size", 1 + size))
            file.blocks += [ElementBlock(shape, dimension, entity, rows[:, 1:])] * (count > 0)
            continue
        # A parametric node also has its place on its curve, surface or volume.
        coordinates = ("double", 3 + (dimension % (3 if early else 4) if kind else 0))
        if early:
            tags, points = section.table(count, ("int", 1), coordinates)
        else:
            tags, (points,) = section.take("size", count), section.table(count, coordinates)
        file.tags.append(tags.ravel())
        file.points.append(points[:, :3])
    section.check_end()
    if found < total:
        raise section.too_short(total)


def _read_partitions(section: Section, file: MshFile, early: bool) -> None:
    file.partitions = section.one("size")
    file.ghosts = set(section.table(section.one("size"), ("int", 2))[0][:, 0].tolist())
    for dimension, count in enumerate(section.take("size", 4).tolist()):
        for _ in range(count):
            tag = int(section.take("int", 3)[0])
            file.owners[dimension, tag] = section.take("int", section.one("size")).tolist()
            section.take("double", 6 if dimension or early else 3)
            for _ in range(2 if dimension else 1):  # Its physical groups, and what bounds it.
                section.take("int", section.one("size"))


def _read_ties(section: Section, file: MshFile, early: bool) -> None:
    tag = "int" if early else "size"
    for _ in range(section.one(tag)):
        section.take("int", 3)
        count, affine = section.one("size"), np.empty(0)
        if count < 0 or not early:
            affine = section.take("double", 16 if early else count)
            count = section.one("size")
        file.ties.append((affine, section.table(count, (tag, 2))[0]))
