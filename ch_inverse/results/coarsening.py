"""The kinetics of one run: what its frames show without any model."""

from dataclasses import dataclass

from ..grid import NO_UNITS, Array, Units
from .droplets import Droplets
from .quantities import Quantity


@dataclass(frozen=True)
class StructureFactor:
    """The power of some frames, without their noise and their uneven light, in shells of |k|.

    A pattern that only grows has one curve of `power` / (`variance` × `domain_size`^`dimension`)
    against `wavenumbers` × `domain_size`, which `scaled` returns.

    Attributes:
        times: [frame]: those of a spread of frames.
        wavenumbers: [shell]: the mean |k| of each shell, in radians for each unit of length.
        power: [frame, shell]: S, the mean power of a mode times the volume of the field, so that
            ∫ S dᵈk / (2π)ᵈ is the variance. Where noise is all there is, it scatters about 0.
        variance: [frame]: of φ without its noise.
        domain_size: [frame]: as in `Kinetics`.
        dimension: The number of axes of a frame.
        collapse: How far the scaled curves from `collapse_from` on lie from their mean, as a share
            of its area: 0 if they coincide. None if fewer than two frames can be compared.
        collapse_by_chance: What frames of this size would give if the pattern only grew.
        collapse_from: The time of the first frame that is compared.
    """

    times: Array
    wavenumbers: Array
    power: Array
    variance: Array
    domain_size: Array
    dimension: int
    collapse: float | None = None
    collapse_by_chance: float | None = None
    collapse_from: float | None = None

    def scaled(self) -> tuple[Array, Array]:
        """Return k L and S / (variance Lᵈ), each as [frame, shell]."""
        sizes = self.domain_size[:, None]
        return self.wavenumbers * sizes, self.power / self.variance[:, None] / sizes**self.dimension


@dataclass(frozen=True)
class CahnPlot:
    """The early stage, in which each wave grows at the rate R = −b f′ k² − γb k⁴.

    Attributes:
        time_range: The first and last time of that stage.
        mean: The mean of φ, at which b and f′ are taken.
        squared_wavenumbers: [shell]: k².
        rates: [shell]: R, the growth rate of a wave's amplitude.
        rate_errors: [shell]: its standard error.
        gamma_mobility: γb, in length⁴ / time.
        interdiffusion: b f′, in length² / time. It is negative inside the spinodal.
    """

    time_range: tuple[float, float]
    mean: float
    squared_wavenumbers: Array
    rates: Array
    rate_errors: Array
    gamma_mobility: Quantity
    interdiffusion: Quantity

    def fitted(self, squared_wavenumbers: Array) -> Array:
        """Return the rates that the two numbers give."""
        slope = self.interdiffusion.value + self.gamma_mobility.value * squared_wavenumbers
        return -slope * squared_wavenumbers


@dataclass(frozen=True)
class Kinetics:
    """How the pattern of a run grows. None is what its frames do not show.

    Attributes:
        times: Those of all frames that were used.
        domain_size: For each, L = 2π ΣS / Σ|k|S over all modes k ≠ 0, where S is the power without
            the noise and the uneven light. It is NaN where no pattern stands out from the noise.
        growth_exponent: n in L ∝ tⁿ, over `growth_range`.
        growth_range: The first and the last time from which n is taken.
        growth_line: For each time, the L of that power law; NaN outside `growth_range`.
        linear_stage: Cahn's plot, if the run starts with waves that grow independently.
        notes: What limits these numbers, and why one is missing, in sentences.
        name: That of the run.
        droplets: Their sizes and tracks, if one phase ends as droplets in a plane or a volume.
    """

    times: Array
    domain_size: Array
    growth_exponent: Quantity | None = None
    growth_range: tuple[float, float] | None = None
    growth_line: Array | None = None
    structure_factor: StructureFactor | None = None
    linear_stage: CahnPlot | None = None
    notes: tuple[str, ...] = ()
    name: str = "series"
    units: Units = NO_UNITS
    droplets: Droplets | None = None
