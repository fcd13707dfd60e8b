"""Why a search ended, as a value."""

from dataclasses import dataclass
from enum import Enum, auto


class Status(Enum):
    DONE = auto()
    """The search is at a minimum, as nearly as it can tell."""
    NO_MODEL = auto()
    """The best model that the search found does not follow the frames."""
    FAILED = auto()
    """The search could not go on, or did not converge."""
    OUT_OF_WORK = auto()
    OUT_OF_TIME = auto()


@dataclass(frozen=True)
class Stop:
    """A `status`, and its `reason` as a clause for the user."""

    status: Status
    reason: str

    @property
    def done(self) -> bool:
        return self.status is Status.DONE

    @property
    def fatal(self) -> bool:
        """Whether the search cannot go on. Without a model it can: further terms may give one."""
        return self.status not in (Status.DONE, Status.NO_MODEL)


CONVERGED = Stop(Status.DONE, "the step is small beside the errors")
STALLED = Stop(Status.DONE, "small steps no longer lower the misfit")
NO_DESCENT = Stop(Status.FAILED, "no step lowered the misfit")
NO_MODEL = Stop(Status.NO_MODEL, "no Cahn–Hilliard model was found that follows the frames")
OUT_OF_WORK = Stop(
    Status.OUT_OF_WORK, "it used up its budget of work, which the method 'refined' lifts"
)
OUT_OF_TIME = Stop(Status.OUT_OF_TIME, "it reached its time limit")


def out_of_iterations(count: int) -> Stop:
    return Stop(Status.FAILED, f"it did not converge in {count} iterations")
