"""What the frames show of the solver that made them."""

from dataclasses import dataclass

SPACES = ("differences", "spectral", "elements", "other")
"""Three-, five- or seven-point differences or finite volumes on the samples; spectral
derivatives there; linear elements on the series' own mesh; and any other scheme, whose grid error
was fitted."""


@dataclass(frozen=True)
class SchemeRecord:
    """The discretization that the fit allowed for. The curves are those that the solver was given.

    Attributes:
        space: One of `SPACES`, or None if no grid error shows.
        first_order: The error of first-order time steps shows, and was fitted.
        summary: The finding in plain words.
    """

    space: str | None
    first_order: bool
    summary: str
