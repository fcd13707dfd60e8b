"""A fit's time and work: what is left of each, and when the best result so far is handed out."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from ..errors import SolverError
from ..parallel import Comm

LONG = 20.0  # In seconds: a stage, or a wait since the last result, that is worth a result first.
MOST_SHARE = 0.1  # Of a fit's time. Provisional results come no oftener than this allows.
EFFORT_SECONDS = 1.5e-9  # What a unit of a simulation's work takes within a fit, on one core.
# That of a whole search by simulation: two minutes, or more for each sample, up to six minutes.
EFFORTS, SAMPLE_EFFORT = (8e10, 2.4e11), 5e3
MINUTE = 60  # In seconds.
LEAST_LEFT = 0.01  # In seconds. It keeps a budget positive when the time is up.


class OutOfTimeError(Exception):
    """The limit is near, and the best result so far is to be returned. No user sees this."""


@dataclass
class Timekeeper[T]:
    """The ranks agree on its time. By default it has no limit and no listener, and does nothing.

    Attributes:
        tell: Is given a sentence on how long the fit will take.
        publish: Is given the best result so far. Collective.
        reserve: The seconds that it takes to finish a result.
        best: Returns that result. Collective.
        closed: Further fits are of other models, whose results are not offered.
    """

    comm: Comm | None = None
    limit: float = math.inf
    tell: Callable[[str], None] | None = None
    publish: Callable[[T], None] | None = None
    reserve: float = 0.0
    started: float = field(default_factory=time.monotonic)
    best: Callable[[], T] | None = None
    closed: bool = False
    _fresh: bool = False
    _due: float = field(default_factory=lambda: LONG)

    @property
    def watched(self) -> bool:
        return not self.closed and (self.limit < math.inf or self.publish is not None)

    def elapsed(self) -> float:
        """Collective."""
        seconds = time.monotonic() - self.started
        return self.comm.bcast(seconds) if self.comm else seconds

    def left(self) -> float:
        """Return the seconds that there are for fitting. Collective."""
        if self.limit == math.inf:
            return math.inf
        return max(self.limit - self.reserve - self.elapsed(), LEAST_LEFT)

    def offer(self, best: Callable[[], T]) -> None:
        if self.watched:
            self.best, self._fresh = best, True

    def expect(self, subject: str, seconds: float) -> None:
        """Say how long a stage will take, if that is long, and first publish. Collective."""
        if (seconds := min(seconds, self.left())) > LONG:
            if self.tell:
                self.tell(f"{subject}. That should take {in_words(seconds + self.reserve)}.")
            self._publish(seconds)

    def check(self, seconds: float = 0.0) -> None:
        """Go on to a step that takes this long, if there is time for it. Collective.

        Raises:
            OutOfTimeError: There is not, and there is a result.
        """
        if self.best and self.left() <= max(seconds, LEAST_LEFT):
            raise OutOfTimeError
        self._publish(0)

    def _publish(self, ahead: float) -> None:
        if not (self.publish and self.best and self._fresh):
            return
        if (start := self.elapsed()) + ahead > self._due:
            self.publish(self.best())
            end = self.elapsed()
            self._fresh, self._due = False, end + max(LONG, (end - start) / MOST_SHARE)


class OutOfWorkError(SolverError):
    """A search has used up its budget."""


@dataclass
class Effort:
    """The work that a search has `spent`. Unlike a time, it is the same on every machine."""

    most: float = math.inf
    spent: float = 0.0

    def spend(self, work: float, clock: Timekeeper, ranks: int) -> None:
        """Go on to a step that takes this work, if the budget and the time allow. Collective."""
        if self.spent + work > self.most:
            raise OutOfWorkError("it used up its budget of work, which the method 'refined' lifts")
        clock.check(EFFORT_SECONDS * work / ranks)
        self.spent += work


def effort_for(samples: int) -> float:
    """Return the budget of a search."""
    return min(max(SAMPLE_EFFORT * samples, EFFORTS[0]), EFFORTS[1])


def in_words(seconds: float) -> str:
    """Return a rough time."""
    if seconds < 3 * MINUTE / 2:
        return f"about {5 * math.ceil(seconds / 5)} s"
    return f"about {round(seconds / MINUTE)} min"
