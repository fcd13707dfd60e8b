"""Nonlinear grey scales: what the specimen emits, how the sensor responds, and where it saturates.

A bent grey scale g keeps two grey values, its `ends`, and has the slope

    g′ ∝ exp(c₁ P₁(u) + c₂ P₂(u) + …),

with Legendre polynomials P of u, which runs from −1 to 1 between the ends. So g always rises. The
first term alone is an exponential, as for absorption, and three follow a camera's gamma closely.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.polynomial import Chebyshev, legendre

from ..grid import Array, Interval
from ..parameter_block import Key
from .link import Images, Link, LinkParameters, Slope
from .point_spread import BlurWidth

REACH = 1.2  # Beyond this |u|, which only noise reaches, a grey scale goes on as a straight line.
SERIES_DEGREE = 14  # A series of this degree follows the exponential of any plausible bends.
INVERSE_POINTS = 2049  # The table of the inverse, which is then exact to about 10⁻⁷.
# The prior standard deviations of c₂ and c₃, among which the data choose: an exponential, a power
# law whose black lies far below the frames' range, and one whose black lies close to it.
SHAPE_PRIORS = ((1e-4, 1e-4), (0.03, 0.008), (0.2, 0.08))
MEASUREMENT = (
    "The bend of the grey scale",
    "Record linear grey values and give --response linear, or set the scale with --phases.",
)


@dataclass(frozen=True)
class GreyCurve(Link):
    """A rising function of each sample, with the `bends` c₁, c₂, … of the module's formula."""

    ends: Interval
    bends: tuple[float, ...] = (0.0,) * (1 + len(SHAPE_PRIORS[0]))

    def __call__(self, values: Array) -> Array:
        return self._middle + self._half * _continued(self._curve, self._unit(values))

    def undone(self, greys: Array) -> Array:
        """Return the values that the curve turns into `greys`."""
        u, v = np.linspace(-REACH, REACH, INVERSE_POINTS), self._unit(greys)
        table = self._curve(u)
        inside = np.interp(v, table, u)
        slopes = np.where(v < 0, *self._curve.deriv()(u[[0, -1]]))
        return self._middle + self._half * (inside + (v - v.clip(*table[[0, -1]])) / slopes)

    def forward(self, images: Images) -> Images:
        return images.with_samples(self(images.samples))

    def slope(self, images: Images) -> Slope | None:
        if not any(self.bends):
            return None
        factor = self._curve.deriv()(self._unit(images.samples).clip(-REACH, REACH))
        return Slope(factor, 1 / factor, on_modes=False)

    def inverse(self, images: Images) -> Images:
        return images.with_samples(self.undone(images.samples))

    def bend_derivative(self, place: int, values: Array) -> Array:
        """Return the derivative of the curve at `values` by the entry `place` of `bends`."""
        change = self._integral(np.eye(len(self.bends) + 1)[place + 1])
        low, high = change(np.array([-1.0, 1.0]))
        kept_ends = change - (high + low) / 2 - (high - low) / 2 * self._curve
        return self._half * _continued(kept_ends * self._scale, self._unit(values))

    @property
    def slope_ratio(self) -> float:
        """The curve's slope at its upper end over that at its lower end."""
        return float(np.exp(2 * sum(self.bends[::2])))

    def relabelled(self, offset: float, slope: float) -> Self:
        """Return the same curve between values that are all mapped to offset + slope × value."""
        low, high = sorted(offset + slope * end for end in self.ends)
        signs = np.sign(slope) ** np.arange(1, len(self.bends) + 1)
        return replace(self, ends=(low, high), bends=tuple((signs * self.bends).tolist()))

    @property
    def _middle(self) -> float:
        return (self.ends[0] + self.ends[1]) / 2

    @property
    def _half(self) -> float:
        return (self.ends[1] - self.ends[0]) / 2

    def _unit(self, values: Array) -> Array:
        return (values - self._middle) / self._half

    def _integral(self, factor: Array) -> Chebyshev:
        """Return the integral over u of the unscaled slope, times a Legendre series `factor`."""

        def integrand(u: Array) -> Array:
            return legendre.legval(u, factor) * np.exp(legendre.legval(u, (0, *self.bends)))

        return Chebyshev.interpolate(integrand, SERIES_DEGREE, (-REACH, REACH)).integ()

    @cached_property
    def _scale(self) -> float:
        return 2 / float(np.ptp(self._integral(np.ones(1))(np.array([-1.0, 1.0]))))

    @cached_property
    def _curve(self) -> Chebyshev:
        """The curve from u to the same measure of its result."""
        curve = self._integral(np.ones(1)) * self._scale
        return curve - (curve(1.0) - 1)


class Emission(GreyCurve):
    """The signal of the specimen against φ, before the optics: absorption, or a dye's partition."""

    name = "emission"
    position = 10


class Response(GreyCurve):
    """The recorded grey value against the light on the sensor, such as a camera's gamma."""

    name = "response"
    position = 50


@dataclass(frozen=True)
class Saturation(Link):
    """grey ↦ min(max(grey, low), high). A limit that no sample reaches is infinite.

    The slope counts as 1 everywhere, since samples near or beyond a limit have no weight.
    """

    low: float
    high: float
    name = "saturation"
    position = 60
    loses_values = True

    def forward(self, images: Images) -> Images:
        return images.with_samples(images.samples.clip(self.low, self.high))


@dataclass(frozen=True)
class GreyCurveParameters(LinkParameters[GreyCurve]):
    """Some of the bends of a curve that is `straight` without them. All runs share it."""

    straight: GreyCurve
    first: ClassVar[int]
    common = False
    moves_mean = True
    measurement = MEASUREMENT

    @property
    def link(self) -> str:  # type: ignore[override]
        return self.straight.name

    def applied(self, link: GreyCurve | None) -> GreyCurve:
        bends = np.array((link or self.straight).bends)
        bends[self.first : self.first + len(self.values)] = self.values
        return replace(self.straight, bends=tuple(bends.tolist()))

    def link_derivatives(self, link: GreyCurve, images: Images) -> dict[int, Images]:
        return {
            place: images.with_samples(link.bend_derivative(self.first + place, images.samples))
            for place in range(len(self.values))
        }


class Bend(GreyCurveParameters):
    """c₁, by which a grey scale is tested."""

    first = 0
    order = 50

    @property
    def name(self) -> str:
        return f"nonlinear {self.link}"

    @property
    def requires(self) -> frozenset[Key]:
        """Without a blur between them, an emission and a response are the same."""
        return frozenset({(BlurWidth.name, None)} if self.link == Emission.name else ())

    def deviations(self, alpha: float, prior: int) -> Array:
        return np.ones(1)  # The slope then changes sevenfold over the range.

    def reported(self, values: Array) -> dict[str, Array]:
        return {self.link: np.exp(2 * values[:, 0])}


class BendShape(GreyCurveParameters):
    """The further bends, which are fitted once the first is."""

    first = 1
    order = 51
    tested = False
    prior_count = len(SHAPE_PRIORS)

    @property
    def name(self) -> str:
        return f"shape of the {self.link}"

    @property
    def requires(self) -> frozenset[Key]:
        return frozenset({Bend(np.zeros(1), self.straight).key})

    def deviations(self, alpha: float, prior: int) -> Array:
        return np.array(SHAPE_PRIORS[prior])


def _continued(series: Chebyshev, u: Array) -> Array:
    """Evaluate a series, and its tangents beyond `REACH`."""
    inside = u.clip(-REACH, REACH)
    slopes = np.where(u < 0, *series.deriv()(np.array([-REACH, REACH])))
    return series(inside) + slopes * (u - inside)
