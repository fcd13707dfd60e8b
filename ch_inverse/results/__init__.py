"""What an identification returns. Everything here is plain data, in the user's units."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..grid import NO_UNITS, Array, Mask, Units
from ..physics.registry import optional_curves
from .cameras import CameraRecord as CameraRecord
from .coarsening import CahnPlot as CahnPlot
from .coarsening import Kinetics as Kinetics
from .coarsening import StructureFactor as StructureFactor
from .decisions import Decision as Decision
from .double_wells import DoubleWell as DoubleWell
from .droplets import Droplets as Droplets
from .droplets import DropletTable as DropletTable
from .droplets import OutlinedFrame as OutlinedFrame
from .quantities import QUANTILES_95 as QUANTILES_95
from .quantities import Z_95 as Z_95
from .quantities import Curve as Curve
from .quantities import Quantity as Quantity
from .replays import Replay as Replay
from .residuals import Residuals as Residuals
from .schemes import SchemeRecord as SchemeRecord
from .sharp_interfaces import SharpInterface as SharpInterface

MOBILITY_FLOOR = 1e-3  # Relative to its size, what stands in for a b too low to simulate.
NEGATIVE_SHARE = 0.1  # b may be negative on less of its range than this, as at its very ends.


@dataclass(frozen=True)
class Regularization:
    """The weight α, the `rule` that chose it ("given", "L-curve", "evidence"), and a sweep."""

    alpha: float
    rule: str
    alphas: Array
    misfit_norms: Array
    penalty_norms: Array


@dataclass(frozen=True)
class Observability:
    """Which values `s` of φ the frames at `times` say something about.

    Attributes:
        attained: [time, s]: s lies in R_t, the range of the frame.
        driven: [time, s]: s lies in R̃_t, so ∇μ does not vanish on the level set φ = s.
        independence: [s]: 0 if the pairs (A_b, A_c) of all times are parallel, up to 1.
        histogram: [s]: the share of all samples that lies nearest to each s.
    """

    s: Array
    times: Array
    attained: Mask
    driven: Mask
    independence: Array
    histogram: Array


@dataclass(frozen=True)
class Forecast:
    """A frame beside the fitted model's simulation of it from the frame at `start_time`.

    `data` and `simulated` are a line, a plane or the three middle planes of a volume, of extent
    `length`, thinned for display. They are NaN where they were not compared. In a fit with a
    `thermal_energy`, `simulated` is the mean of an ensemble of noisy simulations.
    """

    start_time: float
    time: float
    length: tuple[float, ...]
    data: Array
    simulated: Array


@dataclass(frozen=True)
class Verdict:
    """How well the fitted model predicts frames.

    Attributes:
        grade: "good", "fair", "poor" for a fit that failed, or "unchecked".
        summary: The finding in plain words.
        noise: The standard deviation of the data's noise.
        misfit: The root mean square of simulation minus data.
        change: The same for the frame that the simulation started from: the misfit of no model.
        held_out: Whether the compared frames were kept out of the fit.
        advice: What to try, if the grade is not good.
        replays: The runs beside simulations of them, over time.
        causes: Why the model misfits, likeliest first, in single words. Empty for a good fit.
        lack_of_fit: The relative bias of b and f′ that the residuals imply. The bands include it.
    """

    grade: str
    summary: str
    noise: float
    misfit: float | None = None
    change: float | None = None
    held_out: bool = False
    forecasts: tuple[Forecast, ...] = ()
    advice: str = ""
    replays: tuple[Replay, ...] = ()
    causes: tuple[str, ...] = ()
    lack_of_fit: float = 0.0

    @property
    def residuals(self) -> Residuals | None:
        """Where the residual lies, in the first replay or else in the forecasts of one shape."""
        replay = self.replays[0] if self.replays else None
        if not replay and self.forecasts:
            last = self.forecasts[-1]
            alike = [x for x in self.forecasts if x.data.shape == last.data.shape]
            fields = ((x.time, x.start_time, x.data, x.simulated - x.data) for x in alike)
            times, starts, data, difference = map(np.array, zip(*fields, strict=True))
            replay = Replay(0, times, starts, last.length, data, difference)
        return Residuals(replay) if replay and np.isfinite(replay.difference).any() else None


@dataclass(frozen=True)
class FitData:
    """The fields of a `Fit`, and all that the report sees of it. All curves share the table `s`.

    Attributes:
        gamma_known: False if γ = 1 was assumed; b then stands for γb, and f′ for f′/γ. It is true
            wherever there is an `identified_gamma`.
        potential: F, whose free linear part is fixed as `gauge` states.
        interdiffusion: c = b f′.
        identified: For each s, whether the data determine the unknown functions there.
        given: The formulas that the user gave, by the keyword of `identify`.
        constants: The fitted free constants of those formulas, and the numbers of other terms.
        properties: Spinodal and binodal points, interface energy and width, where they exist.
        settings: A record of what was chosen or given, as JSON values. No code acts on it.
        equilibrium: The frames were at rest, so that they said nothing about b.
        units: The names of the data's units of length and time.
        camera: What stood between φ and the frames.
        step: What the data gave. 1: b and f′ as curves, where `identified`. 2: only the few
            numbers of `double_well`. 3: only the `kinetics`. At steps 2 and 3 nothing is
            `identified`, and there are no `properties`. If no fit could be made at all, `method`
            is "none", the verdict is "poor" and says why, and the curves are NaN. Step 3 of an
            `unconfirmed` fit says only that nothing is identified, and nothing about the data.
        kinetics: One for each run that was given, at every step.
        double_well: The model of step 2, and None at any other.
        next_recording: What to change in the next recording, in sentences, the weightiest first.
        reaction: r in ∂ₜφ = div(b ∇μ) + r(φ), or None if there is none.
        thermal_energy: kT in the units of F × volume, or None if φ does not fluctuate. Unless
            `gamma_known` it stands for kT/γ. It has no error if it was given to identify γ.
        identified_gamma: γ with its error, if the fluctuations gave it. That error is in all bands.
        cell_size: The cell along each axis to which F belongs, if φ fluctuates. Coarser cells
            average over more of the fluctuations, and have another F.
        scheme: The solver that made the data, or None if none shows.
        provisional: The fit had not ended, or was stopped by its time limit.
        other_curves: The curves of registered terms that have no field of their own, by name.
        decisions: Each choice that the fit made, in order, with its evidence.
        sharp_interface: The law by which thin interfaces move, or None if none was looked for. If
            `method` is "sharp", no curves were fitted, and the verdict is on this law.
    """

    gamma: float
    gamma_known: bool
    method: str
    mobility: Curve
    potential_curvature: Curve
    potential: Curve
    interdiffusion: Curve
    gauge: str
    identified: Mask
    warnings: tuple[str, ...] = ()
    given: dict[str, str] = field(default_factory=dict)
    constants: dict[str, Quantity] = field(default_factory=dict)
    properties: dict[str, Quantity] = field(default_factory=dict)
    regularization: Regularization | None = None
    observability: Observability | None = None
    verdict: Verdict | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    equilibrium: bool = False
    units: Units = NO_UNITS
    camera: CameraRecord = field(default_factory=CameraRecord)
    step: int = 1
    kinetics: tuple[Kinetics, ...] = ()
    double_well: DoubleWell | None = None
    next_recording: tuple[str, ...] = ()
    reaction: Curve | None = None
    thermal_energy: Quantity | None = None
    identified_gamma: Quantity | None = None
    cell_size: tuple[float, ...] | None = None
    scheme: SchemeRecord | None = None
    provisional: bool = False
    other_curves: dict[str, Curve] = field(default_factory=dict)
    decisions: tuple[Decision, ...] = ()
    sharp_interface: SharpInterface | None = None

    def __post_init__(self) -> None:
        if self.identified_gamma:
            object.__setattr__(self, "gamma_known", True)

    @property
    def failed(self) -> bool:
        """Whether the verdict is "poor", so that the curves and their bands tell nothing."""
        return self.verdict is not None and self.verdict.grade == "poor"

    @property
    def unconfirmed(self) -> bool:
        """Whether the curves are only the best so far: the fit is provisional or "unchecked"."""
        unchecked = self.verdict is not None and self.verdict.grade == "unchecked"
        return not self.failed and (self.provisional or unchecked)

    @property
    def term_curves(self) -> dict[str, Curve]:
        """The curves of the optional terms that the fit has, by name."""
        curves = {x: getattr(self, x, None) or self.other_curves.get(x) for x in optional_curves()}
        return {name: curve for name, curve in curves.items() if curve}

    def with_term_curves(self, curves: dict[str, Curve]) -> Self:
        """Return the fit with just these curves of optional terms."""
        own: dict[str, Any] = {x: curves.get(x) for x in optional_curves() if hasattr(self, x)}
        others = {name: curve for name, curve in curves.items() if name not in own}
        return replace(self, other_curves=others, **own)

    def curve(self, name: str) -> Curve:
        """Return a curve by its key in `result.json`."""
        return self.other_curves[name] if name in self.other_curves else getattr(self, name)

    def vouched(self) -> Self:
        """Return the fit, without marks, properties or errors if it failed or is unconfirmed."""
        return self.unclaimed() if self.failed or self.unconfirmed else self

    def unclaimed(self) -> Self:
        bare = {name: Quantity(constant.value) for name, constant in self.constants.items()}
        return replace(
            self,
            identified=np.zeros(len(self.s), bool),
            properties={},
            constants=bare,
            thermal_energy=self.thermal_energy and Quantity(self.thermal_energy.value),
            identified_gamma=self.identified_gamma and Quantity(self.identified_gamma.value),
        )

    @property
    def s(self) -> Array:
        return self.mobility.s


def intervals(s: Array, marked: Mask) -> list[tuple[float, float]]:
    """Return the first and last s of each marked stretch."""
    edges = np.flatnonzero(np.diff(np.r_[False, marked, False])).reshape(-1, 2)
    return [(float(s[start]), float(s[stop - 1])) for start, stop in edges]
