"""The flags that say how to read data, which `identify` and `inspect` share."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cyclopts import Group, Parameter

from .ending import UsageError

if TYPE_CHECKING:
    from ..series import Series


@Parameter(name="*", group=Group("Reading the data", sort_key=2))
@dataclass(frozen=True, kw_only=True)
class Reading:
    """The keywords of `load`.

    Args:
        length: The extent of each axis, as in --length 1 2, where the file does not say.
        pixel_size: In place of --length, the distance between samples: one, or one an axis.
        dt: The time between frames, where the file does not say.
        times: A text file with the time of each frame.
        boundary: periodic (the default), no-flux or open, for all axes or for each.
        centering: cell or node: where the samples of an axis that is not periodic lie.
        field: Which array in the file is φ.
        position: One of the file's stage positions or series, by name or number from 1.
        axes: The order of the stored array's axes, such as t,y,x or xyt.
        mask: A file that is nonzero at the pixels that belong to the sample.
        mask_edge: no-flux (the default) or open: what happens at the edge of the mask.
        flat_field: A picture of a uniform sample in the same light, to divide the frames by.
        phi_range: The values of φ at black and at white, or at the two levels of --grey-range.
        grey_range: The two stored values that --phi-range refers to.
        colormap: The frames are false colour, in this Matplotlib map.
        crop: The pixels to keep: X0 X1 Y0 Y1 [Z0 Z1], from X0 (counted from 0) to before X1.
        bin: Average this many pixels along each axis. 1 keeps spins as they are.
        ends: repeated, distinct or auto: whether a periodic axis ends with its first sample again.
        units: The names of the units of length and time, as in --units µm s.
        species: For particles, or labels on a lattice: those whose share is φ.
        cell_size: For particles and spins: the edge of a cell, in place of the one chosen.
    """

    length: list[float] | None = None
    pixel_size: list[float] | None = None
    dt: float | None = None
    times: Path | None = None
    boundary: list[str] | None = None
    centering: list[str] | None = None
    field: str | None = None
    position: str | None = None
    axes: str | None = None
    mask: Path | None = None
    mask_edge: str | None = None
    flat_field: Path | None = None
    phi_range: tuple[float, float] | None = None
    grey_range: tuple[float, float] | None = None
    colormap: str | None = None
    crop: list[int] | None = None
    bin: int | None = None
    ends: list[str] | None = None
    units: tuple[str, str] | None = None
    species: list[str] | None = None
    cell_size: float | None = None

    def load(self, data: Sequence[Path]) -> "Sequence[Series]":
        if not data:
            raise UsageError("No data were given. Name a file, several files or a folder.")
        from ..io.load import load_runs

        given = {name: value for name, value in asdict(self).items() if value is not None}
        return load_runs(list(data), **given)
