"""The exponent with which the domains grow, from their size against time."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...grid import Array, Indices
from ...results import QUANTILES_95, Z_95, Quantity

SEPARATED = 0.5  # The phases have formed once the variance reaches this share of its largest.
LATE_SHARE = 0.1  # The exponent is that of the last decade of time, where the law is best obeyed.
FEWEST_FRAMES = 3  # Two lie on any power law, and so give no error.
BINS = 8  # Close frames err alike, so no more than this many means of them count.
BINNED = 2 / 3  # The share of a random walk's variance that is left in the steps between means.
AGES = (1e-3, 1e2, 400)  # Those tried for the first frame, relative to the span, and their number.
FASTEST = 1.5  # No known law has an exponent above 1, so one above this shows a clock set wrong.
WIDEST = 0.6  # A doubt of this size about the exponent cannot tell the known laws apart.
OTHER_ORIGIN = 5  # Another origin of time counts if the sizes scatter this many times less.


@dataclass(frozen=True)
class GrowthLaw:
    """L ∝ (t − origin)^`exponent` in the `frames`, where it gives the sizes `line`."""

    frames: Indices
    exponent: Quantity | None = None
    line: Array | None = None
    notes: tuple[str, ...] = ()


def fit_growth(times: Array, sizes: Array, variances: Array, chance: Array) -> GrowthLaw:
    """Return the late stage and its exponent.

    Domains vanish one by one and at random, so a field with few of them grows in its own way.
    `chance` is the variance of log L that this has built up by each frame.
    """
    formed = int(np.argmax(variances >= SEPARATED * variances.max()))
    frames = formed + np.flatnonzero(np.isfinite(sizes[formed:]))
    if len(frames) < FEWEST_FRAMES:
        few = f"it takes {FEWEST_FRAMES} frames with formed domains, and the run has {len(frames)}"
        return GrowthLaw(frames, notes=(f"There is no growth exponent: {few}.",))
    # A run that shows the domains form tells their age, whatever its clock says.
    origin = float(times[0]) if formed and not 0 <= times[0] <= np.ptp(times) else 0.0
    if (ages := times[frames] - origin)[0] > 0:
        late = frames[min(ages.searchsorted(LATE_SHARE * ages[-1]), len(frames) - FEWEST_FRAMES) :]
        stage = _LateStage(late, times, sizes, chance, origin)
        if abs(stage.slope(origin).value) < FASTEST:
            return stage.by_the_clock(origin)
    guess = times[frames[0]] - LATE_SHARE * np.ptp(times[frames])
    return _LateStage(frames, times, sizes, chance, guess).without_a_clock()


class _Slope(NamedTuple):
    """Of log L against the logarithm of the age, with its error from the `scatter` of its steps."""

    value: float
    scatter: float
    error: float
    counting_error: float


class _LateStage:
    """Some frames, in bins of the logarithm of their age since about `origin`."""

    def __init__(
        self, frames: Indices, times: Array, sizes: Array, chance: Array, origin: float
    ) -> None:
        self.frames, self.times = frames, times[frames]
        logs = np.log(self.times - origin)
        places = np.minimum(((logs - logs[0]) / np.ptp(logs) * BINS).astype(int), BINS - 1)
        if len(np.unique(places)) <= BINS // 2:
            places = np.arange(len(frames)) * BINS // len(frames)
        self._bins = np.unique(places, return_inverse=True)[1]
        self._sizes, self._steps = self._means(np.log(sizes[frames])), np.diff(self._means(logs))
        self._chance = float(np.ptp(self._means(chance[frames])))

    def _means(self, values: Array) -> Array:
        return np.bincount(self._bins, values) / np.bincount(self._bins)

    def slope(self, origin: float) -> _Slope:
        """What is off the line is taken to wander as a random walk: errors of L last."""
        logs = self._means(np.log(self.times - origin))
        centred = logs - logs.mean()
        weights = centred / (centred @ centred)
        value = float(weights @ self._sizes)
        rest = np.diff(self._sizes - value * logs)
        scatter = np.sqrt(np.sum(rest**2 / self._steps) / (len(rest) - 1) / BINNED)
        reach = np.sqrt(np.cumsum(weights)[:-1] ** 2 @ self._steps)
        return _Slope(value, scatter, scatter * reach, np.sqrt(self._chance) / np.ptp(logs))

    def _law(self, origin: float, reach: float, also: tuple[float, ...] = ()) -> GrowthLaw:
        """Return the law about `origin`, whose interval is widened to hold `also` these values."""
        slope, logs = self.slope(origin), np.log(self.times - origin)
        half = np.hypot(reach * slope.error, Z_95 * slope.counting_error)
        ends = [float(x) for x in (slope.value - half, slope.value + half, *also)]
        error = max(abs(end - slope.value) for end in ends) / Z_95
        line = np.exp(self._sizes.mean() + slope.value * (logs - self._means(logs).mean()))
        exponent = Quantity(float(slope.value), float(error), min(ends), max(ends))
        return GrowthLaw(self.frames, exponent, line)

    def _fitted_origin(self) -> tuple[float, GrowthLaw] | None:
        """Return the origin that fits best, if the sizes bound the exponent without a clock."""
        freedom = len(self._sizes) - 3
        if freedom < 1:
            return None
        origins = self.times[0] - np.ptp(self.times) * np.geomspace(*AGES)
        values, scatters, _, _ = np.transpose([self.slope(origin) for origin in origins])
        reach, best = stdtrit(freedom, QUANTILES_95[1]), int(scatters.argmin())
        # Steps that happen to be smooth cannot fix the origin more finely than chance allows.
        allowed = (scatters[best] * reach) ** 2 / freedom
        allowed += Z_95**2 * self._chance / self._steps.sum() / (freedom + 1)
        likely = scatters**2 <= scatters[best] ** 2 + allowed
        if likely[-1] or np.ptp(values[likely]) > WIDEST:
            return None
        ends = values[likely].min(), values[likely].max()
        return float(origins[best]), self._law(origins[best], reach, ends)

    def by_the_clock(self, origin: float) -> GrowthLaw:
        reach = stdtrit(len(self._sizes) - 2, QUANTILES_95[1])
        note = f"The growth exponent takes t = {origin:g} as the start of the separation."
        also: tuple[float, ...] = ()
        if found := self._fitted_origin():
            other, law = found
            if (
                law.exponent
                and OTHER_ORIGIN * self.slope(other).scatter < self.slope(origin).scatter
            ):
                also = (law.exponent.value,)
                note += (
                    f" Counted from t = {other:.3g}, the sizes follow a power law far better, with "
                    f"the exponent {also[0]:.2f}, and the interval holds that too."
                )
        law = self._law(origin, reach, also)
        if law.exponent and (law.exponent.standard_error or 0) > WIDEST:
            note = "The sizes scatter too much over this stretch of time to give a growth exponent."
            return GrowthLaw(self.frames, notes=(note,))
        return replace(law, notes=(note,))

    def without_a_clock(self) -> GrowthLaw:
        cause = "The times do not tell when the separation started"
        if found := self._fitted_origin():
            note = f"{cause}, so that was fitted with the growth exponent: t = {found[0]:.6g}."
            return replace(found[1], notes=(note,))
        note = (
            f"{cause}, and nor do the sizes, so there is no growth exponent. Give the times since "
            "the quench with --times."
        )
        return GrowthLaw(self.frames, notes=(note,))
