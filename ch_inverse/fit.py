"""An identified model, which can be simulated, saved and loaded."""

from pathlib import Path

import numpy as np

from .errors import InputError
from .functions.laws import TableLaw
from .model import Model
from .parallel import Comm
from .report.folder import save_fit
from .report.result_json import read_fit
from .results import MOBILITY_FLOOR, FitData


class Fit(FitData):
    """An identified model, with the attributes of `FitData`."""

    def __repr__(self) -> str:
        return f"<Fit by {self.method!r} on {self.s[0]:.4g} ≤ s ≤ {self.s[-1]:.4g}>"

    @property
    def model(self) -> Model:
        """The model to simulate with. Beyond the table, b and f′ keep their end values."""
        mobility = self.mobility.value
        if not (mobility[self.identified] >= 0).all() or mobility.max() <= 0:
            raise InputError(
                "The fitted mobility is negative, so the model cannot be simulated. "
                "Identify again with the method 'auto', which keeps it positive."
            )
        floor = np.where(mobility < 0, MOBILITY_FLOOR * mobility.max(), mobility)
        middle = (self.s[0] + self.s[-1]) / 2
        potential = self.potential_curvature.law.integral(middle).integral(middle)
        return Model(self.gamma, TableLaw.through(self.s, floor), potential)

    def save(self, folder: str | Path, comm: Comm | None = None) -> None:
        """Write `result.json`, the table, the figures and `report.html` into `folder`."""
        save_fit(self, folder, comm)


def load_fit(path: str | Path) -> Fit:
    """Return the fit saved in a folder, or in its `result.json`."""
    return Fit(**vars(read_fit(path)))
