"""Specks of dust in a plane, as Gaussian spots in the light's illumination."""

from dataclasses import dataclass, replace

import numpy as np

from ..grid import Array
from .light import DUST, SPOT_HEIGHT, Light, LightParameters, spot_means, spot_shapes
from .link import Images

# A speck is fitted as two spots: one this much narrower than it seems, and one this much wider.
WIDTH_RATIO = 1.25
MAX_FITTED_SPECKS = 10  # Each takes two columns. Fainter ones stay as the frames show them.


@dataclass(frozen=True)
class Dust(LightParameters):
    """The changes of the heights of the first `spots`. The others keep their heights."""

    spots: Array
    name = DUST
    order = 43
    fine_grained = True
    measurement = ("The dust", "Clean the optics, or give --flat-field.")

    @classmethod
    def of(cls, specks: Array, size: float, even: Light, run: int) -> "Dust":
        """Return the block for the spots of some `specks`, the strongest first."""
        fitted, others = np.split(specks, [MAX_FITTED_SPECKS])
        factors = [[1, 1, x, x, 0.5] for x in (1 / WIDTH_RATIO, WIDTH_RATIO)]
        pairs = (fitted[:, None] * factors).reshape(-1, specks.shape[1])
        spots = np.vstack([pairs, others])
        return cls(np.zeros(len(pairs)), size, even, spots, run=run, optional=True)

    @property
    def absent(self) -> Array:
        return -self.spots[: len(self.values), SPOT_HEIGHT] / self.size

    def deviations(self, alpha: float, prior: int) -> Array:
        return np.ones(len(self.values))

    def applied(self, link: Light | None) -> Light:
        spots = self.spots.copy()
        spots[: len(self.values), SPOT_HEIGHT] += self.size * self.values
        return replace(link or self.even, spots=spots)

    def link_derivatives(self, link: Light, images: Images) -> dict[int, Images]:
        factor = self.size * images.view.per_frame(link.gains) * link.brightness(images)
        spots = self.spots[: len(self.values)]
        shapes = zip(*spot_shapes(spots, images.view.points), spot_means(spots), strict=True)
        return {
            place: images.with_samples(factor * (x[:, :, None] * y[:, None] - mean))
            for place, (x, y, mean) in enumerate(shapes)
        }
