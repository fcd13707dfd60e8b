"""Whether the frames continue smoothly across their edges, as the declared boundary demands."""

import numpy as np

from ....grid import STORED_ROUNDING, Array
from ....parallel import divide
from ..prepared import PreparedSeries
from ..scan import spread_out

SEAM_ORDERS = (1, 2, 4)  # Differences that show a jump or a kink at a periodic seam,
SEAM_KINK = 5  # if their square is this many times the largest inside.
WALL_ORDER = 6  # A difference that is high enough to show a wall half a pixel off.
WALL_KINK = 8  # The same limit at a wall. Below half of it, a centering fits.
BETTER_CENTERING = (0.1, 10)  # A kink also counts above this, plus this many times the other's.
# At a jump or a kink, the square of the sixth difference is 9 or more times that of the fourth. At
# an interface that happens to lie on the edge, it is less than this.
BREAK = 5
MIRRORS = {"cell": "symmetric", "node": "reflect"}


def seam_fault(data: PreparedSeries) -> str | None:
    """Return the reason to refuse data that are declared periodic, and are not. Collective."""
    for along, (name, axis) in enumerate(zip("xyz", data.series.axes, strict=False)):
        if axis.periodic and _kink(data, along, SEAM_ORDERS, "wrap") > SEAM_KINK:
            return (
                f"The data are not periodic along {name}: they jump or kink from one edge to the "
                "other. Use --boundary no-flux for walls or --boundary open for a window of a "
                "larger sample; or, if the last point repeats the first, --ends repeated."
            )
    return None


def wall_fault(data: PreparedSeries) -> str | None:
    """Return a warning if φ has a kink when it is mirrored at a wall. Collective."""
    for along, (name, axis) in enumerate(zip("xyz", data.series.axes, strict=False)):
        if axis.boundary != "no-flux" or axis.size < 2 * WALL_ORDER:  # Or too little lies inside.
            continue
        kinks = {key: _kink(data, along, (WALL_ORDER,), mode) for key, mode in MIRRORS.items()}
        best, declared = min(kinks, key=lambda key: kinks[key]), kinks[axis.centering]
        if declared > min(WALL_KINK, np.dot(BETTER_CENTERING, [1, kinks[best]])):
            cure = f"--centering {best}" if kinks[best] < WALL_KINK / 2 else "--boundary open"
            return (
                f"φ does not meet the walls along {name} at a right angle, as it does at no-flux "
                f"walls with samples at the {axis.centering}s. Try {cure}."
            )
    return None


def _kink(data: PreparedSeries, along: int, orders: tuple[int, ...], mirror: str) -> float:
    """Return, for a typical frame, a squared difference across the ends over the largest inside.

    It is 0 where the ends are merely steep. The first frame is not asked, since a simulation's
    start need not fit its boundary.
    """
    spread = data.scales.spread
    least = (STORED_ROUNDING + data.noise.rounding / spread) ** 2

    def ratio(index: int) -> float:
        frame = np.moveaxis(data.series.frame(index) / spread, along, 0)
        squares = {n: _ends_and_inside(frame, n, mirror) for n in {4, WALL_ORDER, *orders}}
        low, high = (squares[n][0] - squares[n][1] for n in (4, WALL_ORDER))
        if low > 0 and high < BREAK * low:
            return 0.0
        return max(squares[n][0] / (squares[n][1] + 2**n * least) for n in orders)

    frames = [len(data) - 1 - n for n in spread_out(max(len(data) - 1, 1))]
    return float(np.median(divide(data.comm, ratio, frames)))


def _ends_and_inside(frame: Array, order: int, mirror: str) -> tuple[float, float]:
    """Return the largest mean square of a difference along axis 0: across the ends, and inside."""
    padded = np.pad(frame.reshape(len(frame), -1), [(order, order), (0, 0)], mode=mirror)  # type: ignore[call-overload]
    squares = np.diff(padded, order, axis=0) ** 2
    counts = np.isfinite(squares).sum(axis=1)
    # The few samples that a mask leaves of a row must not stand for a whole one.
    powers = np.nansum(squares, axis=1) / np.maximum(counts, counts.max() // 2 + 1)
    return max(*powers[:order], *powers[-order:]), powers[order:-order].max()
