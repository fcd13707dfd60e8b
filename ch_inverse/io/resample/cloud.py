"""Where a mesh's values lie, and the regular grid that suits them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...grid import Array, Axis, Indices

LATTICE_TOLERANCE = 0.02
"""How far from a lattice, in steps, the rounding of stored coordinates may move a node."""

_MOST_SAMPLES_A_NODE = 32  # Keeps a mesh that is fine in one spot from asking for a huge grid.
_FEWEST_STEPS = 4  # Along an axis of a grid, however thin the mesh.
_FULL = 1 - 1e-4  # A mesh with this share of its box's volume fills it, but for rounding.
_SAME_LINE = (1e-5, 3e-7)  # Coordinates are one within these shares of their extent and their size.
_ONE_STEP = 1.3  # Gaps up to this many times the least are a single step of a lattice.


@dataclass(frozen=True)
class Cloud:
    """Nodes and the simplices between them. Values lie at the nodes, or else at `centres`."""

    points: Array
    simplices: Indices
    centres: Array | None = None

    def __post_init__(self) -> None:
        if not self.simplices.size or self.simplices.shape[1] != self.dimension + 1:
            raise InputError("The mesh has no cells that fill its space. Export the whole mesh.")
        if not np.isfinite(self.points).all():
            raise InputError("Some of the mesh's coordinates are not finite. Export it again.")

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def sites(self) -> Array:
        return self.points if self.centres is None else self.centres

    def volumes(self) -> Array:
        edges = self.points[self.simplices[:, 1:]] - self.points[self.simplices[:, :1]]
        return np.abs(np.linalg.det(edges)) / math.factorial(self.dimension)

    def fills_box(self) -> bool:
        return bool(self.volumes().sum() > _FULL * np.ptp(self.points, axis=0).prod())

    def resolution(self) -> float:
        """Return the distance between values in a cell of median size."""
        volumes = self.volumes()
        count = len(np.unique(self.sites, axis=0))
        return float(np.median(volumes) * len(volumes) / count) ** (1 / self.dimension)


@dataclass(frozen=True)
class Grid:
    """Axes that start at `origin`. On a `lattice`, the meshes' nodes lie on the grid's lines."""

    origin: Array
    axes: tuple[Axis, ...]
    lattice: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    def in_steps(self, points: Array) -> Array:
        """Return positions in units in which the sample [i, j, k] lies at (i, j, k)."""
        first = self.origin + [axis.coordinates[0] for axis in self.axes]
        return (points - first) / [axis.spacing for axis in self.axes]


def lattice_steps(coordinates: Array) -> int | None:
    """Return the number of equal steps whose ends hold all these coordinates, if there is one."""
    values = np.unique(coordinates)
    extent, gaps = values[-1] - values[0], np.diff(values)
    gaps = gaps[gaps > np.multiply(_SAME_LINE, [extent, np.abs(values).max()]).max()]
    if not gaps.size:
        return None
    count = round(extent / gaps[gaps < _ONE_STEP * gaps.min()].mean())
    places = (values - values[0]) * count / extent
    return count if np.abs(places - np.rint(places)).max() < LATTICE_TOLERANCE else None


def choose_grid(clouds: Sequence[Cloud], boundaries: Sequence[str]) -> Grid:
    """Return the lattice that holds the nodes of all these meshes, or a grid as fine as they."""
    points = np.vstack([cloud.points for cloud in clouds])
    origin, lengths = points.min(axis=0), np.ptp(points, axis=0).tolist()
    most = _MOST_SAMPLES_A_NODE * max(len(cloud.sites) for cloud in clouds)
    steps = [lattice_steps(column) or 0 for column in points.T]
    lattice = 0 < math.prod(steps) <= most
    nodal = lattice and clouds[0].centres is None
    if not lattice:
        finest = (2 * math.prod(lengths) / most) ** (1 / len(lengths))
        spacing = max(finest, min(cloud.resolution() for cloud in clouds))
        steps = [min(max(_FEWEST_STEPS, round(length / spacing)), most) for length in lengths]
    axes = tuple(
        Axis(count + (nodal and kind != "periodic"), length, kind, "node" if nodal else "cell")
        for count, length, kind in zip(steps, lengths, boundaries, strict=True)
    )
    if lattice and not nodal:  # A periodic axis starts on its first sample, a cell's centre.
        origin = origin + [axis.periodic * axis.spacing / 2 for axis in axes]
    return Grid(origin, axes, lattice)
