"""The recorded frames of a run, with the best estimate so far of the camera that took them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...grid import TINY, Array, Mask
from ...observation.alignment import Box, moved, surroundings, whole_frame
from ...observation.camera import Camera
from ...observation.light import across
from ...observation.noise import ShotNoise
from ...observation.repairs import Repairs
from ...parallel import Comm
from ...progress import Progress
from ...series import Series
from ...spaces.stencils import Stencil
from .noise import NoiseLevel, measure_noise
from .scan import Scan, scan_series


@dataclass(frozen=True)
class Acquisition:
    """A run as it was recorded, of which a fit looks at a `box` of the corrected frames.

    Attributes:
        run: The place of this run among the runs that were given.
        raw: The recorded frames, once they have had their `repairs`.
        noise: Their noise.
        cut: The box is only a part of the field that all frames show.
        stencil: The scheme of a solver whose grid points the samples are, if one made them.
        computed: A solver made the frames, with `stencil` or with another scheme.
    """

    run: int
    raw: Scan
    noise: NoiseLevel
    camera: Camera
    box: Box
    repairs: Repairs
    cut: bool = False
    stencil: Stencil | None = None
    computed: bool = False

    @classmethod
    def of(cls, raw: Scan, noise: NoiseLevel) -> "Acquisition":
        """Return the frames as they are."""
        times = raw.series.times
        return cls(0, raw, noise, Camera(times), whole_frame(raw.series.axes), Repairs.none(times))

    def made_by(self, stencil: Stencil | None, noise: float) -> "Acquisition":
        """Return the frames as a solver's output, with no camera and at most this `noise`."""
        plain = Acquisition.of(self.raw, self.noise.at_most(noise))
        return replace(plain, run=self.run, repairs=self.repairs, stencil=stencil, computed=True)

    def repaired(self, series: Series, repairs: Repairs, comm: Comm) -> "Acquisition":
        """Return the run anew, from its recorded `series` with other repairs. Collective."""
        scan = scan_series(series.repaired(repairs), comm)
        scan = replace(scan, blank=np.union1d(scan.blank, self.raw.blank))
        kept = np.flatnonzero(np.isin(repairs.times, scan.series.times)).tolist()
        repairs = replace(repairs.reordered(kept, scan.series.times), repeats=repairs.repeats)
        return replace(
            Acquisition.of(scan, measure_noise(scan, comm)), run=self.run, repairs=repairs
        )

    def through(self, camera: Camera) -> "Acquisition":
        """Return the field that all frames show, as `camera` corrects it."""
        box = camera.common_field(self.raw.series.axes)
        if self.cut:
            parts = zip(box, self.box, strict=True)
            box = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in parts)
        return replace(self, camera=camera, box=box)

    def scanned(self, comm: Comm, progress: Progress) -> tuple[Scan, NoiseLevel]:
        """Read the corrected frames. What was found of single samples carries over. Collective."""
        raw, camera = self.raw, self.camera
        if not camera.corrects and self.box == whole_frame(raw.series.axes):
            return raw, self.noise
        scan = scan_series(raw.series.corrected(camera, self.box), comm, progress, raw)
        if not camera.warp:
            return scan, measure_noise(scan, comm)
        # Undoing a warp smooths the shortest waves, in which the noise is measured.
        rough = raw.series.corrected(replace(camera, warp=None), self.box)
        return scan, measure_noise(replace(scan, series=rough), comm)

    @cached_property
    def noise_shares(self) -> Array:
        """The variance of each corrected frame's noise, over their mean."""
        light, grain = self.camera.light, self.camera.grain
        if light is None:
            return np.ones(len(self.camera.times))
        variances = ShotNoise(*grain).variance(light.pivot + light.levels) if grain else 1.0
        shares = np.maximum(variances, TINY) / light.gain(light.levels) ** 2
        return shares / shares.mean()

    def window(self, index: int, offset: Array) -> Array:
        """Return the `resampled` samples in the box, once it is moved by `offset` whole pixels."""
        return self._in_box(self.camera.resampled(self.raw.series.frame(index), index), offset)

    def window_pixels(self, index: int, offset: Array) -> Array:
        """Return the flat index of the sensor's pixel behind each sample of a `window`."""
        shape, warp = self.raw.series.shape, self.camera.warp
        pixels = np.arange(math.prod(shape)).reshape(shape)
        return self._in_box(warp.moved_back(pixels, index) if warp else pixels, offset)

    def _in_box(self, frame: Array, offset: Array) -> Array:
        rows, kept = zip(*map(surroundings, self.raw.series.axes, self.box, offset), strict=True)
        return frame[np.ix_(*rows)][kept]

    def frame(self, index: int, camera: Camera) -> Array:
        """Return the box of a frame as another camera corrects it."""
        series = self.raw.series
        return camera.corrected(series.frame(index), index, series.axes, self.box)

    @cached_property
    def pixel_shifts(self) -> Array:
        """[frame, axis]: the camera's shifts, in pixels."""
        return self.camera.pixels(self.raw.series.axes)

    def is_clipped(self, samples: Array) -> Mask:
        low, high = self.camera.limits or (-np.inf, np.inf)
        return (samples <= low) | (samples >= high)

    def clipped(self, index: int) -> Mask:
        """Return the samples in the box that were cut off."""
        series = self.raw.series
        marks = self.is_clipped(series.frame(index))
        if self.camera.warp:
            marks = self.camera.warp.moved_back(marks, index)
        return moved(marks, series.axes, self.pixel_shifts[index])[self.box]

    def points(self, pixels: list[Array], shift: Array) -> list[Array]:
        """Return where `pixels` of the box lie across the sensor, once it is moved by `shift`.

        Both hold one entry for each axis, and those broadcast against each other.
        """
        result = []
        for axis, part, x, by in zip(self.raw.series.axes, self.box, pixels, shift, strict=True):
            place = part.start + x + by
            if axis.periodic and part == slice(0, axis.size):
                place = (place + 0.5) % axis.size - 0.5
            result.append(across(axis.size, place))
        return result
