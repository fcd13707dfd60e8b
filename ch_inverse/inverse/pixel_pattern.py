"""The pattern that is fixed to the sensor, fitted to the residuals between descents (backfitting).

With d the recorded grey value less the simulated one y, each pixel's gain solves the least squares
problem d ≈ field × (1 + contrast × (y − pivot)) over all frames. All pixels share the contrast.
A model's errors stay in place for a while too. So the evidence is cross-validated: it is what the
early segments' pattern explains of the late ones' residuals.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from ..grid import TINY, Array
from ..observation.fixed_pattern import FixedPattern, PixelGains
from ..parallel import from_all, together
from .data.calibration.from_frames import MAX_CONTRAST_RATIO
from .inference.selection import Evidence, Finding, Selection
from .problem import InverseProblem
from .simulation.noise_weights import pixel_trust
from .simulation.recorded_frames import SensorSamples

VARIANCE_WINDOW = 1.5  # The pattern's local variance is averaged over about this many pixels.
# A pixel's own sums: of 1, y, y², d and d y; and where it is compared, of 1, r and r², where r is
# what the present gains leave of d.
SUM_COUNT = 8
SETTLED_SHARE = 0.1  # Gains have settled if their squared change is this share of their variance.


class Stretch(NamedTuple):
    """Simulated `frames` of a `run`, which follow its frame `first`."""

    run: int
    first: int
    frames: Iterable[SensorSamples]


def better_patterns(problem: InverseProblem, mine: Sequence[Stretch]) -> list[FixedPattern]:
    """Return a new pattern for each run that needs one, given this rank's stretches. Collective."""
    options, found = problem.options, []
    starts = from_all(options.comm, [(one.run, one.first) for one in mine])
    for run, data in {data.acquisition.run: data for data in problem.runs}.items():
        light, shape = problem.calibrations[run].light, data.acquisition.raw.series.shape
        firsts = sorted({first for owner, first in starts if owner == run})
        if not (options.camera and light and data.noisy) or len(shape) < 2 or len(firsts) < 2:
            continue
        middle, own = firsts[len(firsts) // 2], (one for one in mine if one.run == run)
        frames = ((one.first >= middle, samples) for one in own for samples in one.frames)
        present, variance = data.camera.pattern, data.noise.deviation**2
        with together(options.comm):
            sums = PixelSums.of(present or PixelGains(light.pivot, 0.0, np.zeros(shape)), frames)
        sums = replace(sums, sums=options.comm.allreduce(sums.sums))
        gains = sums.refitted(variance, MAX_CONTRAST_RATIO * abs(light.contrast))
        if present or light.spots is not None:  # Where dust was found, there is likely more.
            evidence = sums.progress(gains, variance, data.once(pixel_trust))
        else:
            evidence = sums.evidence(variance)._replace(margin=options.policy.fixed_pattern_margin)
        if evidence.convinces(options.policy):
            found.append(block := FixedPattern(np.zeros(0), gains, run=run))
            finding = Finding(block, evidence, evidence.needed(options.policy))
            Selection([block], [finding]).report(options.monitor, problem.suffix_for)
    return found


@dataclass(frozen=True)
class PixelSums:
    """[half, sum, pixel…]: the sums over the frames of the early and the late half of a run."""

    gains: PixelGains
    sums: Array

    @classmethod
    def of(cls, gains: PixelGains, frames: Iterable[tuple[bool, SensorSamples]]) -> "PixelSums":
        """Add up some frames that are corrected by `gains`. Each says whether it is late."""
        sums = np.zeros((2, SUM_COUNT, gains.field.size))
        for late, (pixels, simulated, residual, compared) in frames:
            y, d = simulated - gains.pivot, residual + gains.added(simulated + residual, pixels)
            terms = (y**0, y, y**2, d, d * y, compared, compared * residual, compared * residual**2)
            sums[int(late)] += [np.bincount(pixels, term, gains.field.size) for term in terms]
        return cls(gains, sums.reshape(2, SUM_COUNT, *gains.field.shape))

    def evidence(self, variance: float) -> Evidence:
        """Return the cross-validated evidence for a pattern, under noise of this `variance`."""
        counts, totals, squares = self.sums[:, 5:].swapaxes(0, 1)[:, :, self.sums[:, 5].min(0) > 1]
        weights = counts.sum(axis=0) / variance
        products = weights * np.prod(totals / counts, axis=0)
        gain = float(products.sum() - 4 * np.linalg.norm(products))  # Less four standard errors.
        left = squares.sum() / variance - counts.sum() - gain
        return Evidence(max(gain, 0.0), 1, float(max(left, 0)))

    def progress(self, gains: PixelGains, variance: float, trust: Array | None) -> Evidence:
        """Return the evidence for new `gains` in place of the present ones, which are proven."""
        counts = self.sums[:, 5].sum(axis=0) * (1 if trust is None else trust**2)
        gain = float(np.sum(counts * (gains.field - self.gains.field) ** 2) / variance)
        return Evidence(gain, int(SETTLED_SHARE * counts.sum() / counts.max()), 0.0)

    def refitted(self, variance: float, max_contrast: float) -> PixelGains:
        """Return the best gains, shrunk towards none where the noise's `variance` explains them."""
        count, y, yy, d, dy = self.sums[:, :5].sum(axis=0)

        def solved(contrast: float) -> tuple[Array, Array]:
            weight = count + 2 * contrast * y + contrast**2 * yy
            return (d + contrast * dy) / (weight + TINY), weight

        def cost(share: float) -> float:
            field, weight = solved(share * max_contrast)
            return -float(np.sum(weight * field**2))

        share = optimize.minimize_scalar(cost, bounds=(-1, 1), method="bounded").x
        field, weight = solved(share * max_contrast)
        scores = ndimage.gaussian_filter(weight * field**2 / variance, VARIANCE_WINDOW)
        field *= np.clip(1 - 1 / (scores + TINY), 0, 1)
        # Near an open edge a simulation follows the frames, and so tells nothing of their gains.
        compared = self.sums[:, 5].sum(axis=0) / np.maximum(count, 1)
        field = self.gains.field + compared * (field - self.gains.field)
        field -= field.mean()  # The grey scale is that of the mean gain.
        return replace(self.gains, contrast=float(share * max_contrast), field=field)
