"""The weight of each sample, where the noise is uneven, striped or clipped."""

import numpy as np
from scipy import ndimage

from ...grid import Array, edge_modes
from ...observation.noise import ShotNoise
from ...observation.repairs import ScanLines
from ...spaces.modes import Basis
from ..data.prepared import PreparedSeries

MIN_VARIANCE_SHARE = 0.1  # Of the mean variance. Shot noise's straight line may reach zero.
CLIPPING_Z_SCORE = 1.5  # Samples within this many standard deviations of a limit have no weight.
SPECK_REACH = 2.5  # A speck of dust puts the samples in doubt up to about this many pixels away.
MIN_SPECK_RATIO = 3  # A speck's squared gain exceeds the typical one by this factor.
SPECK_DOUBT = 10  # A speck's error is the same in all frames, so its square counts this many times.


def noise_weights(data: PreparedSeries, index: int, basis: Basis) -> Array:
    """Return the corrected frames' noise over that of a recorded frame, on the grid of `basis`.

    The grey values behind the weights are smoothed, so that none depends on its sample's own noise.
    """
    acquisition, camera, pixels = data.acquisition, data.camera, data.pixels(basis)
    modes = data.as_prepared(data.smooth(index, basis), basis, index)
    # The noise of the recorded frames is overrated where it includes a fixed pattern.
    usual = (data.noise if camera.pattern else acquisition.noise).deviation ** 2
    grey, variance = basis.synthesise(modes), np.full(basis.grid_shape, usual)
    if light := camera.light:
        points = acquisition.points(pixels, acquisition.pixel_shifts[index])
        grey = light.lit(grey, light.lift(index, points))
    if camera.response:
        grey = camera.response(grey)
    if camera.grain:
        variance = np.maximum(ShotNoise(*camera.grain).variance(grey), MIN_VARIANCE_SHARE * usual)
    weights = np.sqrt((data.noise.deviation**2 if data.noisy else usual) / variance)
    if camera.limits:
        reach, (low, high) = CLIPPING_Z_SCORE * np.sqrt(variance), camera.limits
        clipped, grid = (
            acquisition.clipped(index).astype(float),
            np.meshgrid(*pixels, indexing="ij"),
        )
        known = (grey > low + reach) & (grey < high - reach)
        known &= ndimage.map_coordinates(clipped, grid, order=1, mode="nearest") == 0
        one_pixel = [1 / (x[1] - x[0]) for x in pixels]  # The grid must resolve the weight's edge.
        ends = edge_modes(basis.axes)
        weights *= ndimage.gaussian_filter(known.astype(float), one_pixel, mode=ends) ** 2
    if (trust := data.once(pixel_trust)) is not None:
        shift, corner = acquisition.pixel_shifts[index], [part.start for part in acquisition.box]
        places = np.meshgrid(*map(np.add, pixels, shift + corner), indexing="ij")
        weights *= ndimage.map_coordinates(trust, places, order=1, mode="nearest")
    return weights


def pixel_trust(data: PreparedSeries) -> Array | None:
    """Return weights on the sensor that fall near specks of dust, if it has a fixed pattern.

    A simulation takes up a part of a speck's shadow as missing material, so the gain there is in
    doubt by a share of itself.
    """
    if not (pattern := data.camera.pattern):
        return None
    squares = ndimage.gaussian_filter(ndimage.gaussian_filter(pattern.field, 1) ** 2, SPECK_REACH)
    specks = np.maximum(squares - MIN_SPECK_RATIO * np.median(squares), 0)
    return (1 + SPECK_DOUBT * specks / data.noise.deviation**2) ** -0.5


class LineWeights:
    """Generalized least squares for stripes: the mean along each scan line counts less.

    The map acts on residuals [..., frame, modes] that already have the samples' `weights`
    [frame, x, y], and is its own transpose.
    """

    def __init__(
        self, data: PreparedSeries, lines: ScanLines, basis: Basis, weights: Array
    ) -> None:
        length, self._along = data.series.shape[lines.axis], lines.axis - 2
        self._loss = 1 - (1 + length * lines.over_noise**2) ** -0.5
        profiles = basis.lines[lines.axis].analyse(weights.mean(axis=2 - lines.axis), -1)
        profiles[:, data.basis.shape[lines.axis] :] = 0
        profiles /= np.linalg.norm(profiles, axis=1, keepdims=True)
        self._profiles = np.expand_dims(profiles, 2 - lines.axis).astype(np.float32)

    def __call__(self, residuals: Array) -> Array:
        means = np.sum(residuals * self._profiles, axis=self._along, keepdims=True)
        return residuals - float(self._loss) * means * self._profiles
