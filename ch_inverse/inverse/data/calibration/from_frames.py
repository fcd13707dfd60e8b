"""Calibration from the frames: shot noise, clipping, flat field, drift, flicker and bleaching.

The result separates the faults that the frames prove from those that they only suggest.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....observation.camera import Camera
from ....observation.light import Light, units_of_degree
from ....observation.point_spread import Blur
from ....parallel import Comm
from ...policy import Policy
from ..acquisition import Acquisition
from ..checks import CLIPPED_SHARE
from ..prepared import NOISY_THRESHOLD
from ..scales import measure_scales
from .brightness import first_contrast, flicker_contrast, measure_levels, uneven_light
from .pixel_gains import first_gains
from .registration import Registration, track
from .shot_noise import measure_shot_noise
from .specks import find_specks

# The fitted contrast is at most this multiple of the first guess, since the dark level can hardly
# lie within the range of the grey values.
MAX_CONTRAST_RATIO = 2


@dataclass(frozen=True)
class Calibration:
    """The camera of a run, as estimated from its frames.

    Attributes:
        certain: A camera with the faults that no material can imitate: jumps of the stage, flicker,
            dust, unequal pixels, shot noise and clipping.
        suspected: A camera that also has drift, bleaching and an uneven flat field. Only a fit can
            tell these from a flow, a reaction or a gradient of composition.
        light: The illumination that keeps the mean of φ constant, whether suspected or not.
        doubt: The standard error of the levels of `light`.
        may_drift: Whether a steady motion of the whole pattern may be attributed to the stage.
        may_bend: Whether the grey scale may be nonlinear. It is not if the mean grey value stays
            while the pattern's variance changes, since φ is conserved.
    """

    certain: Camera
    suspected: Camera
    light: Light | None = None
    doubt: float = 0.0
    may_drift: bool = True
    may_bend: bool = True

    def with_blur(self, blur: Blur) -> "Calibration":
        certain, suspected = (replace(one, blur=blur) for one in (self.certain, self.suspected))
        return replace(self, certain=certain, suspected=suspected)

    def without_drift(self) -> "Calibration":
        return replace(self, suspected=replace(self.suspected, shifts=None), may_drift=False)

    @property
    def likely(self) -> Camera:
        """The suspected camera if the certain one distorts the frames, or else the certain one."""
        return self.suspected if self.certain.distorts else self.certain


def calibrate(acquisition: Acquisition, policy: Policy, comm: Comm) -> Calibration:
    """Estimate the faults of the camera from frames that hold a pattern. Collective."""
    scan, series, axes = acquisition.raw, acquisition.raw.series, acquisition.raw.series.axes
    limits = scan.limits if scan.clipped > CLIPPED_SHARE else None
    plain = Camera(
        series.times, grain=measure_shot_noise(scan, acquisition.noise, policy, comm), limits=limits
    )
    if len(series) == 1:
        return Calibration(plain, plain)
    scales, field = measure_scales(scan, acquisition.noise, comm), uneven_light(scan, policy, comm)
    pivot, contrast = float(scan.means[0]), first_contrast(scan, scales.spread)
    plain = replace(plain, pattern=first_gains(scan, contrast, policy, comm))
    even = 0 * units_of_degree(len(axes), (1,))[0]
    light = Light(pivot, contrast, np.zeros(len(series)), even if field is None else field)
    if light.illumination(series.shape).min() < policy.min_illumination:
        light = replace(light, field=even)
    if acquisition.noise.deviation > NOISY_THRESHOLD * scales.spread:
        light = replace(light, spots=find_specks(scan, light, plain.pattern, comm))
    if light.spots is not None:
        plain = replace(plain, light=replace(light, field=even))
    camera = replace(plain, light=light) if light.field.any() else plain

    registration = Registration(lambda n: acquisition.frame(n, camera), axes, scales.core_band)
    path = track(registration, series.times, len(axes), policy, comm)
    moved = replace(camera, shifts=path.pixels * [axis.spacing for axis in axes])
    sides = [part.stop - part.start for part in moved.common_field(axes)]
    aligned = acquisition.through(
        moved
        if path.moves and min(np.divide(sides, series.shape)) > policy.min_common_field_share
        else camera
    )
    levels = measure_levels(
        lambda n: aligned.frame(n, aligned.camera),
        aligned.camera.corrected_axes(axes, aligned.box),
        scan,
        (scales.spread, scales.wavenumber, acquisition.noise.deviation),
        path.changes,
        policy,
        comm,
    )
    if levels.flickers:
        contrast = flicker_contrast(levels, series.times, MAX_CONTRAST_RATIO * contrast)
    measured = replace(light, contrast=contrast, levels=levels.means - levels.means[0])
    varies = levels.flickers or levels.drifts
    suspected = replace(aligned.camera, light=measured) if varies else aligned.camera
    certain = replace(
        plain,
        shifts=suspected.shifts if path.jumps else None,
        light=replace(measured, field=even) if levels.flickers else plain.light,
    )
    # A slope that varies by the share c over the range moves the mean by c Δvariance / (2 range).
    moved_mean = policy.least_bend * np.ptp(levels.spreads**2) / np.ptp(scan.range) / 2
    linear = np.ptp(levels.means) < levels.error < moved_mean
    return Calibration(certain, suspected, measured, levels.error, may_bend=not linear)
