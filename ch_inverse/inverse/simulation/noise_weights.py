"""The weight of each sample, where the noise is uneven or samples are clipped."""

import numpy as np
from scipy import ndimage

from ...grid import Array
from ...observation.noise import ShotNoise
from ...spaces.modes import Basis
from ..data.prepared import PreparedSeries

MIN_VARIANCE_SHARE = 0.1  # Of the mean variance. Shot noise's straight line may reach zero.
CLIPPING_Z_SCORE = 1.5  # Samples within this many standard deviations of a limit have no weight.


def noise_weights(data: PreparedSeries, index: int, basis: Basis) -> Array:
    """Return the corrected frames' noise over that of a recorded frame, on the grid of `basis`.

    The grey values behind the weights are smoothed, so that none depends on its sample's own noise.
    """
    acquisition, camera, pixels = data.acquisition, data.camera, data.pixels(basis)
    modes = data.as_prepared(data.smooth(index, basis), basis, index)
    usual = acquisition.noise.deviation**2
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
        ends = ["wrap" if axis.periodic else "reflect" for axis in basis.axes]
        weights *= ndimage.gaussian_filter(known.astype(float), one_pixel, mode=ends) ** 2
    return weights
