"""The equations of motion of thin interfaces, in a form that is linear in the coefficients.

Let V be the normal velocity, κ the curvature, and G the potential of sources on the interfaces.
Diffusion, Stokes flow and relaxation then add up to

    G V = −K_dark (κ − I) − K_bright I + (σ/η) G[v·n] − M G κ + a constant.

Here v is the flow that a unit surface tension drives. I is the potential of the flux within the
bright phase, which Green's identity gives as a double layer. Applying G spares the solution of the
Mullins–Sekerka problem, and G V is simply the potential of the change of the phases. A further
column, G Δₛκ, stands for diffusion along the interfaces, and shows how far that may bias K.

Three frames give one set of equations, by Simpson's rule in time. Each equation is an average over
a patch of the middle frame's interfaces. The second difference of the frames measures the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...grid import TINY, Array, edge_modes, spacings
from ..interfaces.frame import Frame
from ..interfaces.outlines import continued
from .patches import Patches, patch_radius
from .surroundings import Influences, influences
from .weighting import whitening
from .windows import View

COLUMNS = ("diffusion_dark", "diffusion_bright", "flow", "relaxation", "surface")
MIN_PATCHES = 12  # A window with fewer usable patches gives no equations.
# A patch is left out if it loses more than this share of its area in one of the three frames.
MAX_LOST_AREA = 0.75
MAX_RADIUS_CHANGE = 0.35  # The same if its radius of curvature changes by more than this share.
MAX_WIDTH_OVER_RADIUS = 0.55  # The same if its smoothed interface is wider than this share of that.
# Unless the blur is known, this share of the interfaces' width is taken as the material's own.
OWN_WIDTH_SHARE = 0.5
SURFACE_SMOOTHING = 0.2  # For surface diffusion, κ is smoothed over this share of its radius.


@dataclass(frozen=True)
class Whitened:
    """Equations whose errors are independent, and of one size.

    Attributes:
        rows: [equation, 1 + column]: G V, and then the factors of the coefficients in `COLUMNS`.
        noise: Like `rows`, an independent sample of their noise.
    """

    rows: Array
    noise: Array


@dataclass(frozen=True)
class Equations:
    """The equations of three frames, within one window.

    Attributes:
        times: Those of the first frame and of the last.
        still: The equations weighted for a material that does not flow.
        flowing: Weighted for one that does, and so is also stirred from beyond the window.
        places: [equation, axis]: where each lies, from 0 to 1 across the window.
        thickness: The width of the interfaces, over their typical radius of curvature.
        mean_speed: The mean of V over the interfaces.
        mean_curvature: The mean of κ.
        convexity: The mean of κ over that of |κ|: 1 for bright droplets, and −1 for dark ones.
        total_curvature: The integral of κ, to which each bright disc in a plane adds 2π.
    """

    run: int
    times: tuple[float, float]
    still: Whitened
    flowing: Whitened
    places: Array
    thickness: float
    mean_speed: float
    mean_curvature: float
    convexity: float
    total_curvature: float


def assemble(views: Sequence[View], times: Array, run: int, blur: float | None) -> Equations | None:
    """Return the equations of three views of one window, or None if it holds too few interfaces.

    `blur` is the width of the optics' blur, if it is known.
    """
    middle, grid, dimension = views[1], views[1].grid, len(views[1].grid.axes)
    outline, frame = middle.outline, middle.frame
    if min(len(view.outline) for view in views) < MIN_PATCHES:
        return None
    patches = Patches(outline, grid.axes, patch_radius(frame))
    means, areas = zip(*(patches.averaging(view.outline) for view in views), strict=True)
    pairs = list(zip(means, views, strict=True))

    # A diffuse interface smooths the kink of the potential, and so does the grid.
    own = _kink(2 * _own_variance(frame, blur))
    columns = np.array([mean @ _columns(view, own) for mean, view in pairs])
    potentials = np.array([middle.at_outline(grid.potential(x.indicator)) for x in views])
    potentials = potentials @ means[1].T
    heights = np.array([patches.heights(mean, view.outline) for mean, view in pairs])
    moved, span = heights[2] - heights[0], times[2] - times[0]
    potentials += heights * (_kink(grid.variance + moved**2 / 12) - own)

    bends = np.abs(columns[..., 0] + columns[..., 1]).max(axis=0) / (dimension - 1)
    usable = np.min(areas, axis=0) > (1 - MAX_LOST_AREA) * areas[1]
    usable &= np.abs(moved) * bends < MAX_RADIUS_CHANGE
    usable &= frame.smoothed_width * bends < MAX_WIDTH_OVER_RADIUS
    if usable.sum() < MIN_PATCHES:
        return None
    simpson, second = _time_weights((times[1] - times[0]) / span)
    rows = np.c_[(potentials[2] - potentials[0]) / span, np.tensordot(simpson, columns, 1)]
    noise = np.c_[
        np.sqrt(2) * second @ potentials / span,
        np.linalg.norm(simpson) * np.tensordot(second, columns, 1),
    ]
    mean, points = means[1][usable], patches.points[usable]
    rims = middle.rims(patches.radius)
    free = mean @ _free_columns(middle, rims, own)
    unseen = influences(outline, mean, grid.axes, patches.radius, rims)

    def weighted(around: Influences) -> Whitened:
        matrix = whitening(points, grid.axes, patches.radius, free, around)
        return Whitened(matrix @ rows[usable], matrix @ noise[usable])

    still, shares = weighted(unseen._replace(forces=None)), areas[1][usable]
    curvatures = -rows[usable, 1] - rows[usable, 2]
    return Equations(
        run,
        (float(times[0]), float(times[2])),
        still,
        still if unseen.forces is None else weighted(unseen),
        points / [axis.length for axis in grid.axes],
        float(max(frame.width, frame.pixel) / frame.radius_of_curvature),
        float(np.average(moved[usable], weights=shares) / span),
        float(np.average(curvatures, weights=shares)),
        float(shares @ curvatures / (shares @ np.abs(curvatures) + TINY)),
        float(outline.areas @ outline.curvatures),
    )


def _own_variance(frame: Frame, blur: float | None) -> float:
    """Return the squared width that the interfaces would have without pixels and optics."""
    if blur is None or frame.objects is not None:
        return (OWN_WIDTH_SHARE * frame.width) ** 2
    return max(frame.width**2 - blur**2 - frame.pixel**2 / 12, 0)


def _time_weights(middle: float) -> tuple[Array, Array]:
    """Return Simpson's weights for the times 0, `middle` and 1, and a unit second difference."""
    first, last = 1 / 2 - 1 / (6 * middle), 1 / 2 - 1 / (6 * (1 - middle))
    second = np.array([middle - 1, 1, -middle])
    return np.array([first, 1 - first - last, last]), second / np.linalg.norm(second)


