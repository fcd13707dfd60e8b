"""The law by which thin interfaces move: the Cahn–Hilliard model in its sharp-interface limit."""

from dataclasses import dataclass

from ..grid import Array
from .droplets import OutlinedFrame
from .quantities import Quantity

MECHANISMS = ("diffusion", "flow", "relaxation")


@dataclass(frozen=True)
class SharpInterface:
    """The coefficients of the mechanisms that move the interfaces. The others are None.

    σ is the interface energy, and Δφ the gap between the phases.

    Attributes:
        mechanism: The one that causes most of the motion, or None if none describes the motion.
        explained: The share of the motion, beyond its noise, that the best law predicts in frames
            that it was not fitted to. None if no law could be tried.
        summary: The finding in plain words.
        phases: φ in the dark phase and in the bright one: as given, or else the grey values.
        pixel: The largest side of a pixel.
        observed: The motion of some patches of the interfaces, over its root mean square.
        predicted: What the best law predicts for these, when it is fitted to other frames.
        diffusion: K = bσ/Δφ², in length³ / time.
        flow: σ/η, in length / time.
        relaxation: M = γL, in length² / time.
        diffusion_dark, diffusion_bright: K in each phase, if they differ. `diffusion` is then their
            mean or, around droplets, that of the matrix.
        uniform_speed: With relaxation, the speed at which a flat interface moved into the dark
            phase in the last frames.
        interface_energy: σ, if it was given.
        mobility: b, from K and σ.
        viscosity: η, from σ/η and σ.
    """

    mechanism: str | None
    explained: float | None
    summary: str
    phases: tuple[float, float]
    pixel: float
    outlined: OutlinedFrame
    observed: Array
    predicted: Array
    diffusion: Quantity | None = None
    flow: Quantity | None = None
    relaxation: Quantity | None = None
    diffusion_dark: Quantity | None = None
    diffusion_bright: Quantity | None = None
    uniform_speed: float | None = None
    interface_energy: float | None = None
    mobility: Quantity | None = None
    viscosity: Quantity | None = None

    @property
    def quantities(self) -> dict[str, Quantity]:
        """Those that were found, by name."""
        return {name: x for name, x in vars(self).items() if isinstance(x, Quantity)}
