"""The parameters that terms declare: their names, their dimensions, and how they rescale."""

from dataclasses import dataclass
from typing import NamedTuple

from ..functions.laws import Law


class Dimension(NamedTuple):
    """The powers of the units of γ, of length, of time and of φ.

    A movie holds no energy, so the unit of γ stands in for one. `volume` is the power of the
    domain's measure, which is a length, an area or a volume.
    """

    gamma: int = 0
    length: int = 0
    time: int = 0
    phi: int = 0
    volume: int = 0


CHEMICAL_POTENTIAL = Dimension(gamma=1, length=-2, phi=1)
RATE = Dimension(time=-1, phi=1)


class UnitSystem(NamedTuple):
    """New units of γ, length, time and φ, each measured in the old one, on `axes` axes."""

    gamma: float = 1.0
    length: float = 1.0
    time: float = 1.0
    phi: float = 1.0
    axes: int = 0

    def unit(self, dimension: Dimension) -> float:
        """Return the new unit of a quantity. Dividing a value by it converts the value."""
        length = dimension.length + self.axes * dimension.volume
        return (
            self.gamma**dimension.gamma
            * self.length**length
            * self.time**dimension.time
            * self.phi**dimension.phi
        )


@dataclass(frozen=True)
class Parameter:
    """A coefficient of the equation.

    Attributes:
        name: Its keyword in `Model` and `identify`, and its key in case files and `result.json`.
        symbol: What formulas and figures call it.
        dimension: None for a constant of a user's formula, which stays in the user's units.
        caption: A sentence for the report that says what it means.
    """

    name: str
    symbol: str
    dimension: Dimension | None
    caption: str = ""

    @property
    def title(self) -> str:
        return self.name.replace("_", " ").capitalize()

    def unit(self, units: UnitSystem) -> float:
        """Return the unit of the value that terms see."""
        return 1.0 if self.dimension is None else units.unit(self.dimension)


@dataclass(frozen=True)
class ScalarParameter(Parameter):
    """A single number."""


@dataclass(frozen=True)
class CurveParameter(Parameter):
    """A function of φ, which terms see at the local value of φ.

    Attributes:
        is_energy: The function is a density of free energy, and terms see its derivative. A time
            step takes the mean of that derivative over the step, so that the energy cannot rise.
    """

    is_energy: bool = False

    def unit(self, units: UnitSystem) -> float:
        return super().unit(units) / units.phi**self.is_energy

    def as_seen(self, law: Law) -> Law:
        """Return the function that terms see, given the one that a user states."""
        return law.derivative() if self.is_energy else law
