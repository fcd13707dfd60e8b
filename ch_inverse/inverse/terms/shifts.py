"""The shift of each frame of one run."""

from dataclasses import dataclass, replace

from ...camera.instrument import Camera
from ...grid import Array
from .scene import CameraTerm, Scene


@dataclass(frozen=True)
class ShiftTerm(CameraTerm):
    """`shifts` as [frame, axis]. Each acts on one frame alone, so none is among the `values`.

    An `Observation` eliminates them from its frames, which leaves their uncertainty in the bands.
    """

    shifts: Array

    def applied(self, camera: Camera) -> Camera:
        return replace(camera, shifts=self.shifts)

    def effects(self, scene: Scene) -> dict[int, Array]:
        return {}
