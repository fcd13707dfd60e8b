"""A solver that clamps φ: after each step, it puts values beyond two limits back onto them.

The frames then look clipped, as by a camera. But they hold the very values that the solver went on
from, so its discrete equation holds in every cell that was never clamped, even beside one that was.
"""

import numpy as np

from .....grid import Array
from .....parallel import share, together
from ....data.prepared import PreparedSeries

# A cell may have been clamped between two frames if it comes this close to a limit, as a share of
# the range of φ.
LIMIT_MARGIN = 0.01


def unclamped_cells(data: PreparedSeries) -> Array | None:
    """Return 1 for the cells that stay clear of the limits, or None without limits. Collective."""
    (low, high), comm = data.scan.limits, data.comm
    if np.isinf([low, high]).all():
        return None
    margin, touched = LIMIT_MARGIN * np.ptp(data.scan.range), np.zeros(data.series.shape, np.int16)
    with together(comm):
        for frame in map(data.series.frame, share(len(data), comm)):
            touched |= (frame < low + margin) | (frame > high - margin)
    return data.grid.pad(1.0 * (comm.allreduce(touched) == 0), 0)


def clamping_remark(data: PreparedSeries) -> str | None:
    """Tell the user of the clamp in a solver's frames, if there is one. Collective."""
    if (free := data.once(unclamped_cells)) is None:
        return None
    limits = " and ".join(f"{x:.6g}" for x in data.scan.limits if np.isfinite(x))
    return (
        f"The solver clamps φ at {limits}, which changes the mass. The "
        f"{1 - free[data.grid.window].mean():.0%} of the cells that ever come close to that were "
        "left out of the fit."
    )
