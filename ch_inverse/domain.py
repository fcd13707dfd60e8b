"""Where a simulation takes place: a box, a masked part of one, or an unstructured mesh."""

import math
from collections.abc import Callable, Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .files.inputs import collecting_inputs
from .files.limits import MAX_SAMPLES
from .functions.fields import evaluate_field
from .grid import BOUNDARIES, CENTERINGS, Axis, Mask, make_axes, per_axis
from .series import Series

if TYPE_CHECKING:
    from .fem.meshes.simplices import Simplices

MAX_CELLS = 2**25


class Domain:
    """The box from 0 to `length`, divided into equal quadratic cells.

    Args:
        length: The extent of each axis.
        cells: The number of cells along each axis.
        boundary: "periodic" or "no-flux", for all axes or for each.
        mask: Which cells belong to the specimen, whose edge lets nothing through: an array of shape
            `cells`, or a formula or function of x, y, z that is positive inside.
        samples: The shape of a frame of the result. By default there are two samples a cell.
        centering: Where frames are sampled between walls: "node" from wall to wall, or "cell". The
            default is "node", which gives the elements' own nodes, and "cell" with a mask.
    """

    def __init__(
        self,
        length: ArrayLike,
        cells: int | Sequence[int],
        boundary: str | Sequence[str] = "periodic",
        *,
        mask: ArrayLike | str | Callable[..., ArrayLike] | None = None,
        samples: int | Sequence[int] | None = None,
        centering: str | Sequence[str] | None = None,
    ) -> None:
        dimension = np.asarray(length, dtype=object).size
        if not 1 <= dimension <= 3:
            raise InputError(f"A domain has 1, 2 or 3 lengths, one for each axis, not {length!r}.")
        self.cells = _counts(cells, "cells", dimension, 3, MAX_CELLS)
        self.boundary = closed_boundaries(boundary, dimension)
        self.periodic = tuple(kind == "periodic" for kind in self.boundary)
        default = "node" if mask is None else "cell"
        centerings = per_axis("centering", centering or default, CENTERINGS, dimension)
        if samples is None:
            samples = [
                2 * count + (kind == "node" and not wraps)
                for count, kind, wraps in zip(self.cells, centerings, self.periodic, strict=True)
            ]
        shape = _counts(samples, "samples", dimension, 2, MAX_SAMPLES)
        self.axes: tuple[Axis, ...] = make_axes(shape, length, self.boundary, centerings)
        self.length = tuple(axis.length for axis in self.axes)
        self.mask = None if mask is None else self._kept_cells(mask)
        self.mesh: Simplices | None = None
        self.files = frozenset[Path]()  # Those that the domain was read from.

    def __repr__(self) -> str:
        cells = " × ".join(map(str, self.cells))
        return f"<Domain of {cells} cells, length {self.length}, {'/'.join(self.boundary)}>"

    @classmethod
    def like(
        cls,
        series: Series,
        *,
        cells: int | Sequence[int] | None = None,
        boundary: str | Sequence[str] | None = None,
    ) -> "Domain":
        """Return the domain of `series`, whose results lie on the same grid.

        By default a cell spans two samples, or one if the series has a mask. A series with open
        edges needs a `boundary`, which is then taken for the edge of its mask too.
        """
        if boundary is None and series.mask is not None:
            closed_boundaries(series.mask_edge, 1)
        if cells is None:
            span = 2 if series.mask is None else 1
            cells = [max(-(-(axis.size - axis.on_walls) // span), 3) for axis in series.axes]
        counts = _counts(cells, "cells", len(series.axes), 3, MAX_CELLS)
        mask = series.mask
        if mask is not None:
            nearest = [
                ((np.arange(count) + 0.5) * size / count).astype(int)
                for count, size in zip(counts, series.shape, strict=True)
            ]
            mask = mask[np.ix_(*nearest)]
        domain = cls(
            series.length,
            counts,
            boundary or series.boundary,
            mask=mask,
            samples=series.shape,
            centering=series.centering,
        )
        domain.files = series.files
        return domain

    @classmethod
    def from_gmsh(cls, path: str | Path, boundary: str | Sequence[str] | None = None) -> "Domain":
        """Return the domain that a Gmsh file of triangles or tetrahedra meshes.

        By default it is periodic along the axes that the file ties, and has walls elsewhere.
        Results are sampled on a grid over its bounding box, and keep the nodes' values in `mesh`.
        """
        from .fem.meshes.gmsh import read_gmsh
        from .fem.meshes.simplices import Simplices

        with collecting_inputs() as files:
            vertices, cells, tied = read_gmsh(path)
        kinds = boundary or ["periodic" if wraps else "no-flux" for wraps in tied]
        kinds = closed_boundaries(kinds, len(tied))
        mesh = Simplices(vertices, cells, [kind == "periodic" for kind in kinds])
        domain = cls(mesh.length, 3, kinds, centering="cell")
        domain.cells = (len(mesh.cells),)
        domain.mesh, domain.files = mesh, frozenset(files)
        return domain

    def _kept_cells(self, mask: Any) -> Mask:
        if isinstance(mask, str) or callable(mask):
            axes = make_axes(self.cells, self.length, "no-flux")
            kept = evaluate_field(mask, np.ix_(*(axis.coordinates for axis in axes)), "mask") > 0
        else:
            values = np.asarray(mask)
            if values.dtype.kind not in "buif" or values.shape != self.cells:
                raise InputError(
                    f"The mask must hold a number for each cell, in the shape {self.cells}, and "
                    f"has the shape {values.shape}. Set `cells` to the mask's shape."
                )
            kept = np.nan_to_num(values) != 0
        if not kept.any():
            raise InputError("The mask is empty. Make it positive in the specimen's cells.")
        return kept


def closed_boundaries(boundary: str | Sequence[str], dimension: int) -> tuple[str, ...]:
    """Return the boundary of each axis, refusing those with which nothing can be simulated."""
    kinds = per_axis("boundary", boundary, BOUNDARIES, dimension)
    if "open" in kinds:
        raise InputError(
            "An open boundary cannot be simulated, since nothing says what flows through it: it is "
            "for identification only. Give the boundary 'no-flux' or 'periodic'."
        )
    return kinds


def _counts(given: Any, what: str, dimension: int, least: int, most: int) -> tuple[int, ...]:
    counts = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * dimension
    if len(counts) != dimension:
        raise InputError(
            f"There are {dimension} lengths but {len(counts)} numbers of {what}. "
            "Give one of each for every axis."
        )
    if not all(isinstance(count, Integral) and int(count) >= least for count in counts):
        raise InputError(f"{what} must be whole numbers, at least {least} an axis, not {given!r}.")
    if math.prod(map(int, counts)) > most:
        raise InputError(f"{what} = {given!r} exceeds the limit of {most:,} in all. Use fewer.")
    return tuple(map(int, counts))
