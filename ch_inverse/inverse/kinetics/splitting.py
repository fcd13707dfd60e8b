"""The droplets of one frame. A watershed on the distance transform splits those that touch."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

from ...grid import Array, Mask, spacings
from ..interfaces.frame import Frame
from ..interfaces.outlines import continued

# Two droplets are split if the smaller one's radius exceeds half of their neck's width by this
# share, once `SPLIT_PIXELS` are added to both against the steps of the grid.
SPLIT_SHARE, SPLIT_PIXELS = 0.04, 5
DEPTH_SMOOTHING = 1.0  # In pixels. The distance transform is smoothed by this much.
NECK_REACH = 6  # A neck is sought between centres up to this many radii apart.
NECK_SAMPLES = 25
SEAM_DEPTHS = 2  # Periodic frames are continued by this multiple of the largest droplet's radius.


@dataclass(frozen=True)
class FrameDroplets:
    """The droplets of a frame.

    Attributes:
        centres: [droplet, axis].
        volumes: Areas in a plane.
        depths: The radius of the largest disc or ball that fits into each.
        inside: Whether each touches no wall, open edge or hole.
        fraction: The share of the visible field that they fill.
    """

    centres: Array
    volumes: Array
    depths: Array
    inside: Mask
    fraction: float

    @property
    def radii(self) -> Array:
        dimension = self.centres.shape[1]
        return (self.volumes / (np.pi if dimension == 2 else 4 * np.pi / 3)) ** (1 / dimension)


@dataclass(frozen=True)
class Split:
    """A frame's droplets as `labels`, on the frame continued by `margins` across periodic seams.

    Attributes:
        shares: The share of each pixel that droplets cover.
        depths: Each pixel's distance from the matrix.
    """

    frame: Frame
    margins: list[int]
    labels: Array
    shares: Array
    depths: Array

    @property
    def own(self) -> tuple[slice, ...]:
        """The frame itself, within the continued one."""
        return tuple(
            slice(n, n + x.size) for n, x in zip(self.margins, self.frame.axes, strict=True)
        )

    def droplets(self) -> FrameDroplets:
        frame, spacing = self.frame, spacings(self.frame.axes)
        # The pixels that an outline only grazes belong to the droplet beside them.
        labels = np.where(self.labels, self.labels, ndimage.maximum_filter(self.labels, 3))
        covered = (labels > 0) & (self.shares > 0)
        owners, shares, count = labels[covered], self.shares[covered], labels.max() + 1
        pixels = np.bincount(owners, shares, count)
        sums = [np.bincount(owners, shares * x, count) for x in np.nonzero(covered)]
        centres = (
            np.transpose(sums) / np.where(pixels, pixels, np.nan)[:, None] - self.margins + 0.5
        )
        shown = continued(frame.visible, frame.axes, self.margins)
        cut = np.bincount(
            self.labels[~ndimage.minimum_filter(shown, 3, mode="constant")], None, count
        )
        depths = np.zeros(count)
        np.maximum.at(depths, owners, self.depths[covered])
        # Of a droplet's periodic images, the one whose centre lies in the frame counts.
        kept = ((centres >= -1e-6) & (centres < np.array(frame.visible.shape) - 1e-6)).all(axis=1)
        fraction = float(np.mean(self.shares[self.own], dtype=float, where=frame.visible))
        volumes = pixels[kept] * spacing.prod()
        return FrameDroplets(
            centres[kept] * spacing, volumes, depths[kept], cut[kept] == 0, fraction
        )


def split(frame: Frame, bright: bool) -> Split:
    """Label the droplets of the bright phase, or of the dark one. Given labels are kept."""
    from skimage import measure, segmentation  # They are slow to import.

    axes, spacing = frame.axes, spacings(frame.axes)
    shares = frame.coverage if frame.objects is None else (frame.objects > 0).astype(np.float32)
    shares = (shares if bright else 1 - shares) * frame.visible
    depths = ndimage.distance_transform_edt(shares > 0.5, spacing)
    margins = [
        min(int(SEAM_DEPTHS * depths.max() / x.spacing) + 3, x.size) * x.periodic for x in axes
    ]
    if any(margins):
        shares = continued(shares, axes, margins)
        depths = ndimage.distance_transform_edt(shares > 0.5, spacing)
    if frame.labels is not None:
        labels = measure.label(continued(frame.labels, axes, margins))
        return Split(frame, margins, labels, shares, depths)
    within = shares > 0.5
    smooth = ndimage.gaussian_filter(depths / frame.pixel, DEPTH_SMOOTHING)
    labels = measure.label(within)
    peaks = _centres(np.where(within, smooth, 0), spacing / frame.pixel)
    # Only the regions with several centres need the watershed, which is slow.
    shared = (np.bincount(labels[peaks], minlength=labels.max() + 1) > 1)[labels]
    markers = np.zeros_like(labels)
    markers[peaks] = labels.max() + 1 + np.arange(len(peaks[0]))
    if shared.any():
        labels[shared] = segmentation.watershed(-smooth, markers * shared, mask=shared)[shared]
    return Split(frame, margins, labels, shares, depths)


def _centres(depths: Array, spacing: Array) -> tuple[Array, ...]:
    """Return the pixels at the peaks of `depths` that a neck separates from every higher peak."""
    peaks = np.argwhere((depths == ndimage.maximum_filter(depths, 3)) & (depths > 0))
    peaks = peaks[np.argsort(-depths[tuple(peaks.T)], kind="stable")]
    heights, tree = depths[tuple(peaks.T)], spatial.KDTree(peaks * spacing)
    near = tree.query_ball_point(peaks * spacing, NECK_REACH * heights + 2)
    lower = np.concatenate([np.zeros(0, int), *map(np.array, near)]).astype(int)
    higher = np.repeat(np.arange(len(peaks)), [*map(len, near)])
    higher, lower = higher[higher < lower], lower[higher < lower]
    between = np.linspace(peaks[higher].T, peaks[lower].T, NECK_SAMPLES, axis=-1)
    necks = ndimage.map_coordinates(depths, between, order=1).min(axis=-1)
    joined = heights[lower] + SPLIT_PIXELS < (1 + SPLIT_SHARE) * (necks + SPLIT_PIXELS)
    return tuple(np.delete(peaks, lower[joined], axis=0).T)
