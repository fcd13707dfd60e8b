"""What the user knows of the material and asks of the fit."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..errors import InputError, unknown_choice
from ..functions.laws import FormulaLaw, Law, constants_of
from ..parallel import Comm
from ..progress import Progress, silent
from ..series import Series
from .clock import Timekeeper


@dataclass(frozen=True)
class FitOptions:
    """The keywords of `identify`. Unless `gamma_known`, γ is 1.

    `camera` allows its terms, and `may_react` a free curve r where no `reaction` is given. The weak
    form takes only as many frames as hold `weak_samples`.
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
    assembly: str = "auto"
    petsc_options: dict[str, Any] = field(default_factory=dict)
    progress: Progress = silent
    reaction: Law | None = None
    may_react: bool = True
    thermal_energy: float | None = None
    clock: Timekeeper = field(default_factory=Timekeeper)
    weak_samples: float = math.inf

    @cached_property
    def slope(self) -> Law | None:
        """f, if F is given."""
        return self.potential and self.potential.derivative()

    @cached_property
    def curvature(self) -> Law | None:
        """f′, if F is given."""
        return self.slope and self.slope.derivative()

    def indices(self, run: Series) -> list[int]:
        """Return the frames of `run` that lie in the time range."""
        return run.indices_between(*self.time_range) if self.time_range else list(range(len(run)))

    def check_formulas(self) -> None:
        """Refuse given functions that leave nothing to fit, or constants that no data can tell."""
        mobility, potential, reaction = self.mobility, self.potential, self.reaction
        names = constants_of(mobility, potential, reaction)
        if mobility and potential and not names:
            raise InputError(
                "Both the mobility and the potential are given, so nothing is left to identify. "
                "Leave one out, or put a free constant in its formula."
            )
        for law in (mobility, potential, reaction):
            if isinstance(law, FormulaLaw) and not law.varies:
                for name in sorted({*law.constants} & {"x", "phi", "φ", "c", "u"}):
                    raise InputError(
                        f"The formula {law} has no s in it, so {name} would be a constant. Write s "
                        "for the value of φ, or give the constant another name."
                    )
        if idle := sorted({*names} - {*constants_of(mobility, self.curvature, reaction)}):
            raise InputError(
                f"{', '.join(idle)} only adds a linear function to the potential, which has "
                "no effect on φ. Remove it from the formula."
            )
        for name, value in self.guesses.items():
            if name not in names:
                raise unknown_choice("constant to guess", name, names or ["(none)"])
            if not isinstance(value, int | float) or not abs(value) < math.inf:
                raise InputError(f"The guess for {name} must be a finite number, not {value!r}.")
