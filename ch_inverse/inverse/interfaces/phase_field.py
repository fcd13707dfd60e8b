"""`segment`: a movie of two phases as a clean phase field, from which a forecast can start."""

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...grid import Array, edge_modes, spacings
from ...model import finite
from ...series import Series
from ..policy import Policy
from .segmentation import Segmentation

GAUSSIAN_WIDTH = 0.8  # A step blurred by this multiple of ℓ is as steep as tanh(x / ℓ).


def segment(series: Series, phases: tuple[float, float] = (0, 1)) -> Series:
    """Return the frames without noise and uneven light, with interfaces about a pixel wide.

    The profile is that of the model of a sharp-interface fit, so a forecast can start from a frame.
    Frames are segmented when they are read. One without two distinct phases is NaN.

    Args:
        series: Grey pictures, masks or label images, in a plane or a volume.
        phases: φ in the dark phase and in the bright one, such as `fit.sharp_interface.phases`.
    """
    if not isinstance(series, Series) or len(series.axes) < 2:
        raise InputError("segment takes one Series of planes or volumes. Make one with load.")
    if np.shape(phases) != (2,):
        raise InputError(f"phases takes φ in the dark phase and in the bright one, not {phases!r}.")
    dark, bright = (finite(value, "Each of the phases") for value in phases)
    with np.errstate(all="ignore"):
        found = Segmentation(series, Policy())
        if not found.last:
            raise InputError("The last frame does not show two distinct phases. Leave it out.")

    def phase_field(values: Array, time: float) -> Array:
        with np.errstate(all="ignore"):
            frame = found.frame(int(series.times.searchsorted(time)))
        if not frame:
            return np.full(values.shape, np.nan)
        widths, outline = GAUSSIAN_WIDTH * frame.pixel / spacings(series.axes), frame.outline
        share = ndimage.gaussian_filter(
            frame.coverage, widths, output=float, mode=edge_modes(series.axes)
        )
        # Without the Gibbs–Thomson shift of a quartic well, droplets would first dissolve a little.
        share += frame.pixel * np.average(outline.curvatures, weights=outline.areas) / 24
        return np.where(frame.visible, dark + (bright - dark) * share, np.nan)

    return series.mapped_with_times(phase_field)
