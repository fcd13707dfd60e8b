"""A movie of φ: frames on a regular grid, with their times."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .errors import ChInverseError, InputError
from .frames import Frames, MeshFrames
from .grid import STORED_ROUNDING, Array, Axis, Mask, Units, make_axes, make_units, per_axis
from .io.writers import save_series
from .observation.alignment import Box, moved
from .observation.camera import Camera
from .observation.repairs import Repairs
from .parallel import Comm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN_FRAMES = 4  # A plot reads no more than these, unless it is asked to.
TIME_SLACK = 1e-4  # The share of a frame interval by which a time that a user types may be off.


class Series:
    """Frames of φ on a regular grid.

    Args:
        phi: The values as `phi[time, x, y, z]`, with one to three axes of space. NaN is missing.
        times: The time of each frame, rising.
        length: The extent of each axis of space.
        boundary: "periodic", "no-flux" or "open", for all axes or for each.
        centering: "cell" or "node": where the samples of an axis that is not periodic lie.
        mask: True for the samples that belong to the specimen.
        mask_edge: "no-flux" or "open": what happens at the edge of the mask.
        units: The names of the units of length and time, such as ("µm", "s").
        mesh: The unstructured data behind `phi`, if any.
        name: What to call the series in reports.
        notes: What a reader decided or repaired, for the user to see.

    Attributes:
        files: Those that the series was loaded from.
        inputs: The files that a simulation read to make the series. `save` replaces none of them.
    """

    def __init__(
        self,
        phi: ArrayLike | Frames,
        times: ArrayLike,
        length: ArrayLike,
        *,
        boundary: str | Sequence[str] = "periodic",
        centering: str | Sequence[str] = "cell",
        mask: ArrayLike | None = None,
        mask_edge: str = "no-flux",
        units: Sequence[str | None] | None = None,
        mesh: MeshFrames | None = None,
        name: str = "series",
        notes: Sequence[str] = (),
    ) -> None:
        self.frames = phi if isinstance(phi, Frames) else _hold(phi)
        self.axes: tuple[Axis, ...] = make_axes(self.frames.shape[1:], length, boundary, centering)
        self.times = _check_times(times, self.frames.shape[0])
        self.mask = None if mask is None else _check_mask(mask, self.shape)
        (self.mask_edge,) = per_axis("mask edge", mask_edge, ("no-flux", "open"), 1)
        self.units: Units = make_units(units)
        self.mesh = mesh
        self.name = name
        self.notes = tuple(notes)
        self.files = self.inputs = frozenset[Path]()

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"<Series {self.name!r}: {len(self)} frames of {' × '.join(map(str, self.shape))}>"

    def _repr_html_(self) -> str:
        from .report.notebook import series_html  # Matplotlib is slow to import.

        try:
            picture: Figure | str = self._figure(None, shown=False)
        except ChInverseError as error:
            picture = str(error)
        return series_html(self.name, self.times, self.axes, self.units, self.notes, picture)

    def plot(self, frames: int | Sequence[int] | None = None) -> "Figure":
        """Return a Matplotlib figure of the frames with these indices; by default, of four."""
        return self._figure(frames, shown=True)

    def _figure(self, frames: int | Sequence[int] | None, shown: bool) -> "Figure":
        from .report.figures.stills import frames_figure

        spread = np.unique(np.linspace(0, len(self) - 1, SHOWN_FRAMES).round().astype(int))
        chosen, count = np.ravel(spread if frames is None else frames), len(self)
        if (
            chosen.dtype.kind not in "iu"
            or not len(chosen)
            or not -count <= chosen.min() <= chosen.max() < count
        ):
            raise InputError(
                f"Give frames by their indices, from 0 to {count - 1}, not {frames!r}."
            )
        readers = [(self.times[index], partial(self.frame, index)) for index in chosen]
        return frames_figure(self.name, readers, self.axes, self.units, shown)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one frame."""
        return tuple(axis.size for axis in self.axes)

    @property
    def length(self) -> tuple[float, ...]:
        return tuple(axis.length for axis in self.axes)

    @property
    def boundary(self) -> tuple[str, ...]:
        return tuple(axis.boundary for axis in self.axes)

    @property
    def centering(self) -> tuple[str, ...]:
        return tuple(axis.centering for axis in self.axes)

    @property
    def phi(self) -> Array:
        """All frames in one new array. `frame` reads one without holding the rest."""
        return np.stack([self.frame(index) for index in range(len(self))])

    def frame(self, index: int) -> Array:
        """Return a copy of one frame, with NaN where it is missing or outside the mask."""
        values = np.array(self.frames.read(range(len(self))[index]), dtype=float)
        values[np.isinf(values)] = np.nan
        if self.mask is not None:
            values[~self.mask] = np.nan
        return values

    def take(self, indices: Sequence[int]) -> "Series":
        """Return the series of these frames alone, without reading any."""
        kept = [range(len(self))[index] for index in indices]
        mesh = self.mesh and replace(self.mesh, values=self.mesh.values.take(kept))
        return self._with(self.frames.take(kept), self.times[kept], mesh)

    def mapped(self, change: Callable[[Array], Array]) -> "Series":
        """Return the series whose frames pass through `change` when they are read."""
        return self.mapped_with_times(lambda frame, _: change(frame))

    def mapped_with_times(self, change: Callable[[Array, float], Array]) -> "Series":
        """Return the same for a `change` that is also told each frame's time."""
        frames = Frames(self.frames.shape, lambda n: change(self.frame(n), self.times[n]))
        return self._with(frames, self.times, None)

    def repaired(self, repairs: Repairs) -> "Series":
        """Return the frames that `repairs` keeps, in their true order, mended when read."""
        places = np.flatnonzero(np.isin(repairs.stated_times, self.times))
        kept = self.times.searchsorted(repairs.stated_times[places]).tolist()
        if repairs.changes_pixels:
            shape, mesh = (len(kept), *self.shape), None
            frames = Frames(shape, lambda n: repairs.mended(self.frame(kept[n]), places[n]))
        else:
            frames = self.frames.take(kept)
            mesh = self.mesh and replace(self.mesh, values=self.mesh.values.take(kept))
        return self._with(frames, repairs.times[places], mesh)

    def corrected(self, camera: Camera, box: Box | None = None) -> "Series":
        """Return the frames that `camera` knows, evenly lit and aligned when they are read.

        They are cut to `box`, by default to the field that they all show.
        """
        known = self
        if not np.array_equal(self.times, camera.times):
            known = self.take(np.flatnonzero(np.isin(self.times, camera.times)).tolist())
        if box is None and not camera.corrects:
            return known
        part, places = box or camera.common_field(self.axes), camera.times.searchsorted(known.times)
        axes = camera.corrected_axes(self.axes, part)
        frames = Frames(
            (len(known), *(axis.size for axis in axes)),
            lambda index: camera.corrected(known.frame(index), places[index], self.axes, part),
        )
        other = self._with(frames, known.times, None)
        other.axes = axes
        if self.mask is not None:
            steps = np.unique(camera.pixels(self.axes).round(), axis=0)
            masks = [moved(self.mask, self.axes, step)[part] for step in steps]
            if camera.warp:  # A warp creeps, so a few frames show where it takes the mask.
                masks += [np.isfinite(frames.read(n)) for n in (len(known) // 2, len(known) - 1)]
            other.mask = np.all(masks, axis=0)
        return other

    def _with(self, frames: Frames, times: Array, mesh: MeshFrames | None) -> "Series":
        other = copy(self)
        other.frames, other.times, other.mesh = frames, _check_times(times, len(times)), mesh
        return other

    def indices_between(self, start: float, end: float) -> list[int]:
        """Return the frames with start ≤ t ≤ end, forgiving the rounding of stored times."""
        steps = np.diff(self.times)
        slack = TIME_SLACK * steps.min() if len(steps) else STORED_ROUNDING * abs(self.times[0])
        inside = (self.times >= start - slack) & (self.times <= end + slack)
        if not inside.any():
            raise InputError(
                f"No frame lies between t = {start:g} and {end:g}. The series runs from "
                f"{self.times[0]:g} to {self.times[-1]:g}: change --t-range."
            )
        return np.flatnonzero(inside).tolist()

    def save(self, path: str | Path, comm: Comm | None = None) -> None:
        """Write the series in the format that the file's suffix names."""
        save_series(self, path, comm)


def _hold(phi: ArrayLike) -> Frames:
    try:
        values = np.ma.filled(phi.astype(float), np.nan) if np.ma.isMA(phi) else np.asarray(phi)
    except ValueError as error:
        raise InputError("The frames differ in shape. Crop them to one shape.") from error
    if values.dtype.kind not in "buif" or values.ndim < 2:
        raise InputError(
            f"phi must hold real numbers as phi[time, x, y, z], not {values.dtype} values "
            f"of shape {values.shape}."
        )
    return Frames(values.shape, values.__getitem__)


def _check_times(given: ArrayLike, count: int) -> Array:
    try:
        times = np.array(given, dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError("The times are not numbers. Give them with --times or --dt.") from error
    if count == 0:
        raise InputError("The series has no frames. Check the file and --field.")
    if len(times) != count:
        raise InputError(f"There are {count} frames but {len(times)} times. Give one time a frame.")
    if not np.isfinite(times).all():
        raise InputError("Some times are not finite. Give the times with --times or --dt.")
    for index in np.flatnonzero(np.diff(times) <= 0)[:1]:
        before, after = times[index : index + 2]
        fault = (
            f"repeat the time {after:g}" if before == after else f"go from {before:g} to {after:g}"
        )
        raise InputError(
            f"Frames {index} and {index + 1} {fault}, and times must rise. "
            "Remove or reorder frames, or give the right times with --times."
        )
    return times


def _check_mask(given: ArrayLike, shape: tuple[int, ...]) -> Mask:
    mask = np.nan_to_num(np.asarray(given, dtype=float)) != 0
    if mask.shape != shape:
        raise InputError(f"The mask has shape {mask.shape}, and it must match a frame: {shape}.")
    if not mask.any():
        raise InputError("The mask is empty. Mark the specimen's pixels with a nonzero value.")
    return mask
