"""XDMF 2 and 3: regular grids and meshes, whole or in pieces."""

from collections.abc import Hashable, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ....errors import InputError, listed
from ....files.guard import not_read
from ....files.limits import check_frames
from ....frames import Frames
from ....grid import Array, Units
from ...cache import cached
from ...options import SAME_SIZE, Options
from ...recording import Content, MeshRecording, Recording, choose_field, real
from ...units import unit_name
from .attributes import Component, at_sites, fields_of, roles, stored_values
from .data_items import CONVERT, heavy_files
from .includes import XdmfDocument
from .markup import word
from .patches import Patch, join_mesh, shared_points
from .regular_blocks import JoinedGrid, join_grid
from .timeline import Leaf, into_frames, leaves_of
from .topologies import AxisLines, CellBlocks, cell_counts, node_counts, place_of

_CENTRED = 1e-3  # In steps: how near to half a step the first cell centre lies, despite rounding.


def read(path: Path, options: Options) -> Content:
    document = XdmfDocument(path)
    leaves = leaves_of(document)
    fields = {leaf.grid: fields_of(document, leaf.grid) for leaf in leaves}
    names, notes = _choose(leaves, fields, options.field)
    field = _FieldReader(document, fields, names)
    leaves = [leaf for leaf in leaves if names[0] in fields[leaf.grid]]
    need_times = options.dt is None and options.times is None
    frames, times, joined = into_frames(leaves, field.bounds, need_times)
    check_frames((len(frames),))
    notes += joined
    if document.skipped:
        notes.append(f"Left out includes that lead nowhere: {listed(document.skipped, 4)}.")
    stated: dict[str, Any] = {
        "times": times,
        "units": Units(field.unit(leaves), None),
        "parts": tuple(dict.fromkeys([*document.files, *heavy_files(document)])),
    }
    patches = field.patches(frames[0])
    notes += dict.fromkeys(note for patch in patches for note in patch.notes)
    first = join_grid(patches)
    probed = {len(frames) // 2, len(frames) - 1} - {0} if first else set()
    later = [join_grid(field.patches(frames[index])) for index in probed]
    if first is None or not all(_alike(grid, first) for grid in later):
        shared = lru_cache(maxsize=1)(shared_points)
        return MeshRecording(
            len(frames),
            lambda index: join_mesh(field.patches(frames[index]), shared),
            notes=tuple(notes),
            **stated,
        )
    if not first.lines:
        raise InputError("The grid has a single sample. Export the whole grid.")

    def frame(index: int) -> Array:
        grid = join_grid(field.patches(frames[index]))
        if grid is None or not _alike(grid, first):
            raise InputError("This frame's grid differs from the others'. Leave the frame out.")
        return grid.values

    # A block that only some frames lack is missing there, and is no hole in the specimen.
    inside = np.any([grid.inside for grid in (first, *later) if grid], axis=0)
    on_cells, dtype = patches[0].on_cells, first.values.dtype
    centred = [on_cells or abs(x[0] / (x[1] - x[0]) - 0.5) < _CENTRED for x in first.lines]
    return Recording(
        cached(Frames((len(frames), *first.values.shape), frame)),
        coordinates=first.lines,
        centering=["cell" if cell else "node" for cell in centred],
        mask=None if inside.all() else inside,
        white=int(np.iinfo(dtype).max) if dtype in (np.uint8, np.uint16) else None,
        notes=tuple(notes),
        **stated,
    )


def _choose(
    leaves: Sequence[Leaf], fields: dict[Element, dict[str, Component]], wanted: str | None
) -> tuple[list[str], list[str]]:
    """Return the field's name, or those of its real and imaginary part; and notes."""

    def names_in(some: Sequence[Leaf]) -> list[str]:
        # A complex build of DOLFINx writes real_f and imag_f.
        held = dict.fromkeys(name for leaf in some for name in fields[leaf.grid])
        pairs = [name[5:] for name in held if name[:5] == "real_" and f"imag_{name[5:]}" in held]
        halves = {f"{part}_{name}" for name in pairs for part in ("real", "imag")}
        return [*pairs, *(name for name in held if name not in halves)]

    names = names_in(leaves)
    if not names:
        raise InputError("The file holds no field on a grid. Give the file with the run's output.")
    # What has no time, as a mesh's tags, is no rival of the one field that has.
    moving = names_in([leaf for leaf in leaves if leaf.time is not None or leaf.step])
    if wanted is None and len(moving) == 1 < len(names) and "phi" not in names:
        name = moving[0]
        notes = [f"Read the field {name!r}, one of {listed(names)}. --field chooses another."]
    else:
        name, chosen = choose_field(names, wanted)
        notes = list(chosen)
    whole = any(name in held for held in fields.values())
    return [name] if whole else [f"real_{name}", f"imag_{name}"], notes


def _alike(grid: JoinedGrid | None, first: JoinedGrid) -> bool:
    return (
        grid is not None
        and grid.values.shape == first.values.shape
        and all(
            np.abs(line - other).max() <= SAME_SIZE * np.ptp(other)
            for line, other in zip(grid.lines, first.lines, strict=True)
        )
    )


class _FieldReader:
    """Reads one field on any grid. The meshes of the last frame are kept for the next."""

    def __init__(
        self, document: XdmfDocument, fields: dict[Element, dict[str, Component]], names: list[str]
    ) -> None:
        self._document, self._fields, self._names = document, fields, names
        self._places: dict[tuple[Element, Element], AxisLines | CellBlocks] = {}

    def patches(self, frame: Sequence[Leaf]) -> list[Patch]:
        meshes = {self._mesh(leaf.grid) for leaf in frame}
        self._places = {mesh: place for mesh, place in self._places.items() if mesh in meshes}
        patches, size = [], 0
        for leaf in frame:
            patches.append(self._patch(leaf.grid))
            check_frames((1, size := size + patches[-1].values.size))
        if len({patch.on_cells for patch in patches}) > 1:
            raise InputError("The field is on nodes in some pieces, on cells in others. Use one.")
        return patches

    def bounds(self, leaf: Leaf) -> Hashable:
        """Return the ends of a grid along each axis."""
        place = self.patches([leaf])[0].place
        if isinstance(place, AxisLines):
            return tuple((line.min(), line.max()) for line in place.lines)
        used = [place.points[np.unique(cells)] for _, cells, _ in place.blocks]
        return tuple((x.min(), x.max()) for x in np.vstack(used).T) if used else leaf

    def unit(self, leaves: Sequence[Leaf]) -> str | None:
        written = {self._mesh(leaf.grid)[1].get("Units") for leaf in leaves}
        units = sorted(set(filter(None, map(unit_name, written))))
        if len(units) > 1:
            raise not_read(f"grids in different units ({listed(units)})", "Write them in one.")
        return units[0] if units else None

    def _patch(self, grid: Element) -> Patch:
        document, mesh = self._document, self._mesh(grid)
        fields = [self._fields[grid][name] for name in self._names if name in self._fields[grid]]
        arrays, on_cells = [stored_values(document, x) for x in fields], fields[0].on_cells
        if nodes := node_counts(mesh[0]):
            cells = cell_counts(nodes)
            # The values vouch for the Dimensions, before anything of that size is made.
            at_sites(arrays[0], fields[0], cells if on_cells else nodes)
        if mesh not in self._places:
            self._places[mesh] = place_of(document, *mesh)
        place = self._places[mesh]
        if not nodes and isinstance(place, CellBlocks):
            nodes, cells = (len(place.points),), (place.count,)
        sites = cells if on_cells else nodes
        parts = [at_sites(*each, sites) for each in zip(arrays, fields, strict=True)]
        values = real(parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1])
        flags = roles(document, grid, False, nodes), roles(document, grid, True, cells)
        return Patch(place, values, on_cells, *flags)

    def _mesh(self, grid: Element) -> tuple[Element, Element]:
        if word(grid, "GridType") == "subset":
            raise not_read("a field on a Subset of a grid", CONVERT)
        topology, geometry = (self._document.children(grid, x) for x in ("Topology", "Geometry"))
        if topology and geometry:
            return topology[0], geometry[0]
        if len(only := self._all_meshes) != 2 or only[0].tag == only[1].tag:
            raise InputError(
                f"The grid {grid.get('Name', '')!r} has a field but no mesh. Give it a Topology "
                "and a Geometry, or pointers to them."
            )
        return only[1], only[0]

    @cached_property
    def _all_meshes(self) -> list[Element]:
        """A grid that names no mesh can mean only one, if the file has no other."""
        found = (x for x in self._document.homes if x.tag in ("Topology", "Geometry"))
        return sorted((x for x in found if not x.get("Reference")), key=lambda x: x.tag)
