"""Tracking of droplets from frame to frame, as a linear assignment problem."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, spatial
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from ...grid import Axis, Indices, periods
from ...results.droplets import FATES
from .splitting import FrameDroplets

CANDIDATES = 4  # A droplet is compared with this many nearest ones in the next frame.
# A droplet moves by at most the sum of its two radii, or by this share of the droplets' spacing.
MAX_STEP_SHARE = 0.5
MIN_GAINED_SHARE = 0.5  # A lost droplet has merged if a neighbour gains this share of its volume.
STAYS, DISSOLVES, MERGES, LEAVES = range(len(FATES))


def link(
    before: FrameDroplets, after: FrameDroplets, axes: Sequence[Axis]
) -> tuple[Indices, Indices]:
    """Return each droplet's index in the next frame, or −1 if it is lost, and its fate."""
    count, others = len(before.volumes), len(after.volumes)
    fates = np.where(before.inside, DISSOLVES, LEAVES)
    if not (count and others):
        return np.full(count, -1), fates
    box = periods(axes)
    points = np.where(box > 0, after.centres % np.where(box > 0, box, 1), after.centres)
    tree = spatial.KDTree(points, boxsize=box * (1 + 1e-12))
    distances, near = tree.query(before.centres, range(1, min(CANDIDATES, others) + 1))
    own, theirs = before.radii[:, None], after.radii[near]
    spacing = (np.prod([axis.length for axis in axes]) / max(count, others)) ** (1 / len(axes))
    reach = np.maximum(own + theirs, MAX_STEP_SHARE * spacing)
    costs = (distances / reach) ** 2 + ((own - theirs) / (own + theirs)) ** 2

    # Each droplet also has a column of its own, which stands for its loss and costs 1. All costs
    # are raised by 1, since the solver takes a zero for a missing link.
    rows, allowed = np.indices(near.shape)[0], costs < 1
    links = sparse.csr_array((1 + costs[allowed], (rows[allowed], near[allowed])), (count, others))
    matrix = sparse.hstack([links, 2 * sparse.eye_array(count)], format="csr")
    successors = min_weight_full_bipartite_matching(matrix)[1]
    lost = successors >= others

    gains = after.volumes.copy()
    gains[successors[~lost]] -= before.volumes[~lost]
    step = np.median(distances[:, 0])
    absorbed = (distances < own + theirs + step) & (
        gains[near] > MIN_GAINED_SHARE * before.volumes[:, None]
    )
    fates = np.where(lost, np.where(absorbed.any(axis=1), MERGES, fates), STAYS)
    return np.where(lost, -1, successors), fates
