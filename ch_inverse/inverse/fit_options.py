"""What the user knows of the material and asks of the fit."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ..errors import InputError, unknown_choice
from ..functions.laws import FormulaLaw, Law, constants_of
from ..grid import NO_UNITS, Units
from ..parallel import Comm
from ..physics.parameters import CurveParameter
from ..progress import Progress, silent
from ..series import Series
from ..spaces.dependence import uses_mu
from .further_terms import FurtherTerms
from .monitor import Monitor
from .policy import Policy


@dataclass(frozen=True)
class FitOptions:
    """The keywords of `identify`. Unless `gamma_known`, γ is 1.

    Attributes:
        camera: Whether the faults of a camera are looked for.
        response: The power of the light that the grey values are, if it is known.
        units: The units that all runs share.
        weak_samples: The weak form takes only as many frames as hold this many samples.
    """

    gamma: float
    comm: Comm
    gamma_known: bool = True
    mobility: Law | None = None
    potential: Law | None = None
    guesses: dict[str, float] = field(default_factory=dict)
    alpha: float | None = None
    time_range: tuple[float, float] | None = None
    equilibrium: bool = False
    camera: bool = True
    blur: float | None = None
    response: float | None = None
    assembly: str = "auto"
    petsc_options: dict[str, Any] = field(default_factory=dict)
    progress: Progress = silent
    further: FurtherTerms = field(default_factory=FurtherTerms.searching)
    thermal_energy: float | None = None
    interface_energy: float | None = None
    method: str = "auto"
    phases: tuple[float, float] | None = None
    phases_error: float = 0.0
    units: Units = NO_UNITS
    policy: Policy = field(default_factory=Policy)
    monitor: Monitor = field(default_factory=Monitor)
    weak_samples: float = math.inf

    @cached_property
    def slope(self) -> Law | None:
        """f, if F is given."""
        return self.potential and self.potential.derivative()

    @cached_property
    def curvature(self) -> Law | None:
        """f′, if F is given."""
        return self.slope and self.slope.derivative()

    def not_searching(self) -> "FitOptions":
        """Return the options of a fit that looks for no further term."""
        return replace(self, further=replace(self.further, candidates=()))

    def indices(self, run: Series) -> list[int]:
        """Return the frames of `run` that lie in the time range."""
        return run.indices_between(*self.time_range) if self.time_range else list(range(len(run)))

    def check_formulas(self) -> None:
        """Refuse given functions that leave nothing to fit, or constants that no data can tell."""
        mobility, potential, further = self.mobility, self.potential, self.further.given
        names = constants_of(mobility, potential, *further.values())
        if mobility and potential and not names and None not in self.further.laws.values():
            raise InputError(
                "Both the mobility and the potential are given, so nothing is left to identify. "
                "Leave one out, or put a free constant in its formula."
            )
        curves = [law for one, law in further.items() if isinstance(one, CurveParameter)]
        for law in (mobility, potential, *curves):
            if isinstance(law, FormulaLaw) and not law.varies:
                for name in sorted({*law.constants} & {"x", "phi", "φ", "c", "u"}):
                    raise InputError(
                        f"The formula {law} has no s in it, so {name} would be a constant. Write s "
                        "for the value of φ, or give the constant another name."
                    )
        felt = self.slope if uses_mu(self.further.rows.equation.further) else self.curvature
        if idle := sorted({*names} - {*constants_of(mobility, felt, *further.values())}):
            raise InputError(
                f"{', '.join(idle)} only adds a linear function to the potential, which has "
                "no effect on φ. Remove it from the formula."
            )
        derived = self.further.derived
        names = sorted({*names} - {*constants_of(*derived.values())} | {*derived})
        for name, value in self.guesses.items():
            if name not in names:
                raise unknown_choice("constant to guess", name, names or ["(none)"])
            if not isinstance(value, int | float) or not abs(value) < math.inf:
                raise InputError(f"The guess for {name} must be a finite number, not {value!r}.")
