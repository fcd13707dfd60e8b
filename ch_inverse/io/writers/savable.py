"""What a writer needs of a series. `Series.save` calls the writers, so none can import it."""

from pathlib import Path
from typing import Any, Protocol

from ...frames import MeshFrames
from ...grid import Array, Axis, Units


class Savable(Protocol):
    axes: tuple[Axis, ...]
    times: Array
    mask: Array | None
    mask_edge: str
    units: Units
    mesh: MeshFrames | None
    inputs: frozenset[Path]

    def frame(self, index: int) -> Array: ...


def geometry(series: Savable) -> dict[str, list[Any]]:
    """Return each axis's extent and edges, under the names that the readers look for."""
    keys = ("length", "boundary", "centering")
    return {key: [getattr(axis, key) for axis in series.axes] for key in keys}


def known_units(series: Savable) -> dict[str, str]:
    """Return the names of the units that are known, under the keys that the readers look for."""
    return {f"{kind}_unit": name for kind, name in series.units._asdict().items() if name}
