"""What is mended in a recording before any fit: its grey scale, overlays, stripes and order."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..errors import listed
from ..grid import Array

type Corners = tuple[tuple[int, int], ...]
"""A box of pixels: along each axis, the first pixel and the one after the last."""


@dataclass(frozen=True)
class ScanLines:
    """Stripes in a plane: each line of pixels along an `axis` has its own level in each frame.

    Attributes:
        levels: [frame, line]: the best estimate of those levels.
        deviation: Their true standard deviation.
        over_noise: That deviation over the noise of single pixels.
    """

    axis: int
    levels: Array
    deviation: float
    over_noise: float


@dataclass(frozen=True)
class Repairs:
    """The repairs of one run. They leave nothing to fit.

    Attributes:
        stated_times: The times that the recording states for the frames that are kept, in the order
            in which those were taken.
        times: When they were taken.
        repeats: The stated times of the frames that only repeat the one before, and are left out.
        power: The recorded grey value is this known power of the light.
        overlays: The boxes that hide a scale bar or a time stamp, and count as missing.
    """

    stated_times: Array
    times: Array
    repeats: tuple[float, ...] = ()
    power: float = 1.0
    overlays: tuple[Corners, ...] = ()
    scan_lines: ScanLines | None = None

    @classmethod
    def none(cls, times: Array) -> "Repairs":
        return cls(times, times)

    @property
    def reorders(self) -> bool:
        """Whether frames are left out, moved or timed anew."""
        return bool(self.repeats) or not np.array_equal(self.stated_times, self.times)

    @property
    def changes_pixels(self) -> bool:
        return self.power != 1 or bool(self.overlays or self.scan_lines)

    def reordered(self, kept: list[int], times: Array) -> "Repairs":
        """Return the repairs with only the frames `kept`, in that order and at these `times`."""
        lines, repeats = self.scan_lines, np.delete(self.stated_times, kept).tolist()
        return replace(
            self,
            stated_times=self.stated_times[kept],
            times=times,
            repeats=(*self.repeats, *repeats),
            scan_lines=lines and replace(lines, levels=lines.levels[kept]),
        )

    def findings(self) -> Iterator[tuple[str, str]]:
        """Yield the name of each fault that was found, and what the user is told of it."""
        if self.overlays:
            places = ([f"{a} to {b - 1}" for a, b in corners] for corners in self.overlays)
            boxes = listed([f"x = {x} with y = {y}" for x, y in places])
            text = "hold sharp marks, such as a scale bar or a time stamp, and were left out"
            yield "overlay", f"The pixels at {boxes} {text}."
        if lines := self.scan_lines:
            text = f"The levels of the scan lines along {'xy'[lines.axis]} scatter by"
            yield "stripes", f"{text} {lines.deviation:.2g}, and were evened out."
        if self.repeats:
            text = "only repeat the ones before, and were left out"
            yield "repeated frames", f"The frames at t = {_listed(self.repeats)} {text}."
        ordered = np.sort(self.stated_times)
        if (swapped := ordered[ordered != self.stated_times]).size:
            text = "were out of order, and were put back"
            yield "swapped frames", f"The frames at t = {_listed(swapped)} {text}."
        shifts = self.times - ordered
        if (gaps := ordered[1:][~np.isclose(shifts[1:], shifts[:-1], 1e-6, 0)]).size:
            yield (
                "dropped or inserted frames",
                "The motion shows that frames were dropped or inserted just before "
                f"t = {_listed(gaps)}, so the later times were moved, by {shifts[-1]:+g} in the "
                "end. If you know the true times, give them with --times.",
            )

    def mended(self, frame: Array, index: int) -> Array:
        """Return a recorded frame, which is the one at `times[index]`, with its pixels mended."""
        frame = np.copysign(np.abs(frame) ** (1 / self.power), frame)
        if lines := self.scan_lines:
            frame -= np.expand_dims(lines.levels[index], lines.axis)
        for corners in self.overlays:
            frame[tuple(slice(*ends) for ends in corners)] = np.nan
        return frame


def _listed(times: Iterable[float]) -> str:
    return listed([f"{time:g}" for time in times])
