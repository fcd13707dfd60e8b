"""A setting of the microscope that creeps during a run, as a polynomial in time."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.polynomial import legendre

from ..grid import Array
from ..parameter_block import Key
from .link import Images, Link, LinkParameters

UNSTEADY_DEGREES = (2, 3)
# The prior standard deviations of those degrees, relative to that of the steady creep. The data
# choose among a steady, a slightly unsteady and a wandering setting.
UNSTEADY_PRIORS = ((1e-4, 1e-4), (0.03, 0.01), (0.3, 0.2))


@dataclass(frozen=True)
class Trend[L: Link](LinkParameters[L]):
    """The coefficients of a setting's Legendre polynomials over the `times` of a run.

    The `steady` block has the straight line, and is tested. The other is its companion, and has the
    `UNSTEADY_DEGREES`.

    Attributes:
        unit: The change of the setting that an unknown of 1 stands for.
        subject: What the user is told that the creep is.
        prior_deviation: The prior standard deviation of the steady unknown.
    """

    times: Array
    unit: float
    steady: bool
    subject: ClassVar[str]
    prior_deviation: ClassVar[float]
    common = False

    @classmethod
    def blocks(cls, times: Array, unit: float, run: int, **fields: object) -> list[Self]:
        """Return the two optional blocks of a run, without any effect."""
        return [
            cls(np.zeros(count), times, unit, count == 1, run=run, optional=True, **fields)  # type: ignore[arg-type]
            for count in (1, len(UNSTEADY_DEGREES))
        ]

    @property
    def name(self) -> str:
        return self.subject if self.steady else f"unsteadiness of the {self.subject}"

    @property
    def tested(self) -> bool:  # type: ignore[override]
        return self.steady

    @property
    def prior_count(self) -> int:  # type: ignore[override]
        return 1 if self.steady else len(UNSTEADY_PRIORS)

    @property
    def requires(self) -> frozenset[Key]:
        return frozenset(() if self.steady else {(self.subject, self.run)})

    def deviations(self, alpha: float, prior: int) -> Array:
        return self.prior_deviation * np.array((1.0,) if self.steady else UNSTEADY_PRIORS[prior])

    @property
    def shapes(self) -> Array:
        """[unknown, frame]: the derivatives of the setting."""
        progress = 2 * (self.times - self.times[0]) / np.ptp(self.times) - 1
        degrees = [1] if self.steady else list(UNSTEADY_DEGREES)
        return self.unit * legendre.legvander(progress, max(degrees)).T[degrees]

    @abstractmethod
    def setting_derivative(self, link: L, images: Images) -> Images:
        """Return the derivative of each frame by its own value of the setting."""

    def link_derivatives(self, link: L, images: Images) -> dict[int, Images]:
        change = self.setting_derivative(link, images).modes
        shares = enumerate(map(images.view.per_frame, self.shapes))
        return {place: images.with_modes(share * change) for place, share in shares}
