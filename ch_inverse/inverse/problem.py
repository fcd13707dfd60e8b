"""What goes into an identification method, and what comes out of it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..functions.laws import Law
from ..grid import Array
from ..parallel import Comm
from ..progress import Progress, silent
from ..results import Quantity, Regularization
from ..series import Series


@dataclass(frozen=True)
class Problem:
    """Runs of one material, and what is known of its model.

    Attributes:
        runs: The whole series; `time_range` says which of their frames to use.
        mobility: b if it is known, or a formula with free constants.
        potential: F, likewise.
        guesses: Starting values for those constants.
        equilibrium: The frames are equilibria: identify f′ alone, without b.
        assembly: "auto", "ufl" or "voxel": how the weak form is evaluated.
    """

    runs: tuple[Series, ...]
    gamma: float
    comm: Comm
    mobility: Law | None = None
    potential: Law | None = None
    guesses: dict[str, float] = field(default_factory=dict)
    alpha: float | None = None
    time_range: tuple[float, float] | None = None
    equilibrium: bool = False
    assembly: str = "auto"
    petsc_options: dict[str, Any] = field(default_factory=dict)
    progress: Progress = silent

    def indices(self, run: Series) -> list[int]:
        """Return the frames of `run` that lie in the time range."""
        return run.indices_between(*self.time_range) if self.time_range else list(range(len(run)))


@dataclass(frozen=True)
class Estimate:
    """b and f′ at the rising values `s`, the same on every rank.

    Attributes:
        draws: [draw, 2, s]: samples of (b, f′) that express their uncertainty, bias included.
        supported: For each s, whether the method had data to go on.
    """

    method: str
    s: Array
    mobility: Array
    potential_curvature: Array
    supported: NDArray[np.bool_]
    draws: Array | None = None
    constants: dict[str, Quantity] = field(default_factory=dict)
    regularization: Regularization | None = None
    warnings: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
