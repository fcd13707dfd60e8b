"""Checks that frames continue smoothly across their edges, as the declared boundary demands.

A frame is wrapped (periodic) or mirrored (no-flux) at its edges. The "kink" is the mean square of a
finite difference across an edge, divided by the largest such mean square in the interior.
"""

import numpy as np

from ....grid import STORED_ROUNDING, Array
from ....parallel import divide
from ..prepared import PreparedSeries
from ..scan import evenly_spaced_indices

# The orders of the differences that show a jump or a kink at a periodic seam.
SEAM_ORDERS = (1, 2, 4)
MAX_SEAM_KINK = 5  # A larger kink at a seam means that the data are not periodic.
# Masks jump at every interface. Periodic ones differ across the seam in fewer pixels than this
# multiple of the most between any other two rows.
MAX_MASK_SEAM_RATIO = 1.6
WALL_ORDER = 6  # The order of a difference that shows a wall misplaced by half a pixel.
# A larger kink at a wall is reported. A centering fits if its kink is below half of this limit.
MAX_WALL_KINK = 8
# A smaller kink at a wall is also reported if the other centering fits far better: if the kink
# exceeds KINK_FLOOR + MAX_CENTERING_RATIO × the other centering's kink.
KINK_FLOOR = 0.1
MAX_CENTERING_RATIO = 10
# At a jump or a kink, the squared sixth difference is 9 or more times the squared fourth. At a
# smooth interface that happens to lie on the edge, the ratio is below this value.
MIN_DISCONTINUITY_RATIO = 5
# The `np.pad` mode that mirrors a frame at a wall, for each centering.
PAD_MODES = {"cell": "symmetric", "node": "reflect"}


def seam_fault(data: PreparedSeries) -> str | None:
    """Return an error message if data declared periodic are not. Collective."""
    for along, (name, axis) in enumerate(zip("xyz", data.series.axes, strict=False)):
        if axis.periodic and _has_seam(data, along):
            return (
                f"The data are not periodic along {name}: they jump or kink from one edge to the "
                "other. Use --boundary no-flux for walls or --boundary open for a window of a "
                "larger sample; or, if the last point repeats the first, --ends repeated."
            )
    return None


def _has_seam(data: PreparedSeries, along: int) -> bool:
    if not data.scan.two_valued:
        return _kink(data, along, SEAM_ORDERS, "wrap") > MAX_SEAM_KINK

    def ratio(index: int) -> float:
        frame = np.moveaxis(data.series.frame(index) / np.ptp(data.scan.range), along, 0)
        ends, inside = _ends_and_inside(frame, 1, "wrap")
        return ends / (inside + 1 / frame[0].size)

    frames = evenly_spaced_indices(len(data))
    return bool(np.median(divide(data.comm, ratio, frames)) > MAX_MASK_SEAM_RATIO)


def wall_fault(data: PreparedSeries) -> str | None:
    """Return a warning if φ has a kink when mirrored at a no-flux wall. Collective."""
    for along, (name, axis) in enumerate(zip("xyz", data.series.axes, strict=False)):
        # A very short axis has too little interior to compare the walls with.
        if axis.boundary != "no-flux" or axis.size < 2 * WALL_ORDER:
            continue
        kinks = {key: _kink(data, along, (WALL_ORDER,), mode) for key, mode in PAD_MODES.items()}
        best, declared = min(kinks, key=lambda key: kinks[key]), kinks[axis.centering]
        relative_limit = np.dot((KINK_FLOOR, MAX_CENTERING_RATIO), [1, kinks[best]])
        if declared > min(MAX_WALL_KINK, relative_limit):
            advice = f"--centering {best}" if kinks[best] < MAX_WALL_KINK / 2 else "--boundary open"
            return (
                f"φ does not meet the walls along {name} at a right angle, as it does at no-flux "
                f"walls with samples at the {axis.centering}s. Try {advice}."
            )
    return None


def _kink(data: PreparedSeries, along: int, orders: tuple[int, ...], mirror: str) -> float:
    """Return the median kink of some frames along an axis, padded in the `np.pad` mode `mirror`.

    A frame that is steep but smooth at its edges counts as 0. The first frame is skipped, since a
    simulation's initial condition need not satisfy its boundary conditions.
    """
    spread = data.scales.spread
    rounding_variance = (STORED_ROUNDING + data.noise.rounding / spread) ** 2

    def ratio(index: int) -> float:
        frame = np.moveaxis(data.series.frame(index) / spread, along, 0)
        squares = {n: _ends_and_inside(frame, n, mirror) for n in {4, WALL_ORDER, *orders}}
        low, high = (squares[n][0] - squares[n][1] for n in (4, WALL_ORDER))
        if low > 0 and high < MIN_DISCONTINUITY_RATIO * low:
            return 0.0
        return max(squares[n][0] / (squares[n][1] + 2**n * rounding_variance) for n in orders)

    frames = [len(data) - 1 - n for n in evenly_spaced_indices(max(len(data) - 1, 1))]
    return float(np.median(divide(data.comm, ratio, frames)))


def _ends_and_inside(frame: Array, order: int, mirror: str) -> tuple[float, float]:
    """Return the largest mean square of a difference along axis 0: across the ends, and inside."""
    padded = np.pad(frame.reshape(len(frame), -1), [(order, order), (0, 0)], mode=mirror)  # type: ignore[call-overload]
    squares = np.diff(padded, order, axis=0) ** 2
    counts = np.isfinite(squares).sum(axis=1)
    # A row that is mostly masked is weighted down, so that its few samples cannot dominate.
    powers = np.nansum(squares, axis=1) / np.maximum(counts, counts.max() // 2 + 1)
    return max(*powers[:order], *powers[-order:]), powers[order:-order].max()
