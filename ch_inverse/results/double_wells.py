"""The few numbers that stand in for the curves, where the data determine no more."""

from dataclasses import dataclass

from .quantities import Quantity


@dataclass(frozen=True)
class DoubleWell:
    """A constant b and F = barrier × (1 − u²)², where u runs from −1 to 1 between the wells.

    The errors are those of these numbers within this model. They do not say how far the
    material's own b and F lie from it.

    Attributes:
        numbers: "mobility", "barrier" (in the units of F), "binodal_low", "binodal_high",
            "interface_energy" and "interface_width". Without γ, b stands for γb, and the barrier
            and the energy for their quotients by γ.
        mobility: b as a formula, which `Model` and `--mobility` take.
        potential: F likewise.
        summary: How well this model predicts frames that were kept out of its fit, in words.
    """

    numbers: dict[str, Quantity]
    mobility: str
    potential: str
    summary: str
