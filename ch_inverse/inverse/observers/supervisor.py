"""A fit as it runs in time: its log, its limit, a forecast of how long, and results on the way."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ...errors import ChInverseError
from ...fit import Fit
from ...results import Decision
from ...series import Series
from ..fit_options import FitOptions
from ..monitor import Monitor
from ..solution import Solution
from ..spectral.compiled.folding import is_compiled
from ..workflow import run_workflow
from .deadline import Deadline
from .decision_log import DecisionLog
from .excerpts import excerpts, sample_count
from .unfinished import CUT_SHORT, preview, provisional_fit, unfinished

# The times on one core of the reference machine. Saving takes `SAVE_SECONDS`, mostly for figures.
# For each sample, the stages before the first descent take `START_SECONDS_PER_SAMPLE` behind a
# camera, and those after the last descent take `END_SECONDS_PER_SAMPLE`.
SAVE_SECONDS, START_SECONDS_PER_SAMPLE, END_SECONDS_PER_SAMPLE = 2.5, 5e-6, 1e-6
MAX_START_SHARE = 0.35  # The first stages get an excerpt if they would take more of a time limit.
MAX_PUBLISHING_SHARE = 0.1  # Provisional results take no more than this share of a fit's time.
FORECAST_TOLERANCE = 1.5  # The user hears a new forecast if it differs by more than this factor.

SLOW = (
    "No C compiler could build the kernels, so the fit took several times as long. "
    "Install gcc or clang, or name one in CC."
)


def supervised_fit(
    runs: Sequence[Series],
    options: FitOptions,
    deadline: Deadline,
    provisional: Callable[[Fit], None] | None,
    tell: Callable[[str], None] | None,
) -> Fit:
    """Run the workflow within a `deadline`, with the observers of `identify`. Collective."""
    policy, ranks, notes = options.policy, options.comm.size, []
    if options.comm.allreduce(bool(tell)) or deadline.limit < math.inf:
        deadline.measure_speed()
    start_rate = deadline.slowness * START_SECONDS_PER_SAMPLE / ranks
    affordable = MAX_START_SHARE * max(deadline.limit, 2) / start_rate
    runs, part = excerpts(runs, options, affordable)
    samples = sample_count(runs, options)
    deadline.reserve = deadline.slowness * (SAVE_SECONDS + END_SECONDS_PER_SAMPLE * samples / ranks)
    supervisor = Supervisor(runs, options, deadline, provisional, tell)
    supervisor.begin("time limit")
    if part:
        notes.append(
            f"To keep to the time limit, the fit took only {part}. More time would add the rest."
        )
        evidence = f"The limit of {deadline.limit:.3g} s allows about {affordable:.2g} samples."
        supervisor.economize(f"took only {part}", evidence, limit=deadline.limit, samples=samples)
    if provisional and not part and samples > policy.preview_above_samples:
        small, words = excerpts(runs, options, policy.preview_samples)
        supervisor.publish(lambda: preview(small, options, words))

    fit = run_workflow(runs, replace(options, monitor=supervisor))
    # A fit that was given less data than it wanted may misfit for that reason alone.
    good = fit.verdict and fit.verdict.grade == "good"
    cut_short = deadline.passed or (supervisor.economized and not good and fit.method != "none")
    if cut_short and fit.method != "sharp":
        supervisor.begin("time limit")
        supervisor.record(
            "withdrew the verdict, and identified nothing",
            "The tests above were made on a fit that was cut short, and some were not made at all.",
        )
        fit = unfinished(fit, *CUT_SHORT)
    if fit.method == "refined" and len(runs[0].shape) > 1 and not is_compiled():
        notes.append(SLOW)
    return replace(fit, warnings=(*fit.warnings, *notes), decisions=supervisor.decisions())


class Supervisor(Monitor):
    """Hands what the stages tell it to the log, the deadline and the user's callbacks."""

    def __init__(
        self,
        runs: Sequence[Series],
        options: FitOptions,
        deadline: Deadline,
        publish: Callable[[Fit], None] | None,
        tell: Callable[[str], None] | None,
    ) -> None:
        self._runs, self._options, self._deadline = runs, options, deadline
        self._publish, self._tell, self._log = publish, tell, DecisionLog(options.comm)
        self._unpublished: Callable[[], Solution] | None = None
        self._due = min(options.policy.long_wait, deadline.limit / 2)
        self._forecast: float | None = None
        self._searching = self.economized = False

    def begin(self, stage: str) -> None:
        self._log.stage = stage

    def record(self, choice: str, evidence: str, **numbers: float) -> None:
        self._log.record(choice, evidence, numbers)

    def economize(self, choice: str, evidence: str, **numbers: float) -> None:
        self.economized = True
        self.record(choice, evidence, **numbers)

    def decisions(self) -> tuple[Decision, ...]:
        return tuple(self._log.decisions)

    def offer(self, best: Callable[[], Solution] | None) -> None:
        self._unpublished, self._searching = best if self._publish else None, best is not None

    def expect(self, subject: str, seconds: float) -> None:
        deadline = self._deadline
        now, seconds = deadline.elapsed(), deadline.slowness * seconds
        total = min(now + seconds + deadline.reserve, deadline.limit)
        if self._forecast is None:
            self._forecast, limited = total, ", which is its time limit" * (total == deadline.limit)
            self._say(f"The fit should take {in_words(total)}{limited}.")
        elif abs(math.log(total / self._forecast)) > math.log(FORECAST_TOLERANCE) and seconds > 5:
            self._forecast = total
            self._say(f"{subject}. The whole fit should take {in_words(total)}.")
        if seconds > self._due / 2:
            self._publish_if_due(seconds)

    def seconds_left(self) -> float:
        return self._deadline.seconds_left()

    def has_time_for(self, seconds: float) -> bool:
        deadline, passed = self._deadline, self._deadline.passed
        self._publish_if_due(0)
        self._revise_if_overdue()
        if not deadline.allows(seconds) and not passed:
            now = deadline.elapsed()
            self.record(
                "stopped at the time limit",
                f"After {now:.1f} s of {deadline.limit:.3g} s, the next step and the report would "
                "not have ended in time.",
                elapsed=now,
                limit=deadline.limit,
            )
        return not deadline.passed

    def publish(self, make: Callable[[], Fit | None]) -> None:
        """Hand out a provisional result. If none can be made, the fit goes on without it."""
        try:
            fit = make()
        except ChInverseError:
            return
        if fit and self._publish:
            self._publish(replace(fit, decisions=self.decisions()))

    def _revise_if_overdue(self) -> None:
        """A search that outlasts its forecast is taken to be about two thirds done. Collective."""
        now, deadline = self._deadline.elapsed(), self._deadline
        if self._searching and self._forecast and self._forecast < now < deadline.limit:
            self._forecast = min(FORECAST_TOLERANCE * now + deadline.reserve, deadline.limit)
            self._say(f"The search is slow. The whole fit should take {in_words(self._forecast)}.")

    def _say(self, text: str) -> None:
        if self._tell:
            self._tell(text)

    def _publish_if_due(self, seconds_ahead: float) -> None:
        """Publish the best result if one would be due before the next chance, and there is time."""
        deadline = self._deadline
        if not (self._publish and self._unpublished) or deadline.passed:
            return
        start = deadline.elapsed()
        if start + seconds_ahead > self._due and start + 2 * deadline.reserve < deadline.limit:
            deadline.end_step()
            best, self._unpublished = self._unpublished, None
            self.publish(lambda: provisional_fit(self._runs, self._options, best()))
            end = deadline.elapsed()
            self._due = end + max(
                self._options.policy.long_wait, (end - start) / MAX_PUBLISHING_SHARE
            )


def in_words(seconds: float) -> str:
    """Return a rough time."""
    if seconds >= 90:
        return f"about {round(seconds / 60)} min"
    return f"about {math.ceil(seconds) if seconds < 10 else 5 * round(seconds / 5)} s"
