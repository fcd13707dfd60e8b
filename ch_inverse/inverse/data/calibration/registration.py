"""Image registration by the Lucas–Kanade method, to measure drift and jumps of the stage.

The shift s between two smoothed, normalized frames a and b is found by iterating

    (Σ ∇a ∇bᵀ) δs = Σ ½ (∇a + ∇b) (a − b),  with b shifted by the current s.

Cross-correlation gives a second starting point when the frames match poorly near s = 0.

An evolving pattern also seems to move, but each domain moves its own way. The standard error of a
shift is therefore estimated from the disagreement between blocks of the frame (a cluster-robust
error), and a t-test decides whether the pattern moves as a whole.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage, special

from ....grid import TINY, Array, Axis, Mask, edge_modes
from ....observation.alignment import aligned, filled
from ....parallel import Comm, divide
from ...policy import Policy
from ..faults.correlation import best_integer_shift, padded_fft_shape
from .blocks import block_sums, taper

# The width of the narrowest Gaussian after which central differences approximate derivatives.
MIN_SMOOTHING_PIXELS = 0.7
BLOCK_SIDE = 7.0  # In units of 1 / band. A block of this side holds about one interface.
# An axis with more blocks than this is tapered: it can spare its border, which optics distort most.
MIN_BLOCKS_TO_TAPER = 8
MAX_STEP = 2.0  # The longest Lucas–Kanade step, in units of 1 / band.
STEP_TOLERANCE = 0.1  # After a step of fewer pixels, the linearization is accurate enough to stop.
# No shift is estimated in a direction with less than this share of the largest squared gradient, as
# along stripes.
MIN_SQUARED_GRADIENT_SHARE = 0.01

CLOSE_CORRELATION = 0.95  # Frames that correlate this well need no search for a distant match.
# A correlation must exceed zero, or that of a nearer match, by this many standard errors.
MATCH_Z_SCORE = 4.0
# A distant match must exceed zero correlation by this many standard errors, since the best of all
# shifts reaches about 4 even between unrelated frames.
DISTANT_MATCH_Z_SCORE = 6.0
ROUNDOFF = 1e-6  # The numerical accuracy of a correlation, and of a shift in pixels.


@dataclass(frozen=True)
class Match:
    """The registration of a frame to the previous frame.

    Attributes:
        shift: The shift along each axis, in pixels.
        error: The standard error of the shift along each axis.
        blocks: The effective number of blocks that determine the shift.
        correlation: The correlation coefficient of the aligned frames.
        change: The root mean square difference of the aligned frames, without their means.
    """

    shift: Array
    error: Array
    blocks: float
    correlation: float
    change: float


class Registration:
    """Registers the frames that `read` returns, using their waves up to the wave number `band`."""

    def __init__(self, read: Callable[[int], Array], axes: tuple[Axis, ...], band: float) -> None:
        self._read, self._axes = read, axes
        self._scales = np.array([1 / (band * axis.spacing) for axis in axes])
        wide = (
            np.array([axis.size for axis in axes]) > MIN_BLOCKS_TO_TAPER * BLOCK_SIDE * self._scales
        )
        self._taper = taper(axes, (wide & [not axis.periodic for axis in axes]).tolist())
        self._picture = lru_cache(2)(self._smoothed)

    def _smoothed(self, index: int) -> tuple[Array, Mask]:
        """Return a smoothed, zero-mean frame, and a mask of samples clear of edges and holes."""
        frame, widths = self._read(index), np.maximum(self._scales / 2, MIN_SMOOTHING_PIXELS)
        modes = edge_modes(self._axes)
        picture = ndimage.gaussian_filter(filled(frame), widths, mode=modes)
        known = ndimage.maximum_filter(np.isfinite(frame), 2)  # Single holes do no harm.
        modes = ["wrap" if axis.periodic else "constant" for axis in self._axes]
        sides = np.minimum(2 * np.ceil(widths + 1) + 1, np.array(frame.shape) // 3).astype(int)
        return picture - picture.mean(), ndimage.minimum_filter(known, sides.tolist(), mode=modes)

    def match(self, index: int) -> tuple[Match, float]:
        """Return the match of frame `index` to the previous one, and their unshifted change."""
        (before, inside), (after, _) = self._picture(index - 1), self._picture(index)
        best, unshifted_change = self._refine(index, np.zeros(before.ndim))
        if best.correlation >= CLOSE_CORRELATION:
            return best, unshifted_change
        room = padded_fft_shape(before.shape, [axis.periodic for axis in self._axes])
        far = self._refine(index, best_integer_shift(before, after, inside, room))[0]
        power = np.abs(fft.fftn(before / (np.abs(before).max() or 1))) ** 2
        # The effective number of independent modes in the frame.
        waves = 2 * power.sum() ** 2 / (np.sum(power**2) + TINY)

        def z_score(match: Match, beyond: float) -> float:
            """Return the standard errors by which a correlation exceeds `beyond` (Fisher's z)."""
            shared = np.where(
                room == np.array(before.shape), 1, 1 - abs(match.shift) / before.shape
            )
            count = (
                match.blocks
                if match.correlation > CLOSE_CORRELATION
                else waves * shared.clip(0).prod()
            )
            gain = np.diff(np.arctanh(np.clip([beyond, match.correlation], 0, 1 - ROUNDOFF)))
            return float(gain[0] * np.sqrt(max(count - 1, 0)))

        if (
            z_score(far, best.correlation) > MATCH_Z_SCORE
            and z_score(far, 0) > DISTANT_MATCH_Z_SCORE
        ):
            return far, unshifted_change
        if z_score(best, 0) < MATCH_Z_SCORE:  # Unrelated frames have no known shift.
            best = Match(
                0 * best.shift, np.full(before.ndim, np.inf), 0, best.correlation, unshifted_change
            )
        return best, unshifted_change

    def _refine(self, index: int, shift: Array) -> tuple[Match, float]:
        """Return the best match near `shift`, and the change at `shift` itself."""
        first = found = self._lucas_kanade_step(index, shift)
        # Where there is a match, about three steps suffice.
        for _ in range(8):
            if np.abs(found.shift - shift).max() < STEP_TOLERANCE:
                break
            shift, found = found.shift, self._lucas_kanade_step(index, found.shift)
        return found, first.change

    def _lucas_kanade_step(self, index: int, shift: Array) -> Match:
        (before, inside), (after, known) = self._picture(index - 1), self._picture(index)
        modes = ["grid-wrap" if axis.periodic else "constant" for axis in self._axes]
        for along, (steps, mode) in enumerate(zip(np.diag(-shift.round()), modes, strict=True)):
            known = ndimage.shift(known, steps, order=0, mode=mode) if steps[along] else known
        weight, dimension = self._taper * (inside & known), before.ndim
        pictures = before, aligned(after, self._axes, shift)
        count, root = float(weight.sum()) + TINY, np.sqrt(weight).ravel()
        a, b = (x - np.sum(weight * x) / count for x in pictures)
        sizes = [np.sqrt(np.sum(weight * x**2)) + np.sqrt(TINY) for x in (a, b)]
        change = float(np.sqrt(np.sum(weight * (a - b) ** 2) / count))
        a, b = a / sizes[0], b / sizes[1]
        gradients = [self._gradient(x).reshape(dimension, -1) * root for x in (a, b)]
        mean, difference = (gradients[0] + gradients[1]) / 2, root * (a - b).ravel()
        # The two frames have independent noise, so products across frames are free of its bias.
        curvature = gradients[0] @ gradients[1].T
        inverse = np.linalg.pinv(
            (curvature + curvature.T) / 2, MIN_SQUARED_GRADIENT_SHARE, hermitian=True
        )
        reach = MAX_STEP * self._scales
        step = np.clip(inverse @ mean @ difference, -reach, reach)
        parts = np.vstack([mean * (difference - step @ mean), np.sum(mean**2, axis=0)])
        sums = block_sums(parts.reshape(-1, *a.shape), BLOCK_SIDE * self._scales).reshape(
            len(parts), -1
        )
        shares = sums[-1] / (sums[-1].sum() + TINY)
        blocks = 1 / (shares @ shares + TINY) if shares.any() else 0.0
        freedom = max(blocks - dimension, TINY) / (blocks + TINY)
        error = np.linalg.norm(inverse @ sums[:-1], axis=1) / np.sqrt(freedom)
        return Match(shift + step, error, blocks, float(np.sum(weight * a * b)), change)

    def _gradient(self, picture: Array) -> Array:
        return np.array(
            [(np.roll(picture, -1, n) - np.roll(picture, 1, n)) / 2 for n in range(picture.ndim)]
        )


@dataclass(frozen=True)
class Track:
    """The position of the pattern in each frame.

    Attributes:
        pixels: The displacement from the first frame in pixels, as [frame, axis].
        moves: Whether the pattern ever moves as a whole, as under a drifting stage or a flow.
        jumps: Whether the pattern ever moves abruptly, as no material does.
        changes: The root mean square change from each frame to the next, after alignment.
        best_fit: Like `pixels`, but with the shifts that are not significant too.
    """

    pixels: Array
    moves: bool
    jumps: bool
    changes: Array
    best_fit: Array


def track(
    registration: Registration, times: Array, dimension: int, policy: Policy, comm: Comm
) -> Track:
    """Accumulate the shifts between successive frames, and test them. Collective."""
    matches, unshifted_changes = zip(
        *divide(comm, registration.match, range(1, len(times))), strict=True
    )
    shifts, errors, blocks, changes = (
        np.array([getattr(one, name) for one in matches])
        for name in ("shift", "error", "blocks", "change")
    )
    freedom = np.maximum(blocks - dimension, TINY)
    # A two-sided t-test, with a Bonferroni correction for the number of shifts.
    limit = -special.stdtrit(freedom, policy.false_shift_probability / 2 / shifts.size)[:, None]
    moves = (np.abs(shifts) > limit * errors + ROUNDOFF).any(axis=1)
    gaps = np.diff(times)[:, None]
    velocity_changes = np.abs(np.diff(shifts / gaps, axis=0))
    speeds = np.abs(shifts / gaps).max(axis=1, keepdims=True)
    tolerances = limit * errors / gaps + policy.jump_share * speeds
    abrupt = np.zeros(len(shifts), bool)
    abrupt[1:] |= (velocity_changes > tolerances[1:]).any(axis=1)
    abrupt[:-1] |= (velocity_changes > tolerances[:-1]).any(axis=1)
    jumps = moves & abrupt & (changes**2 < policy.jump_share * np.square(unshifted_changes))
    proven = shifts * moves[:, None] if moves.mean() < policy.min_drifting_share else shifts
    pixels, best_fit = (np.vstack([np.zeros(dimension), np.cumsum(x, 0)]) for x in (proven, shifts))
    return Track(pixels, bool(moves.any()), bool(jumps.any()), changes, best_fit)
