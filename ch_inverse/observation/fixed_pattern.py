"""A pattern that is fixed to the sensor: the shadows of dust, and the pixels' unequal gains."""

from dataclasses import dataclass

import numpy as np

from ..grid import Array
from .light import MIN_GAIN
from .link import Images, Link, LinkParameters


@dataclass(frozen=True)
class PixelGains(Link):
    """grey ↦ grey + field(x) × (1 + contrast × (grey − pivot)), as for the `Light`.

    No simulation's grid resolves single pixels. So the gains are undone on the recorded frames,
    before anything is compared with them, and the link passes simulated images unchanged.

    Attributes:
        field: What each pixel adds to the grey value `pivot`.
    """

    pivot: float
    contrast: float
    field: Array
    name = "pattern"
    position = 55

    def forward(self, images: Images) -> Images:
        return images

    def added(self, grey: Array, pixels: Array) -> Array:
        """Return what the `pixels`, given by their flat indices, add to these grey values."""
        return self.field.flat[pixels] * (1 + self.contrast * (grey - self.pivot))

    def relabelled(self, offset: float, slope: float) -> "PixelGains":
        """Return the same gains for grey values that are all mapped to offset + slope × grey."""
        return PixelGains(offset + slope * self.pivot, self.contrast / slope, slope * self.field)

    def undone(self, frame: Array) -> Array:
        gains = np.maximum(1 + self.contrast * self.field, MIN_GAIN)
        return self.pivot + (frame - self.pivot - self.field) / gains


@dataclass(frozen=True)
class FixedPattern(LinkParameters[PixelGains]):
    """The `gains` of one run. They are too many for `values`, and are fitted between descents."""

    gains: PixelGains
    name = "fixed pattern"
    link = PixelGains.name
    order = 55
    fine_grained = True

    def applied(self, link: PixelGains | None) -> PixelGains:
        return self.gains

    @property
    def caveat(self) -> str:
        return (
            "Dust or unequal pixels leave a fixed pattern, which was fitted. Record a uniform "
            "sample in the same light, and give it with --flat-field."
        )
