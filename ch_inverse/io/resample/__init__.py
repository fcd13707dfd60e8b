"""Values on an unstructured mesh, sampled on a regular grid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...frames import Frames, MeshFrames
from ...grid import BOUNDARIES, per_axis
from ...series import Series
from .cloud import Cloud, choose_grid
from .sampler import Sampler


def sample_mesh(
    mesh: MeshFrames,
    times: ArrayLike,
    *,
    boundary: str | Sequence[str] | None = None,
    name: str = "series",
    notes: Sequence[str] = (),
) -> Series:
    """Return nodal values as a series on the mesh's bounding box, at about its resolution.

    Frames are sampled on demand. Nodes that form a lattice keep their values exactly. The series
    is masked outside the mesh, and its `mesh` is this one, moved so that the box starts at 0.

    Args:
        mesh: Nodes may be duplicated, and may lie inside cells, as those of quadratic elements
            do. No cell wraps round a periodic seam: there, nodes stand on both sides.
        boundary: For all axes or each. By default periodic if the mesh fills its box, else no-flux.
    """
    points = np.asarray(mesh.points, dtype=float)
    cloud = Cloud(points, np.asarray(mesh.cells))
    boundary = boundary or ("periodic" if cloud.fills_box() else "no-flux")
    grid = choose_grid([cloud], per_axis("boundary", boundary, BOUNDARIES, cloud.dimension))
    sample = Sampler(cloud, grid)
    return Series(
        Frames((mesh.values.shape[0], *grid.shape), lambda index: sample(mesh.values.read(index))),
        times,
        [axis.length for axis in grid.axes],
        boundary=[axis.boundary for axis in grid.axes],
        centering=[axis.centering for axis in grid.axes],
        mask=None if sample.inside.all() else sample.inside,
        mesh=replace(mesh, points=points - grid.origin),
        name=name,
        notes=notes,
    )
