"""The point-spread function of the optics, as a transfer function with a width and a shape."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar

import numpy as np
from numpy import fft

from ..grid import Array, Axis
from ..parameter_block import Key
from .link import Images, Link, LinkParameters, Slope, View
from .trend import Trend

SHAPE_POWERS = np.array([2, 3])  # The powers of q in the shape. The first would change the width.
SHAPE_COUNT = 1 + len(SHAPE_POWERS)  # The share of diffraction comes before their coefficients.
APERTURE_CUTOFF = (
    4.247  # The q at which an aperture passes nothing, if it halves where e^(−q) does.
)
MIN_TRANSFER = 0.03  # Deconvolution fades out for waves that the optics dim to less than this.
# The prior standard deviations of the shape, among which the data choose. In turn the optics are:
# Gaussian; nearly Gaussian; a disc of defocus, whose shape is (0, −1/6, −1/18); any mixture; and
# nearly pure diffraction.
SHAPE_PRIORS = (
    (1e-4, 1e-4, 1e-4),
    (1e-4, 0.05, 0.01),
    (1e-4, 0.2, 0.05),
    (0.7, 0.2, 0.05),
    (0.7, 0.05, 0.01),
)
MEASUREMENT = (
    "The blur",
    "Image beads that are smaller than a pixel, and give their width with --blur.",
)


@dataclass(frozen=True)
class Blur(Link):
    """The optics multiply a wave by a function of q = Σ variance k² / 2.

    That function is (1 − a + c₂q² + c₃q³) e^(−q) + a D(q), where `shape` is (a, c₂, c₃), and D is
    the transfer function of a round aperture. Wave numbers are given along each axis, and results
    are on the grid that they span.

    If the `focus` drifts, it holds what each frame adds to the variances along x and y. `at` gives
    the blur of one frame, and the other methods that take no images give the run's typical one.
    """

    variances: tuple[float, ...]
    shape: tuple[float, ...] = (0.0,) * SHAPE_COUNT
    focus: Array | None = None
    name = "blur"
    position = 20
    needs_pixels = False

    def forward(self, images: Images) -> Images:
        return images.with_modes(images.modes * self.on_view(Blur.transfer, images.view))

    def slope(self, images: Images) -> Slope:
        factor, inverse = (self.on_view(x, images.view) for x in (Blur.transfer, Blur.sharpening))
        return Slope(factor, inverse, on_modes=True)

    def inverse(self, images: Images) -> Images:
        return images.with_modes(images.modes * self.on_view(Blur.sharpening, images.view))

    def at(self, index: int) -> "Blur":
        if self.focus is None:
            return self
        added = self.focus[index] * (np.arange(len(self.variances)) < 2)
        return Blur(tuple((self.variances + added).tolist()), self.shape)

    def on_view(self, factors: Callable[["Blur", Sequence[Array]], Array], view: View) -> Array:
        """Return `factors` as [..., modes] or, if the focus drifts, as [..., frame, modes]."""
        wavenumbers = view.basis.wavenumbers
        if self.focus is None:
            return factors(self, wavenumbers)
        each = [factors(self.at(index), wavenumbers) for index in view.frames]
        return np.stack(each, -1 - len(wavenumbers))

    @property
    def width(self) -> float:
        """The standard deviation along the axis that is blurred most."""
        return max(*self.variances, 0) ** 0.5

    def transfer(self, wavenumbers: Sequence[Array]) -> Array:
        exponent = self._exponent(wavenumbers)
        return np.exp(-exponent) + np.tensordot(self.shape, _departures(exponent), 1)

    def slopes(self, wavenumbers: Sequence[Array]) -> Array:
        """Return the derivatives of `transfer` by each variance and then by each entry of shape."""
        exponent = self._exponent(wavenumbers)
        by_exponent = np.tensordot(self.shape, _departure_slopes(exponent), 1) - np.exp(-exponent)
        by_variance = [by_exponent * k**2 / 2 for k in np.meshgrid(*wavenumbers, indexing="ij")]
        return np.array([*by_variance, *_departures(exponent)])

    def sharpening(self, wavenumbers: Sequence[Array]) -> Array:
        """Return the inverse of `transfer`, fading out where hardly anything is transferred."""
        transfer, faint = self.transfer(wavenumbers), MIN_TRANSFER**4
        return (1 + faint) * transfer**3 / (transfer**4 + faint)

    def sharpened(self, frame: Array, axes: Sequence[Axis], cutoff: float) -> Array:
        """Return a whole frame with the blur undone, in waves up to the wave number `cutoff`."""
        whole = np.pad(frame, [(0, a.size * (not a.periodic)) for a in axes], "symmetric")
        sizes = zip(whole.shape, axes, strict=True)
        wavenumbers = [2 * np.pi * fft.fftfreq(size, axis.spacing) for size, axis in sizes]
        inside = reduce(np.add.outer, [k**2 for k in wavenumbers]) <= cutoff**2
        sharp = fft.ifftn(fft.fftn(whole) * np.where(inside, self.sharpening(wavenumbers), 1))
        return sharp.real[tuple(map(slice, frame.shape))]

    def _exponent(self, wavenumbers: Sequence[Array]) -> Array:
        parts = zip(self.variances, wavenumbers, strict=True)
        return reduce(np.add.outer, [variance * k**2 / 2 for variance, k in parts])


@dataclass(frozen=True)
class BlurWidth(LinkParameters[Blur]):
    """The variance of the blur within a plane, unless it is `given`, and its variance along z.

    Each unknown is the exponent by which its variance dims a wave of this `wavenumber`.
    """

    wavenumber: float
    dimension: int
    given: float | None = None
    name = "blur"
    link = Blur.name
    order = 20
    measurement = MEASUREMENT

    @classmethod
    def of(cls, wavenumber: float, dimension: int, width: float | None) -> "BlurWidth":
        """Return an optional blur of no width, or one whose `width` in a plane is known."""
        if width is None:
            return cls(np.zeros(1 + (dimension == 3)), wavenumber, dimension, optional=True)
        along_z = np.full(int(dimension == 3), (width * wavenumber) ** 2 / 2)
        return cls(along_z, wavenumber, dimension, width**2)

    def of_variance(self, variance: float) -> "BlurWidth":
        return replace(self, values=np.full(len(self.values), variance / self.unit))

    def variances(self, values: Array) -> Array:
        """Return the variance along each axis, as [..., axis]."""
        fixed = (self.given or 0) * (np.arange(self.dimension) < 2)
        return fixed + values @ self._variance_slopes

    @property
    def unit(self) -> float:
        """The variance that an unknown of 1 stands for."""
        return 2 / self.wavenumber**2

    @property
    def _variance_slopes(self) -> Array:
        in_plane = np.arange(self.dimension) < 2
        groups = [in_plane] * (self.given is None) + [~in_plane] * (self.dimension == 3)
        return np.reshape(groups, (-1, self.dimension)) * self.unit

    def departure(self, values: Array) -> Array:
        return np.maximum(values, 0)  # No optics sharpen.

    def deviations(self, alpha: float, prior: int) -> Array:
        return np.full(len(self.values), 2.0)  # A wider blur leaves no interface to see.

    def applied(self, link: Blur | None) -> Blur:
        return Blur(tuple(self.variances(self.values).tolist()))

    def link_derivatives(self, link: Blur, images: Images) -> dict[int, Images]:
        by_variance = link.on_view(Blur.slopes, images.view)[: self.dimension]
        slopes = np.tensordot(self._variance_slopes, by_variance, 1)
        return {place: images.with_modes(x * images.modes) for place, x in enumerate(slopes)}

    def reported(self, values: Array) -> dict[str, Array]:
        widths = np.sqrt(np.maximum(self.variances(values), 0)).T
        return {"blur": widths[0]} | ({"blur_z": widths[2]} if self.dimension == 3 else {})


@dataclass(frozen=True)
class BlurShape(LinkParameters[Blur]):
    """How the blur departs from a Gaussian: the `shape` of a `Blur`."""

    name = "shape of the blur"
    link = Blur.name
    order = 21
    tested = False
    prior_count = len(SHAPE_PRIORS)
    measurement = MEASUREMENT
    # Diffraction brings in light from beyond an open edge, where nothing was filmed. A field of a
    # few domains then misses this much of the share of diffraction.
    open_edge_errors: ClassVar[dict[int, float]] = {0: 0.4}

    @property
    def requires(self) -> frozenset[Key]:
        return frozenset({(BlurWidth.name, None)})

    def deviations(self, alpha: float, prior: int) -> Array:
        return np.array(SHAPE_PRIORS[prior])

    def applied(self, link: Blur | None) -> Blur:
        assert link is not None
        return replace(link, shape=tuple(self.values.tolist()))

    def link_derivatives(self, link: Blur, images: Images) -> dict[int, Images]:
        slopes = link.on_view(Blur.slopes, images.view)[-SHAPE_COUNT:]
        return {place: images.with_modes(x * images.modes) for place, x in enumerate(slopes)}


class FocusDrift(Trend[Blur]):
    """The change of the blur's variance within a plane, about that of the middle of the run."""

    subject = "drift of the focus"
    link = Blur.name
    order = 22
    prior_deviation = 0.5
    dependent = True
    measurement = ("The drift of the focus", "Use an autofocus, or let the microscope warm up.")

    @property
    def requires(self) -> frozenset[Key]:
        return super().requires or frozenset({(BlurWidth.name, None)})

    def applied(self, link: Blur | None) -> Blur:
        assert link is not None
        return replace(
            link, focus=self.values @ self.shapes + (0 if link.focus is None else link.focus)
        )

    def setting_derivative(self, link: Blur, images: Images) -> Images:
        in_plane = link.on_view(Blur.slopes, images.view)[: min(len(link.variances), 2)]
        return images.with_modes(in_plane.sum(axis=0) * images.modes)


def _departures(exponent: Array) -> Array:
    """Return what each entry of the shape adds to a Gaussian. Without blur, that is nothing."""
    q = np.maximum(exponent, 0)
    share, gaussian = np.sqrt(np.minimum(q / APERTURE_CUTOFF, 1)), np.exp(-q)
    diffraction = 2 / np.pi * (np.arccos(share) - share * np.sqrt(1 - share**2))
    return np.array([diffraction - gaussian, *(gaussian * q**power for power in SHAPE_POWERS)])


def _departure_slopes(exponent: Array) -> Array:
    q = np.where(exponent > 0, exponent, 1)
    diffraction = -2 / np.pi / APERTURE_CUTOFF * np.sqrt(np.maximum(APERTURE_CUTOFF / q - 1, 0))
    bends = (np.exp(-q) * q ** (power - 1) * (power - q) for power in SHAPE_POWERS)
    return np.array([diffraction + np.exp(-q), *bends]) * (exponent > 0)
