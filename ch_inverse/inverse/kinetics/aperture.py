"""Windowing and polynomial detrending of frames, for power spectra without leakage.

The spectrum is that of w · (φ − p). The window w falls smoothly to zero at open edges. The
polynomial p is a weighted least-squares fit that removes the mean and any uneven light.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from numpy.polynomial import legendre

from ...grid import TINY, Array, Mask
from ...observation.alignment import filled
from ...observation.light import across, polynomial
from ...parallel import Comm, divide
from ...spaces.modes import Basis
from ..data.padding import distance_from
from ..data.scan import Scan, evenly_spaced_indices
from ..interfaces.segmentation import Segmentation
from ..spectral.filters import Shells

# The window rises from 0 to 1 over this share of the way from an edge to the middle.
TAPER_SHARE = 0.5
BACKGROUND_DEGREES = (2, 4, 8)  # The degrees of the polynomials tried for uneven light.
# A background is significant if each polynomial term holds this many times the power of a mode
# among the next shorter waves.
MIN_BACKGROUND_EXCESS = 6
# The pattern must be this many times finer than the polynomial. The residual of a lone interface or
# droplet is only twice as fine, so neither is taken for uneven light.
MIN_SCALE_SEPARATION = 2.5


@dataclass(frozen=True)
class Aperture:
    """A window on the frames of a scan, and the `degree` of the polynomial that detrends them.

    A sharp edge would leak power into short waves, so the window falls to zero at open edges, masks
    and large holes. Walls and periodic axes need no window, since the cosine and Fourier modes
    satisfy their boundary conditions.

    Where the frames show distinct `phases`, the uneven light is taken from within each phase. Such
    frames get no window at open edges, which would hide all but the middle of a large object.
    """

    scan: Scan
    degree: int = 0
    phases: Segmentation | None = None

    @cached_property
    def basis(self) -> Basis:
        return Basis.complete(self.scan.series.axes)

    @cached_property
    def shells(self) -> Shells:
        return Shells(self.basis)

    @cached_property
    def weight(self) -> Array:
        """The window, with a mean square of 1 so that it preserves the variance."""
        axes, grid = self.basis.axes, self.scan.grid
        ramps = [
            _ramp(1 - abs(across(x.size)) * (x.boundary == "open" and not self.phases))
            for x in axes
        ]
        weight = reduce(np.multiply.outer, ramps)
        outside = grid.outside[grid.window]
        if outside.any() and not outside.all():
            depth = distance_from(outside, axes, [x.size // 2 * x.periodic for x in axes])
            weight = weight * _ramp(depth / depth.max())
        return weight / np.sqrt(np.mean(weight**2))

    @cached_property
    def area(self) -> float:
        """The share of the modes that remain statistically independent after windowing."""
        return float(1 / np.mean(self.weight**4))

    @cached_property
    def broadening(self) -> float:
        """The bias of ⟨|k|⟩² from the window, which spreads a wave's power transverse to k."""
        spread = np.sum(self.basis.squared_wavenumbers * self.basis.analyse(self.weight) ** 2)
        return float(spread * (1 - 1 / self.weight.ndim))

    @cached_property
    def light_band(self) -> float:
        """The wave number up to which detrending removes waves."""
        lengths = [axis.length for axis in self.basis.axes if not axis.periodic]
        return np.pi * (self.degree + 1) / max(lengths) if self.degree else 0.0

    def field(self, index: int) -> Array:
        """Return a frame with its gaps filled, and its mean and uneven light subtracted."""
        frame = filled(self.scan.series.frame(index))
        if self.phases and (found := self.phases.frame(index)):
            frame = frame - found.phases.unevenness
        return self.detrended(frame - np.average(frame, weights=self._squares))

    def detrended(self, field: Array) -> Array:
        """Return a field minus its best-fitting polynomial."""
        if not self.degree:
            return field
        coefficients = np.zeros(self.terms.shape)
        moments = _moments(field * self._squares, self._polynomials)[self.terms]
        coefficients[self.terms] = self._inverse_gram @ moments
        return field - polynomial(coefficients, [*map(across, field.shape)])

    def modes(self, field: Array) -> Array:
        return self.basis.analyse(self.weight * field)

    @cached_property
    def terms(self) -> Mask:
        """A mask of the Legendre products used. Light cannot vary along a periodic axis."""
        lengths = np.array([axis.length * (not axis.periodic) for axis in self.basis.axes])
        degrees = np.ceil(self.degree * lengths / lengths.max())
        return reduce(np.add.outer, [(np.arange(n + 1) / max(n, 1)) ** 2 for n in degrees]) <= 1

    @cached_property
    def _squares(self) -> Array:
        return self.weight**2

    @cached_property
    def _polynomials(self) -> list[Array]:
        """The Legendre polynomials along each axis, as [sample, degree]."""
        sizes = zip(self.basis.grid_shape, self.terms.shape, strict=True)
        return [legendre.legvander(across(size), count - 1) for size, count in sizes]

    @cached_property
    def _inverse_gram(self) -> Array:
        pairs = [x[:, :, None] * x[:, None, :] for x in self._polynomials]
        places = [x for degrees in np.nonzero(self.terms) for x in (degrees[:, None], degrees)]
        gram = _moments(self._squares, pairs)[tuple(places)]
        # Within a mask, some combinations of the polynomials are numerically zero.
        return np.linalg.pinv(gram, 1e-10, hermitian=True)


def _moments(field: Array, functions: list[Array]) -> Array:
    """Return the sums of a field times products of `functions`, given for each axis."""
    return reduce(lambda sums, values: np.tensordot(sums, values, (0, 0)), functions, field)


def _ramp(depth: Array) -> Array:
    """Return a rise from 0 to 1 that is smooth enough to window a fourth derivative of φ."""
    x = np.minimum(depth / TAPER_SHARE, 1)
    return x - np.sin(2 * np.pi * x) / (2 * np.pi)


def detrending_aperture(scan: Scan, comm: Comm) -> Aperture:
    """Return an aperture that removes uneven light, if any frame clearly has it.

    Uneven light is seldom just a parabola, so the degree is then the highest that stays well
    separated from the pattern's scale. Collective.
    """
    plain = Aperture(scan)
    if all(axis.periodic for axis in scan.series.axes):
        return plain
    apertures, shells = (
        [plain, *(replace(plain, degree=n) for n in BACKGROUND_DEGREES)],
        plain.shells,
    )

    def powers(index: int) -> Array:
        field = plain.field(index)
        return np.array(
            [shells.power(plain.modes(aperture.detrended(field))) for aperture in apertures]
        )

    # Few frames suffice: uneven light shows best in the faintest frame, the first or the last.
    frames = evenly_spaced_indices(len(scan.series), 4)
    raw, *detrended = np.swapaxes(divide(comm, powers, frames), 0, 1)
    best, evident = plain, False
    for aperture, power in zip(apertures[1:], detrended, strict=True):
        band = aperture.light_band
        if np.median([shells.holding(one, 0.5) for one in power]) > MIN_SCALE_SEPARATION * band:
            beside = (shells.wavenumbers > band) & (shells.wavenumbers <= 2 * band)
            reference_power = power[:, beside].sum(axis=1) / (
                plain.area * shells.counts[beside].sum() + TINY
            )
            removed_power = (raw - power).sum(axis=1) / (aperture.terms.sum() - 1)
            best, evident = (
                aperture,
                evident or bool(np.any(removed_power > MIN_BACKGROUND_EXCESS * reference_power)),
            )
    return best if evident else plain
