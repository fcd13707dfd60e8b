"""An identified model, which can be simulated, saved and loaded."""

import warnings
from pathlib import Path

import numpy as np

from .errors import InputError
from .functions.laws import TableLaw
from .model import Model
from .parallel import Comm
from .report.folder import save_fit
from .report.result_json import read_fit
from .results import MOBILITY_FLOOR, NEGATIVE_SHARE, FitData


class FailedFitWarning(UserWarning):
    """The model of a failed fit is being used."""


class Fit(FitData):
    """An identified model, with the attributes of `FitData`."""

    def __repr__(self) -> str:
        kind = "Failed fit" if self.failed else "Fit"
        return f"<{kind} by {self.method!r} on {self.s[0]:.4g} ≤ s ≤ {self.s[-1]:.4g}>"

    @property
    def model(self) -> Model:
        """The model to simulate with. Beyond the table, b and f′ keep their end values.

        That of a failed fit comes with a `FailedFitWarning`.
        """
        mobility = self.mobility.value
        negative = ~(mobility >= 0)
        too_much = self.failed and negative.mean() >= NEGATIVE_SHARE
        if too_much or negative[self.identified].any() or mobility.max() <= 0:
            raise InputError(
                "The fitted mobility is negative, so the model cannot be simulated. "
                "Identify again with the method 'auto', which keeps it positive."
            )
        if self.failed:
            warnings.warn(
                "This model comes from a fit that failed, so its simulations say nothing about "
                "the material. The fit's verdict tells why.",
                FailedFitWarning,
                stacklevel=2,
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
