"""How numerics tell an observer of their progress, since they never print."""

from collections.abc import Callable

type Progress = Callable[[str, float, float], None]
"""Called with a task's name, the work done and the work in all. Never collective."""

type Tally = Callable[[float, float], None]
"""A `Progress` that is bound to one task."""


def silent(task: str, done: float, total: float) -> None:
    """Ignore progress."""
