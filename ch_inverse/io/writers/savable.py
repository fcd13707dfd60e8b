"""What a writer needs of a series. `Series.save` calls the writers, so none can import it."""

from typing import Any, Protocol

from ...frames import MeshFrames
from ...grid import Array, Axis


class Savable(Protocol):
    axes: tuple[Axis, ...]
    times: Array
    mask: Array | None
    mask_edge: str
    mesh: MeshFrames | None

    def frame(self, index: int) -> Array: ...


def geometry(series: Savable) -> dict[str, list[Any]]:
    """Return each axis's extent and edges, under the names that the readers look for."""
    keys = ("length", "boundary", "centering")
    return {key: [getattr(axis, key) for axis in series.axes] for key in keys}
