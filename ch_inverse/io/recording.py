"""What a reader finds in one file, before the user's options are applied."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, listed, unknown_choice
from ..frames import Frames, MeshFrames
from ..grid import NO_UNITS, Array, Indices, Mask, Units

FORMAT = 1
"""The version of the series that this package writes."""
IMAGINARY = 1e-5  # The imaginary part, relative to the real one, that an inverse FFT leaves.


@dataclass(frozen=True)
class Recording:
    """Frames on a grid, as (time, x, y, z). What the file does not say is None.

    Attributes:
        interval: The time between frames.
        spacing: The size of a pixel along each axis.
        coordinates: The positions of the samples along each axis.
        order: The axes of space as the file stores them, such as "yx"; None if it has no arrays.
        assumed: `order` is a convention, and not something that the file or the user said.
        may_repeat: A periodic axis may end with a copy of its first sample.
        closed: The periodic axes whose ends were already made one, on a mesh.
        meshed: The samples come from a mesh, whose cells span the box.
        pictured: The file is a picture, a video or a microscope's.
        saved: This package wrote the file, from a series.
        cell_size: The size of the cells, if the frames were coarse-grained from particles or spins.
        white: The largest grey level, if the values are grey levels.
        units: Those of all the lengths and of all the times, as `unit_name` spells them.
        epoch: The date from which the times are counted, as the file writes it.
        parts: The other files that were read as parts of this one, and so are no runs or frames.
        position: Which of the file's separate movies this is, if it holds several.
    """

    frames: Frames
    times: Array | None = None
    interval: float | None = None
    length: Sequence[float] | None = None
    spacing: Sequence[float] | None = None
    coordinates: Sequence[Array] | None = None
    boundary: Sequence[str] | None = None
    centering: Sequence[str] | None = None
    mask: Mask | None = None
    mask_edge: str | None = None
    mesh: MeshFrames | None = None
    order: str | None = None
    assumed: bool = False
    may_repeat: bool = True
    closed: tuple[int, ...] = ()
    meshed: bool = False
    pictured: bool = False
    saved: bool = False
    cell_size: float | None = None
    white: int | None = None
    units: Units = NO_UNITS
    epoch: str = ""
    parts: tuple[Path, ...] = ()
    position: str = ""
    notes: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return self.frames.shape[0]

    def frame(self, index: int) -> Array:
        """Return a frame, with NaN outside the mask."""
        values = np.asarray(self.frames.read(index))
        return values if self.mask is None else np.where(self.mask, values, np.nan)


@dataclass(frozen=True)
class Snapshot:
    """One frame on a mesh.

    Attributes:
        blocks: The cells, as a shape's name and the nodes of each cell, corners first and in
            VTK's order.
        values: One for each point or, if `on_cells`, for each cell of the blocks in turn.
    """

    points: Array
    blocks: Sequence[tuple[str, Indices]]
    values: Array
    on_cells: bool = False


@dataclass(frozen=True)
class MeshRecording:
    """Frames on a mesh, which may change from one to the next."""

    count: int
    read: Callable[[int], Snapshot]
    times: Array | None = None
    boundary: Sequence[str] | None = None
    mask_edge: str | None = None
    units: Units = NO_UNITS
    parts: tuple[Path, ...] = ()
    position: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Configuration:
    """One frame of particles.

    Attributes:
        places: (particles, 3), as shares of the box's edges from its low corner, and not wrapped.
        kinds: Each particle's species, as an index of `names`.
    """

    places: Array
    kinds: Indices
    names: Sequence[str]

    def present(self) -> set[str]:
        return {self.names[kind] for kind in np.flatnonzero(np.bincount(self.kinds)).tolist()}


@dataclass(frozen=True)
class ParticleRecording:
    """Frames of particles in a rectangular box.

    Attributes:
        edges: (frames, 3): the lengths of the box.
        periodic: For each of x, y and z.
        numbers: How many particles each frame has.
        steps: The integrator's count at each frame, which is no time.
        anchored: The file says where the box's corner is. If not, it is taken to be at 0.
    """

    read: Callable[[int], Configuration]
    edges: Array
    periodic: tuple[bool, ...]
    numbers: Indices
    steps: Array | None = None
    times: Array | None = None
    anchored: bool = True
    units: Units = NO_UNITS
    parts: tuple[Path, ...] = ()
    position: str = ""
    notes: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return len(self.edges)


type Content = Recording | MeshRecording | ParticleRecording


def check_format(version: ArrayLike) -> None:
    """Refuse a series that a later version of this package wrote."""
    if (number := int(np.ravel(version)[0])) > FORMAT:
        raise InputError(
            f"The series is in format {number}, and this ch-inverse reads up to format {FORMAT}. "
            "Upgrade ch-inverse."
        )


def choose_field(names: Iterable[str], wanted: str | None) -> tuple[str, tuple[str, ...]]:
    """Return the name of the field to read, and a note if there was a choice."""
    names = list(names)
    if not names:
        raise InputError("The file holds no array of numbers that could be φ. Check the path.")
    if wanted is None and len(names) == 1:
        return names[0], ()
    target = (wanted or "phi").strip().strip("/")
    matches = [name for name in names if name == target] or [
        name for name in names if target.lower() in _spellings(name.lower())
    ]
    if len(matches) == 1:
        note = f"Read the field {matches[0]!r}, one of {listed(names)}. --field chooses another."
        return matches[0], () if wanted else (note,)
    if wanted and not matches:
        raise unknown_choice("--field", wanted, names[:40])
    raise InputError(f"There are several fields: {listed(matches or names)}. Choose with --field.")


def _spellings(name: str) -> tuple[str, ...]:
    """A field may be named without its group, and without the * that stands for a number."""
    last = name.rpartition("/")[2]
    return name, last, last.rstrip("*_-"), name.rstrip("*_-/").rpartition("/")[2]


def real(values: ArrayLike) -> Array:
    """Return real values, with NaN for masked ones. An imaginary part must be rounding alone."""
    if np.ma.is_masked(values):
        values = np.ma.filled(np.ma.asarray(values) * 1.0, np.nan)
    array = np.asarray(values)
    if array.dtype.names and len(array.dtype.names) == 2:
        array = array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]]
    if array.dtype.kind != "c":
        return array
    finite = array[np.isfinite(array)]
    largest = np.abs(finite.imag).max(initial=0)
    if largest > IMAGINARY * np.abs(finite.real).max(initial=0):
        raise InputError(
            f"The values are complex, with imaginary parts up to {largest:.3g}. "
            "Save φ itself, and not its Fourier transform; or save its real part."
        )
    return array.real