def _kink(variance: Array | float) -> Array:
    """Return how much a Gaussian blur lowers the potential on a sheet of unit sources."""
    return np.sqrt(variance / (2 * np.pi))


def _potential(view: View, speeds: Array, own_kink: Array) -> Array:
    smooth = view.at_outline(view.grid.potential(view.spread(speeds)))
    return smooth + (_kink(view.grid.variance) - own_kink) * speeds


def _columns(view: View, own_kink: Array) -> Array:
    """Return [element, column]: the factors of the coefficients in `COLUMNS`."""
    normals, curvatures, grid = view.outline.normals.T, view.outline.curvatures, view.grid
    tension = {(a, b): view.spread((a == b) - normals[a] * normals[b]) for a, b in grid.pairs}
    flow = np.sum([view.at_outline(part) for part in grid.stokes_flow(tension)] * normals, axis=0)
    dipoles = grid.dipole_potential([view.spread(curvatures * part) for part in normals])
    inner = view.at_outline(dipoles) + curvatures * view.at_outline(view.indicator)
    flowing, relaxing = (_potential(view, speeds, own_kink) for speeds in (flow, -curvatures))
    return np.c_[inner - curvatures, -inner, flowing, relaxing, _surface_diffusion(view)]


def _surface_diffusion(view: View) -> Array:
    """Return the potential of the surface Laplacian of a smoothed curvature."""
    outline, grid = view.outline, view.grid
    widths = SURFACE_SMOOTHING * view.frame.radius_of_curvature / spacings(grid.axes)
    sums, totals = (
        ndimage.gaussian_filter(view.spread(x), widths, mode=edge_modes(grid.axes))
        for x in (outline.curvatures, np.ones(len(outline)))
    )
    smooth = continued(sums / (totals + TINY), grid.axes, [1] * totals.ndim)
    inner = (slice(1, -1),) * totals.ndim
    slopes = np.array(
        [view.at_outline(x[inner]) for x in np.gradient(smooth, *spacings(grid.axes))]
    )
    slopes -= outline.normals.T * np.sum(slopes * outline.normals.T, axis=0)
    return -view.at_outline(grid.dipole_potential([view.spread(part) for part in slopes]))


def _free_columns(view: View, rims: Array, own_kink: Array) -> Array:
    """Return [element, column]: what may be added to the equations with any factor.

    That is a constant; a drift of the stage; a uniform speed, which a driving force or a changing
    threshold gives; and the potential of a net source under the holes, which have `rims`, or beyond
    the open edges.
    """
    outline, ones = view.outline, np.ones(len(view.outline))
    columns = [ones, *(_potential(view, speeds, own_kink) for speeds in (ones, *outline.normals.T))]
    opened = [axis.boundary == "open" for axis in view.grid.axes]
    if any(opened):
        centre = np.array([axis.length for axis in view.grid.axes]) / 2
        columns.append((outline.points - centre) ** 2 @ opened)
    if len(rims):
        density = view.grid.spread(view.grid.interpolation(rims), np.ones(len(rims)))
        columns.append(view.at_outline(view.grid.potential(density)))
    return np.transpose(columns)
