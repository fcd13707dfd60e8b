"""Light that varies over time (bleaching, flicker) and over the field (the flat field)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from ..grid import Array, Mask
from ..parameter_block import Key
from .link import Images, Link, LinkParameters, Slope, View

# The total degrees of the flat field's polynomials. The finer ones are tried once the smooth ones
# are needed. Together they describe dark corners, and are too low to follow a pattern.
SMOOTH_DEGREES, FINER_DEGREES = (1, 2), (3, 4)
MIN_GAIN = 0.02  # A gain is kept above this, so that a polynomial's corner cannot divide by zero.
DUST = "dust"  # The name of the block of unknowns that moves and shapes `Light.spots`.
SPOT_HEIGHT = 4  # The column of `Light.spots` that holds their heights.
OVER_TIME = (
    "The light over time",
    "Record a dark frame and a stable reference, and correct the frames by them.",
)


@dataclass(frozen=True)
class Light(Link):
    """φ ↦ dark + gain(t) × illumination(x) × (φ − dark).

    The numbers say what that does to the grey value `pivot`. They thus stay finite where the light
    only adds an offset, as if the dark level were infinitely far.

    Attributes:
        contrast: 1 / (pivot − dark).
        levels: For each frame, what its gain adds to `pivot`.
        field: What the illumination adds to `pivot`, as a Legendre series with an index for each
            axis, on −1 to 1 across the frame. The series has no constant term.
        spots: What specks of dust add to that in a plane, as Gaussians less their mean. Each row
            has a spot's x and y, its standard deviations on the same scale, and its height.
    """

    pivot: float
    contrast: float
    levels: Array
    field: Array
    spots: Array | None = None
    name = "light"
    position = 40

    def forward(self, images: Images) -> Images:
        return images.with_samples(self.lit(images.samples, self.lifts(images.view)))

    def slope(self, images: Images) -> Slope | None:
        if not (self.levels.any() or self.field.any() or self.spots is not None):
            return None
        gain = self.gain(self.lifts(images.view))
        return Slope(gain, 1 / gain, on_modes=False)

    def inverse(self, images: Images) -> Images:
        return images.with_samples(self.evened(images.samples, self.lifts(images.view)))

    def frame_derivatives(self, images: Images) -> list[Images]:
        """Return the derivative of each frame by its own level."""
        illumination = 1 + self.contrast * self.unevenness(images.view)
        return [images.with_samples(illumination * self.brightness(images))]

    @property
    def dark_level(self) -> float:
        return self.pivot - 1 / self.contrast if self.contrast else -math.inf

    @property
    def gains(self) -> Array:
        return 1 + self.contrast * self.levels

    def brightness(self, images: Images) -> Array:
        """Return the height of the samples above the dark level, relative to that of `pivot`."""
        return 1 + self.contrast * (images.samples - self.pivot)

    def illumination(self, shape: Sequence[int]) -> Array:
        """Return the illumination over a frame of this shape, with the mean 1."""
        return 1 + self.contrast * self.unevenness_at([across(size) for size in shape])

    def lift(self, index: int, points: Sequence[Array]) -> Array:
        """Return what the light adds to `pivot` in a frame, on the grid that `points` span."""
        return self.levels[index] + self.gains[index] * self.unevenness_at(points)

    def unevenness_at(self, points: Sequence[Array]) -> Array:
        """Return what the illumination adds to `pivot`, on the grid that `points` span."""
        return polynomial(self.field, points) + self._of_spots(points)

    def unevenness(self, view: View) -> Array:
        """Return the same for each frame of a view."""
        return on_view(self.field, view) + self._of_spots(view.points)

    def _of_spots(self, points: Sequence[Array]) -> Array | float:
        if self.spots is None:
            return 0.0
        along_x, along_y = (np.moveaxis(x, 0, -1) for x in spot_shapes(self.spots, points))
        heights = self.spots[:, SPOT_HEIGHT]
        return (along_x * heights) @ along_y.swapaxes(-1, -2) - heights @ spot_means(self.spots)

    def lifts(self, view: View) -> Array:
        """Return the `lift` of each frame of a view."""
        return view.per_frame(self.levels) + view.per_frame(self.gains) * self.unevenness(view)

    def relabelled(self, offset: float, slope: float) -> "Light":
        """Return the same light for grey values that are all mapped to offset + slope × grey."""
        factors = np.where(np.arange(SPOT_HEIGHT + 1) == SPOT_HEIGHT, slope, 1)
        spots = None if self.spots is None else factors * self.spots
        pivot, contrast = offset + slope * self.pivot, self.contrast / slope
        return Light(pivot, contrast, slope * self.levels, slope * self.field, spots)

    def gain(self, lift: Array) -> Array:
        return np.maximum(1 + self.contrast * lift, MIN_GAIN)

    def lit(self, phi: Array, lift: Array) -> Array:
        return self.pivot + lift + self.gain(lift) * (phi - self.pivot)

    def evened(self, grey: Array, lift: Array) -> Array:
        """Return the φ that `lit` turns into `grey`."""
        return self.pivot + (grey - self.pivot - lift) / self.gain(lift)


@dataclass(frozen=True)
class LightParameters(LinkParameters[Light]):
    """Unknowns of one run's light, in units of `size`, the standard deviation of φ.

    Attributes:
        even: The light without any fault, with the first guess of its contrast.
    """

    size: float
    even: Light
    link = Light.name


@dataclass(frozen=True)
class DarkLevel(LightParameters):
    """The change of the light's contrast from its first guess. Only light that varies shows it."""

    name = "dark level"
    order = 40
    tested = False
    measurement = OVER_TIME

    @property
    def requires(self) -> frozenset[Key]:
        names = LampLevels.name, *FLAT_FIELD_NAMES.values(), DUST
        return frozenset((name, self.run) for name in names)

    def _contrasts(self, values: Array) -> Array:
        return self.even.contrast + values[..., 0] / self.size

    def deviations(self, alpha: float, prior: int) -> Array:
        return np.array([0.5])  # No picture varies by much more than its height above dark.

    def applied(self, link: Light | None) -> Light:
        return replace(link or self.even, contrast=float(self._contrasts(self.values)))

    def link_derivatives(self, link: Light, images: Images) -> dict[int, Images]:
        view = images.view
        both = view.per_frame(link.levels) * link.unevenness(view) * link.brightness(images)
        change = both + link.lifts(view) * (images.samples - link.pivot)
        return {0: images.with_samples(change / self.size)} if change.any() else {}

    def reported(self, values: Array) -> dict[str, Array]:
        """Return the dark level, unless the contrast may be zero, which puts it anywhere."""
        contrasts = self._contrasts(values)
        low, high = np.quantile(contrasts, (0.025, 0.975))
        return {"dark_level": self.even.pivot - 1 / contrasts} if low * high > 0 else {}


