"""The work that a search may spend. Unlike a time, work is the same on every machine."""

import math
from dataclasses import dataclass

from ..fit_options import FitOptions
from .stops import OUT_OF_TIME, OUT_OF_WORK, Stop

SECONDS_PER_WORK = 1.5e-9  # On one core of the reference machine.


@dataclass
class WorkBudget:
    """A `limit` on the work, and a lower one that holds until the search has passed its `trial`."""

    options: FitOptions
    limit: float = math.inf
    spent: float = 0.0
    trial: float = math.inf

    @classmethod
    def for_samples(cls, options: FitOptions, samples: int) -> "WorkBudget":
        policy = options.policy
        work = max(policy.total_work_per_sample * samples, policy.min_total_work)
        return cls(options, min(work, policy.max_total_work))

    def seconds_for(self, work: float) -> float:
        return SECONDS_PER_WORK * work / self.options.comm.size

    def spend(self, work: float, more_seconds: float = 0.0) -> Stop | None:
        """Book a step of this `work`, or return why it must not be taken. Collective."""
        if self.spent + work > min(self.limit, self.trial):
            return OUT_OF_WORK
        if not self.options.monitor.has_time_for(self.seconds_for(work) + more_seconds):
            return OUT_OF_TIME
        self.spent += work
        return None
