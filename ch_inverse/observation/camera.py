"""The camera of one run as plain data, and the correction of its frames for a start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..grid import Array, Axis, Interval
from .alignment import Box, aligned, common_field, surroundings, whole_frame
from .fixed_pattern import PixelGains
from .light import Light, across
from .link import Chain, Link
from .motion import Motion
from .point_spread import Blur
from .response import Emission, Response, Saturation
from .warp import Warp

_LINK_FIELDS = tuple(link.name for link in (Emission, Blur, Warp, Light, Response, PixelGains))


@dataclass(frozen=True)
class Camera:
    """The links from φ to a frame. None is no such fault.

    In turn: the specimen's emission, blur, shift, warp, light, the sensor's response and its
    fixed pattern, noise and clipping.

    Attributes:
        times: The times of the frames.
        shifts: [frame, axis]: how far the pattern is displaced from where the first frame shows
            it, as lengths.
        grain: The shot noise: its variance at the grey value 0, and the rise for each unit.
        limits: The grey values at which samples are cut off; infinite where they are not.
    """

    times: Array
    blur: Blur | None = None
    shifts: Array | None = None
    light: Light | None = None
    grain: tuple[float, float] | None = None
    limits: Interval | None = None
    emission: Emission | None = None
    warp: Warp | None = None
    response: Response | None = None
    pattern: PixelGains | None = None

    @property
    def chain(self) -> Chain:
        """The links from φ to the mean of a frame."""
        motion = None if self.shifts is None else Motion(self.shifts)
        saturation = Saturation(*self.limits) if self.limits else None
        links: list[Link | None] = [motion, saturation, *(getattr(self, x) for x in _LINK_FIELDS)]
        return {link.name: link for link in links if link}

    def with_chain(self, chain: Chain) -> "Camera":
        """Return the camera whose links, but for its clipping, are those of a `chain`."""
        links: dict[str, Any] = {name: chain.get(name) for name in _LINK_FIELDS}
        motion = cast("Any", chain.get(Motion.name))
        return replace(self, shifts=motion and motion.shifts, **links)

    @property
    def faults(self) -> tuple[str, ...]:
        """The names of its faults."""
        found = {
            "nonlinear emission": self.emission is not None,
            "blur": self.blur is not None,
            "drifting focus": self.blur is not None and self.blur.focus is not None,
            "shifts": self.shifts is not None,
            "rotation": self.warp is not None and self.warp.turns.any(),
            "zoom": self.warp is not None and self.warp.zooms.any(),
            "light over time": self.light is not None and self.light.levels.any(),
            "light over the field": self.light is not None and self.light.field.any(),
            "dust": self.light is not None and self.light.spots is not None,
            "nonlinear response": self.response is not None,
            "fixed pattern": self.pattern is not None,
            "photon noise": self.grain is not None,
            "clipping": self.limits is not None,
        }
        return tuple(name for name, there in found.items() if there)

    @property
    def distorts(self) -> bool:
        """Whether the frames differ from φ by more than noise."""
        return bool(replace(self, grain=None).faults)

    @property
    def moves(self) -> bool:
        """Whether the specimen moves across the sensor."""
        return self.shifts is not None or self.warp is not None

    @property
    def corrects(self) -> bool:
        """Whether the `corrected` frames differ from the recorded ones."""
        return self.moves or any((self.light, self.response, self.pattern))

    def pixels(self, axes: Sequence[Axis]) -> Array:
        """Return the shifts in pixels."""
        if self.shifts is None:
            return np.zeros((len(self.times), len(axes)))
        return self.shifts / [axis.spacing for axis in axes]

    def common_field(self, axes: Sequence[Axis]) -> Box:
        pixels, reach = self.pixels(axes), self.warp.reach(axes) if self.warp else 0
        return common_field(axes, np.vstack([pixels - reach, pixels + reach]))

    def resampled(self, frame: Array, index: int) -> Array:
        """Return a recorded frame without its fixed pattern and its warp."""
        frame = self.pattern.undone(frame) if self.pattern else frame
        return self.warp.undone(frame, index) if self.warp else frame

    def corrected(self, frame: Array, index: int, axes: Sequence[Axis], box: Box) -> Array:
        """Return a box of a frame, linear, evenly lit and aligned with the first, but blurred."""
        pixels = self.pixels(axes)[index]
        rows, kept = zip(*map(surroundings, axes, box, pixels), strict=True)
        frame = self.resampled(frame, index)[np.ix_(*rows)]
        if self.response:
            frame = self.response.undone(frame)
        if self.light:
            points = [across(axis.size, x) for axis, x in zip(axes, rows, strict=True)]
            frame = self.light.evened(frame, self.light.lift(index, points))
        if pixels.any():
            frame = aligned(frame, self.corrected_axes(axes, box), pixels - pixels.round())
        return frame[kept]

    def corrected_axes(self, axes: Sequence[Axis], box: Box) -> tuple[Axis, ...]:
        """Return the axes of a `box` of the corrected frames.

        A cut axis is open, and so is one between walls that move, since these leave the frame.
        """
        result = []
        for axis, part, whole in zip(axes, box, whole_frame(axes), strict=True):
            size = part.stop - part.start
            if part != whole or (self.moves and not axis.periodic):
                axis = replace(axis, size=size, length=size * axis.spacing, centering="cell")
                axis = replace(axis, boundary="open")
            result.append(axis)
        return tuple(result)