@dataclass(frozen=True)
class LampLevels(LightParameters):
    """The level of each frame: a broken line through some frames, plus the `flicker` about it.

    Attributes:
        hats: [unknown, frame]: the line's hat functions. The level of frame 0 is always 0.
        measured: The levels at the corners of the line as the frames' means give them. The unknowns
            count from there.
        doubt: The standard error of `measured`, since material crosses an open edge.
    """

    hats: Array
    measured: Array
    doubt: float
    flicker: Array
    name = "light over time"
    order = 41
    measurement = OVER_TIME

    @property
    def absent(self) -> Array:
        return -self.measured / self.size

    def deviations(self, alpha: float, prior: int) -> Array:
        return np.full(len(self.values), self.doubt / self.size)

    def without_conservation(self) -> Self:
        """Return the block with a wide prior, as the frames' means no longer measure the light."""
        return replace(self, doubt=max(self.doubt, self.size))

    def applied(self, link: Light | None) -> Light:
        levels = self.flicker + (self.measured + self.size * self.values) @ self.hats
        return replace(link or self.even, levels=levels)

    def link_derivatives(self, link: Light, images: Images) -> dict[int, Images]:
        by_level = self.size * link.frame_derivatives(images)[0].samples
        shares = enumerate(map(images.view.per_frame, self.hats))
        return {place: images.with_samples(x * by_level) for place, x in shares if x.any()}

    @property
    def caveat(self) -> str | None:
        if not self.optional:
            return None
        return (
            "The mean grey value changes smoothly, which was fitted as fading or rising light. A "
            "reaction or evaporation can look alike: film a stable reference beside the specimen."
        )

    @property
    def frame_scales(self) -> Array:
        return np.array([self.size])

    def free_frames(self, count: int) -> Mask:
        """Leave out a segment's two ends, whose levels tie it to the other segments."""
        return (np.arange(count) > 0) & (np.arange(count) < count - 1)

    def with_frame_changes(self, changes: Array) -> Self:
        return replace(self, flicker=self.flicker + changes[:, 0])


