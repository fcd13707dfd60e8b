"""Groups of unknowns, and what model selection needs to know of an optional one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import numpy as np

from .grid import Array, Mask

FLAT_PRIOR = 100.0  # A prior standard deviation that is as good as none for unknowns of order one.

type Key = tuple[str, int | None]
"""The name of a term, and the run that it belongs to or None for all runs."""


class Family(NamedTuple):
    """Optional terms that have a common origin.

    Attributes:
        rank: Where the data cannot tell two families apart, the one of lower rank is preferred.
        clustered: One proven member makes the others likely, as with the faults of a camera.
    """

    name: str
    rank: int
    clustered: bool = False


CAMERA = Family("camera", 0, clustered=True)
SOLVER = Family("solver", 1)
PHYSICS = Family("physics", 2)


@dataclass(frozen=True)
class ModelTerm(ABC):
    """A part of the model of a movie, as model selection sees it.

    Attributes:
        run: The run that the term belongs to, or None if all runs share it.
        optional: The term stays only if the data need it.
        on_trial: The term has not been fitted. Only its derivatives, at no effect, are known.
        tested: False for a companion, which comes and goes with a term that it `requires`.
        common: False for a term that few movies have. Such a term must prove itself in full,
            whatever else of its family is proven, and is doubted beside a lack of fit.
        dependent: The term cannot stay either, once the terms that it `requires` have gone.
    """

    run: int | None = field(default=None, kw_only=True)
    optional: bool = field(default=False, kw_only=True)
    on_trial: bool = field(default=False, kw_only=True)
    tested: ClassVar[bool] = True
    common: ClassVar[bool] = True
    dependent: ClassVar[bool] = False

    @property
    @abstractmethod
    def name(self) -> str:
        """What the user is told that the term is, such as "blur"."""

    @property
    def key(self) -> Key:
        return self.name, self.run

    @property
    def family(self) -> Family:
        return PHYSICS

    @property
    def linear(self) -> bool:
        """Whether one linear step fits the term, so that admitting it needs no new descent."""
        return False

    @property
    def requires(self) -> frozenset[Key]:
        """The terms of which one must be in the model before this one can be tried."""
        return frozenset()


@dataclass(frozen=True)
class ParameterBlock(ModelTerm):
    """The unknowns of one term, with their current `values`, scaled to be of order one.

    The prior is Gaussian about zero. The data choose its weight α, and one of `prior_count` shapes.
    A method that takes `values` as [..., unknown] uses those in place of the current ones.

    Attributes:
        order: Blocks stand in the vector of all unknowns in rising order.
        open_edge_errors: By an unknown's place, the relative error that open edges give it.
        moves_mean: With the block, the mean grey value changes even though φ is conserved.
        fine_grained: The effect has details of a few pixels, which the `values` do not reach.
    """

    values: Array
    prior_count: ClassVar[int] = 1
    order: ClassVar[int] = 0
    open_edge_errors: ClassVar[dict[int, float]] = {}
    moves_mean: ClassVar[bool] = False
    fine_grained: ClassVar[bool] = False

    def curves(self, values: Array, s: Array) -> dict[int, Array]:
        """Return the curves of the equation that the block sets, by row, as [..., s]."""
        return {}

    def derivatives(self, s: Array) -> dict[int, Array]:
        """Return the derivatives of the curves at the current values, by row, as [unknown, s]."""
        return {}

    def constants(self, values: Array) -> dict[str, Array]:
        """Return the numbers that a fit reports by name, in the user's units, as [..., 1]."""
        return {}

    @property
    def absent(self) -> Array:
        """The values at which the term has no effect."""
        return np.zeros(len(self.values))

    def departure(self, values: Array) -> Array:
        """Return how far `values` lie from `absent`, in the directions that are physical."""
        return values - self.absent

    def admitted(self, degree: int) -> Self:
        """Return the block as it joins a fit whose curves have this `degree`."""
        return self

    def deviations(self, alpha: float, prior: int) -> Array:
        """Return the prior standard deviations, for the weight `alpha` and the shape `prior`."""
        return np.full(len(self.values), FLAT_PRIOR)

    @property
    def penalized(self) -> Mask:
        """The unknowns whose prior depends on α."""
        return np.zeros(len(self.values), bool)

    def patterns(self) -> list[Array]:
        """Return directions in which the prior may let several unknowns move together."""
        return []

    def without_conservation(self) -> Self:
        """Return the block with the prior that holds if the mean grey value is not conserved."""
        return self
