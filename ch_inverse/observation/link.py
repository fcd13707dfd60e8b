"""One link of the chain from φ to a frame, and the images that pass through it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

from ..grid import Array, Mask
from ..parameter_block import CAMERA, Family, ParameterBlock

if TYPE_CHECKING:
    from ..spaces.modes import Basis  # Loading a series must not wait for SciPy.


@dataclass(frozen=True)
class View:
    """The grid on which some `frames` of a run are held, and where that grid lies.

    Attributes:
        points: For each axis, [frame, point]: the grid's places across the sensor, from −1 to 1.
        offsets: [frame, axis]: how far the grid is displaced on the sensor, as lengths. None stands
            for a grid that moves with the specimen, on which the stage has no effect.
        warps: For each frame, the exponent of the `Warp` that its recording was corrected for. None
            stands for a grid that moves with the specimen.
    """

    basis: "Basis"
    frames: Sequence[int]
    points: Sequence[Array]
    offsets: Array | None = None
    warps: Array | None = None

    def per_frame(self, values: Array) -> Array:
        """Pick a run's numbers for these frames, shaped so that they multiply images."""
        return values[list(self.frames)].reshape(-1, *[1] * len(self.basis.lines))


@dataclass(frozen=True)
class Images:
    """One image for each frame of a `view`, given as modes or as samples and converted on use."""

    view: View
    array: Array
    in_modes: bool

    @cached_property
    def modes(self) -> Array:
        return self.array if self.in_modes else self.view.basis.analyse(self.array)

    @cached_property
    def samples(self) -> Array:
        return self.view.basis.synthesise(self.array) if self.in_modes else self.array

    def with_modes(self, modes: Array) -> "Images":
        return Images(self.view, modes, in_modes=True)

    def with_samples(self, samples: Array) -> "Images":
        return Images(self.view, samples, in_modes=False)


class Slope(NamedTuple):
    """The derivative of a link by its input: a `factor` on each mode, or else on each sample.

    `inverse` is 1 / `factor`, kept finite where the link passes nothing.
    """

    factor: Array
    inverse: Array
    on_modes: bool


class Link(ABC):
    """A map from images to images, which may be nonlinear.

    Attributes:
        name: A chain has at most one link of each name.
        position: Links act in rising order of their positions.
        needs_pixels: The link acts on samples, so it is evaluated on the sensor's own pixels.
        loses_values: The link has no inverse, and only a simulation can restore what it hides.
    """

    name: ClassVar[str]
    position: ClassVar[int]
    needs_pixels: ClassVar[bool] = True
    loses_values: ClassVar[bool] = False

    @abstractmethod
    def forward(self, images: Images) -> Images: ...

    def slope(self, images: Images) -> Slope | None:
        """Return the derivative of `forward` at these input images, or None for the identity."""
        return None

    def inverse(self, images: Images) -> Images:
        """Undo the link as far as possible. A simulation's open edges follow the result."""
        return images

    def to_specimen(self, residuals: Images) -> Images:
        """Move residuals from the link's output to where they lie in its input."""
        return residuals

    def frame_derivatives(self, images: Images) -> list[Images]:
        """Return the derivatives of `forward` by the numbers that each frame has for itself."""
        return []


type Chain = Mapping[str, Link]
"""The links of one run, by name."""


def in_order(chain: Chain) -> list[Link]:
    return sorted(chain.values(), key=lambda link: link.position)


@dataclass(frozen=True)
class LinkParameters[L: Link](ParameterBlock):
    """Unknowns of a link. Besides its `values`, a block may have unknowns for each frame.

    Those are nuisance parameters: each acts on one frame, and is projected out of its residual.

    Attributes:
        link: The name of the link.
        measurement: What to call the term, and how to measure it, if it widens the bands.
    """

    link: ClassVar[str]
    measurement: ClassVar[tuple[str, str] | None] = None

    @property
    def family(self) -> Family:
        return CAMERA

    @abstractmethod
    def applied(self, link: L | None) -> L:
        """Return the link with the block's values in it. None stands for a link without effect."""

    def link_derivatives(self, link: L, images: Images) -> dict[int, Images]:
        """Return the derivatives of the link's output by the `values`. Zeros may be left out."""
        return {}

    def reported(self, values: Array) -> dict[str, Array]:
        """Return numbers of the camera's record by name, as [sample], given [sample, unknown]."""
        return {}

    @property
    def caveat(self) -> str | None:
        """What the user is told of a fit that has the term."""
        return None

    @property
    def frame_scales(self) -> Array:
        """The typical size of each unknown that a frame has, as in `Link.frame_derivatives`."""
        return np.zeros(0)

    def free_frames(self, count: int) -> Mask:
        """Return which of a segment's `count` frames have such unknowns."""
        return np.zeros(count, bool)

    @property
    def frame_departures(self) -> Array | None:
        """[frame, unknown]: their distance from no effect, if they are all that the term has."""
        return None

    def with_frame_changes(self, changes: Array) -> Self:
        """Return the block with `changes` [frame, unknown] added, for all frames of its run."""
        return self