FLAT_FIELD_NAMES: dict[tuple[int, ...], str] = {
    SMOOTH_DEGREES: "uneven light",
    FINER_DEGREES: "finer uneven light",
}


@dataclass(frozen=True)
class FlatField(LightParameters):
    """The coefficients of the illumination's Legendre polynomials of some total `degrees`."""

    degrees: tuple[int, ...]
    order = 42
    measurement = (
        "The uneven light",
        "Record a uniform sample in the same light, and divide the frames by it.",
    )

    @property
    def name(self) -> str:
        return FLAT_FIELD_NAMES[self.degrees]

    @property
    def requires(self) -> frozenset[Key]:
        smooth = FLAT_FIELD_NAMES[SMOOTH_DEGREES], self.run
        return frozenset({smooth}) - {self.key}

    @property
    def polynomials(self) -> Array:
        return units_of_degree(self.even.field.ndim, self.degrees)

    def deviations(self, alpha: float, prior: int) -> Array:
        return np.ones(len(self.values))  # Light that varies more than the pattern is evident.

    def applied(self, link: Light | None) -> Light:
        link = link or self.even
        change = self.size * np.tensordot(self.values, self.polynomials, 1)
        return replace(link, field=link.field + change)

    def link_derivatives(self, link: Light, images: Images) -> dict[int, Images]:
        factor = self.size * images.view.per_frame(link.gains) * link.brightness(images)
        shapes = on_view(self.polynomials, images.view).swapaxes(0, 1)
        return {place: images.with_samples(factor * shape) for place, shape in enumerate(shapes)}


def across(size: int, pixels: Array | None = None) -> Array:
    """Return where `pixels`, by default all of them, lie between −1 and 1 across a frame."""
    return (2 * (np.arange(size) if pixels is None else pixels) + 1) / size - 1


def spot_shapes(spots: Array, points: Sequence[Array]) -> list[Array]:
    """Return the factors of `Light.spots` at the `points` of x and of y, as [spot, ...]."""
    gaps = (
        np.subtract.outer(spots[:, axis], points[axis]).T / spots[:, 2 + axis] for axis in (0, 1)
    )
    return [np.exp(-(gap.T**2) / 2) for gap in gaps]


def spot_means(spots: Array) -> Array:
    """Return the mean over the frame of each of `Light.spots`, for a height of 1."""
    centres, widths = spots[:, :2], spots[:, 2:SPOT_HEIGHT]
    ends = np.vectorize(math.erf)([(1 + x) / (math.sqrt(2) * widths) for x in (centres, -centres)])
    return np.prod(math.sqrt(math.pi / 8) * widths * ends.sum(axis=0), axis=1)


def units_of_degree(dimension: int, degrees: Sequence[int]) -> Array:
    """Return the coefficients of each Legendre polynomial whose total degree is among `degrees`."""
    shape = (max(*FINER_DEGREES, *degrees) + 1,) * dimension
    chosen = np.isin(np.indices(shape).sum(axis=0), degrees).ravel()
    return np.eye(len(chosen))[chosen].reshape(-1, *shape)


def polynomial(coefficients: Array, points: Sequence[Array]) -> Array:
    """Return Legendre series [..., degree, degree, …] on the grid that `points` span."""
    first = coefficients.ndim - len(points)
    for x in points:
        values = legendre.legvander(x, coefficients.shape[first] - 1)
        coefficients = np.tensordot(coefficients, values, (first, 1))
    return coefficients


def on_view(coefficients: Array, view: View) -> Array:
    """Return Legendre series [..., degree, degree, …] on a view's grid, as [frame, ..., …]."""
    batch, terms = coefficients.shape[: -len(view.points)], coefficients.shape[-1]
    result = coefficients[None]
    for points in view.points:  # Each turn sums over the first degree, and appends an axis.
        rest = result.shape[len(batch) + 2 :]
        by_degree = result.reshape(len(result), math.prod(batch), terms, -1).swapaxes(2, 3)
        values = by_degree @ legendre.legvander(points, terms - 1).swapaxes(1, 2)[:, None]
        result = values.reshape(len(points), *batch, *rest, -1)
    return result
