"""The size of the cells: how it is chosen, and what is said of it.

One rule serves particles and spins. Each particle or site is left out in turn and foretold from the
rest of its cell, and the size with the least squared error wins. Smaller cells lose by counting
noise, and larger ones by smearing the interfaces.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ...grid import Array

FEWEST_MEMBERS = 8  # In a mean cell. With fewer, φ has too few levels to pass for continuous.
FEWEST_CELLS = 8  # Along the longest axis. It bounds the size where there are no domains.
_LATE = (0.6, 0.8, 1.0)  # The frames that are judged, as shares of the run: there domains are ripe.
_PATIENCE = 3  # The search ends after this many sizes in a row that are no better.
_RESOLVED = 0.4  # Neighbouring cells correlate less where domains are under about 3 cells wide.


def late_frames(count: int) -> list[int]:
    return sorted({round(share * (count - 1)) for share in _LATE})


def least_error[Size](sizes: Iterable[Size], error: Callable[[Size], float]) -> Size | None:
    """Return the best of sizes that rise, or None if there are none."""
    best, least, worse = None, math.inf, 0
    for size in sizes:
        if (found := error(size)) < least:
            best, least, worse = size, found, 0
        elif (worse := worse + 1) == _PATIENCE:
            break
    return best


def share_error(named: Array, total: Array) -> float:
    """Return the squared error of telling each member's species from the others in its cell.

    A member that is alone is told from the whole frame.
    """
    share, several = named.sum() / max(total.sum(), 1), total > 1
    own, every = named[several].astype(float), total[several].astype(float)
    alone = np.sum((named[total == 1] - share) ** 2)
    return float(np.sum(own * (every - own) * every / (every - 1) ** 2) + alone)


def density_error(total: Array) -> float:
    """Return the same for the density of one species, up to a constant (Rudemo's score)."""
    return float(total.size * (2 * total.sum() - np.sum(total.astype(float) ** 2)))


def scale_notes(
    late: Array, spacing: Sequence[float], members: float, what: str, chosen: bool
) -> list[str]:
    """Return the notes on cells of `members` particles or sites, given a late frame of φ."""
    size = " × ".join(f"{step:.4g}" for step in spacing)
    source = " The size was chosen from the data; --cell-size sets another." * chosen
    notes = [
        f"Coarse-grained onto {' × '.join(map(str, late.shape))} cells of size {size}, with "
        f"{members:.3g} {what} each on average. F, b and γ belong to that scale, and would differ "
        f"at another.{source}"
    ]
    if members < FEWEST_MEMBERS:
        notes.append(f"With so few {what} in a cell, φ is hardly a continuous variable.")
    if _neighbour_correlation(late) < _RESOLVED:
        notes.append(
            "Neighbouring cells have little in common, even late in the run: there are no domains "
            "of several cells, and φ is mostly noise. A longer run gives larger ones."
        )
    return notes


def _neighbour_correlation(frame: Array) -> float:
    known = frame[np.isfinite(frame)]
    if not known.size or not known.var():
        return 0.0
    steps = np.concatenate([np.diff(frame, axis=axis).ravel() for axis in range(frame.ndim)])
    steps = steps[np.isfinite(steps)]
    return float(1 - np.sum(steps**2) / max(steps.size, 1) / (2 * known.var()))
