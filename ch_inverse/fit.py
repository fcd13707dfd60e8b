"""An identified model, which can be simulated, drawn, saved and loaded."""

import warnings
from collections.abc import Callable, Sequence
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
from scipy import fft

from .errors import FailedFitWarning, InputError
from .files.atomic import replacing
from .functions.laws import LawLike, TableLaw
from .grid import STORED_ROUNDING, Array, Axis
from .model import Model
from .observation.alignment import filled
from .observation.camera import Camera
from .observation.light import across
from .observation.repairs import Repairs
from .parallel import Comm, run_once
from .physics.equation import Equation
from .report.csv_table import droplets_text
from .report.fitted_terms import added_terms, constant_values, term_numbers, terms_of
from .report.folder import save_fit
from .report.result_json import read_fit
from .report.words import MORE_TIME, result_in_words, why_unconfirmed
from .results import MOBILITY_FLOOR, NEGATIVE_SHARE, FitData, Kinetics
from .results.sharp_limit import limit_table
from .spaces.dependence import uses_mu

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIELD_SLACK = 4  # In pixels. The fit cut its field before the last change of the shifts.
NOISE_SHARE = 0.3  # This share of a blurred frame's waves, the shortest, holds little but noise.
CLEAR_POWER = 2  # Over the noise's. To sharpen a weaker wave would add more noise than signal.


class Correctable(Protocol):
    """What a fit needs of a `Series`."""

    axes: tuple[Axis, ...]
    times: Array

    def repaired(self, repairs: Repairs) -> Self: ...

    def corrected(self, camera: Camera) -> Self: ...

    def mapped_with_times(self, change: Callable[[Array, float], Array]) -> Self: ...


class MeasuredKinetics(Kinetics):
    """What `kinetics` returns: the fields of `Kinetics`, which can be drawn."""

    def plot(self) -> "Figure":
        """Return a Matplotlib figure of the domain size, the spectra and any droplets."""
        from .report.figures.growth import kinetics_panels
        from .report.figures.interfaces import droplet_panels
        from .report.figures.overview import panels_figure

        if not (panels := kinetics_panels([self]) | droplet_panels([self])):
            raise InputError("These kinetics have nothing to draw. Their notes tell why.")
        return panels_figure(panels, shown=True)

    def save_droplets(self, path: str | Path, comm: Comm | None = None) -> None:
        """Write a CSV table with a row for each droplet and frame, like a fit's `droplets.csv`."""
        if not self.droplets:
            raise InputError("The last frame shows no droplets, so there is no table to write.")

        def write() -> None:
            with replacing(path) as temporary:
                temporary.write_text(droplets_text([self]), "utf-8")

        run_once(write, comm)


class Fit(FitData):
    """An identified model, with the attributes of `FitData`."""

    def __repr__(self) -> str:
        kind = "Failed fit" if self.failed else "Fit"
        if self.unconfirmed and not self.double_well:
            kind = "Unfinished fit" if self.provisional else "Unchecked fit"
        elif self.step > 1:
            return f"<Fit of {result_in_words(self, self.step)}>"
        return f"<{kind} by {self.method!r} on {self.s[0]:.4g} ≤ s ≤ {self.s[-1]:.4g}>"

    def _repr_html_(self) -> str:
        from .report.notebook import fit_html  # Matplotlib is slow to import.

        return fit_html(self.vouched())

    def plot(self, part: str | None = None) -> "Figure":
        """Return a Matplotlib figure of the "model", "interfaces", "kinetics" or "camera".

        By default it is the first of these that the data gave.
        """
        from .report.figures.overview import fit_figure

        return fit_figure(self.vouched(), part, shown=True)

    def corrected[S: Correctable](self, series: S, run: int = 0, sharpen: bool = False) -> S:
        """Return the fitted frames as φ: mended, aligned, evenly lit and cut to a common field.

        Args:
            series: The run as it was given to `identify`.
            run: Its index among the runs.
            sharpen: Also undo the blur, in the waves that stand out from the noise.
        """
        camera, (offset, slope) = self._camera_of(series, run), self.camera.grey_scale
        for repairs in self.camera.repairs[run : run + 1]:  # An older result records none.
            if repairs.reorders or repairs.changes_pixels:
                series = series.repaired(repairs)
        steady, blur = series.corrected(camera), camera.blur if sharpen else None

        def as_phi(frame: Array, time: float) -> Array:
            if blur:
                whole, own = filled(frame), blur.at(int(camera.times.searchsorted(time)))
                sharp = own.sharpened(whole, steady.axes, _clear_band(whole, steady.axes))
                frame = np.where(np.isnan(frame), np.nan, sharp)
            return offset + slope * (camera.emission.undone(frame) if camera.emission else frame)

        changes = blur or camera.emission or (offset, slope) != (0, 1)
        return steady.mapped_with_times(as_phi) if changes else steady

    def _camera_of(self, series: Correctable, run: int) -> Camera:
        cameras, cure = self.camera.runs, "Give the series that was fitted, loaded in the same way."
        if not hasattr(series, "corrected"):
            raise InputError(f"corrected takes one Series, not a {type(series).__name__}. {cure}")
        if not cameras:
            raise InputError("This fit holds no camera to correct by. Identify the series again.")
        if not isinstance(run, int | np.integer) or not 0 <= run < len(cameras):
            raise InputError(f"run must be an index from 0 to {len(cameras) - 1}, not {run!r}.")
        camera = cameras[run]
        cure += " Or choose another run." * (len(cameras) > 1)
        if not np.isin(series.times, camera.times).any():
            raise InputError(
                f"The series has no frame at a time that was fitted, from {camera.times[0]:g} to "
                f"{camera.times[-1]:g}. {cure}"
            )
        slack = FIELD_SLACK if camera.moves or self.failed else 0
        if not _same_grid(camera, series.axes, self.settings, slack):
            shape = " × ".join(str(axis.size) for axis in series.axes)
            length = " × ".join(f"{axis.length:g}" for axis in series.axes)
            raise InputError(f"No frames of {shape} samples over {length} were fitted. {cure}")
        return camera

    @property
    def model(self) -> Model:
        """The model to simulate with. Beyond the table, the curves keep their end values.

        A `FailedFitWarning` comes with the curves of a fit that failed, did not finish, was not
        checked or is at step 3. But if the method "sharp" has found a mechanism, the
        model is a double well with the same sharp-interface limit.
        """
        if self.method == "sharp" and self.sharp_interface and self.sharp_interface.mechanism:
            return Model(**limit_table(self.sharp_interface))
        if well := self.double_well:
            if self.provisional:
                self._warn_unconfirmed()
            return self._model_with(well.mobility, well.potential)
        mobility = self.mobility.value
        if self.unconfirmed and self.provisional and not (mobility > 0).any():
            raise InputError(f"The fit did not finish, and has no model to simulate. {MORE_TIME}")
        if np.isnan(mobility).all():
            raise InputError(
                "The data gave no model, so there is none to simulate. The fit's verdict tells why."
            )
        negative = ~(mobility >= 0)
        too_much = self.failed and negative.mean() >= NEGATIVE_SHARE
        if too_much or negative[self.identified].any() or mobility.max() <= 0:
            raise InputError(
                "The fitted mobility is negative, so the model cannot be simulated. "
                "Identify again with the method 'auto', which keeps it positive."
            )
        if self.unconfirmed:
            self._warn_unconfirmed()
        elif self.failed or self.step == 3:
            fault = "failed" if self.failed else "identified nothing"
            warnings.warn(
                f"This model comes from a fit that {fault}, so its simulations say nothing about "
                "the material. The fit's verdict tells why.",
                FailedFitWarning,
                stacklevel=2,
            )
        floor = np.where(mobility < 0, MOBILITY_FLOOR * mobility.max(), mobility)
        middle = (self.s[0] + self.s[-1]) / 2
        feels_tilt = uses_mu(Equation(tuple(terms_of(self))))
        tilt = float(self.potential.law.derivative()(middle)) if feels_tilt else 0.0
        potential = self.potential_curvature.law.integral(middle, tilt).integral(middle)
        return self._model_with(TableLaw.through(self.s, floor), potential)

    def _warn_unconfirmed(self) -> None:
        cure = MORE_TIME if self.provisional else "The fit's verdict tells why."
        warnings.warn(
            f"This model comes from a fit that {why_unconfirmed(self)}, so it is the best so far, "
            f"and is unconfirmed. {cure}",
            FailedFitWarning,
            stacklevel=3,
        )

    def _model_with(self, mobility: LawLike, potential: LawLike) -> Model:
        def known[T](name: str, value: T | None, numbers: float | Array = 0) -> T:
            if value is None or not np.isfinite(numbers).all():
                raise InputError(
                    f"The {name.replace('_', ' ')} was not determined, so the model cannot be "
                    "simulated. The fit's verdict tells why."
                )
            return value

        keywords: dict[str, Any] = {}
        numbers = {"thermal_energy": self.thermal_energy.value} if self.thermal_energy else {}
        for name, number in (numbers | term_numbers(self)).items():
            keywords[name] = known(name, number, number)
        for name, curve in self.term_curves.items():
            keywords[name] = known(name, curve, curve.value).law
        for term in added_terms(self):
            constants = constant_values(self, [one.name for one in term.parameters])
            keywords[term.keyword] = term.bound(known(term.name, constants))
        return Model(self.gamma, mobility, potential, **keywords)

    def save(self, folder: str | Path, comm: Comm | None = None) -> None:
        """Write `result.json`, the table, the figures and `report.html` into `folder`."""
        save_fit(self, folder, comm)


def _same_grid(camera: Camera, axes: Sequence[Axis], record: dict[str, Any], slack: int) -> bool:
    """Whether `camera` turns frames on `axes` into some that the fit has on `record`."""
    if camera.shifts is not None and camera.shifts.shape[1] != len(axes):
        return False
    if camera.pattern and camera.pattern.field.shape != tuple(axis.size for axis in axes):
        return False
    if camera.warp and len(axes) != 2:
        return False
    if not record.get("shape") or not record.get("length"):
        return True
    sizes = np.array([part.stop - part.start for part in camera.common_field(axes)])
    spacings = np.array([axis.spacing for axis in axes])
    return any(
        len(shape) == len(axes)
        and (abs(sizes - shape) <= slack).all()
        and any(
            np.allclose(np.array(length) / np.subtract(shape, ends), spacings, STORED_ROUNDING, 0)
            for ends in (0, [axis.on_walls for axis in axes])
        )
        for shape, length in zip(record["shape"], record["length"], strict=True)
    )


def _clear_band(frame: Array, axes: Sequence[Axis]) -> float:
    """Return the wave number up to which the frame has most power beyond `CLEAR_POWER`."""
    step = 2 * np.pi / min(axis.length for axis in axes)
    squares = [(np.pi * np.arange(axis.size) / axis.length) ** 2 for axis in axes]
    shells = (np.sqrt(reduce(np.add.outer, squares)) / step).astype(int).ravel()
    taper = reduce(np.multiply.outer, [1 + np.cos(np.pi * across(n)) for n in frame.shape])
    power = fft.dctn(taper * (frame - frame.mean())).ravel() ** 2  # Bare edges leak power.
    noise = power[shells >= np.quantile(shells, 1 - NOISE_SHARE)].mean()
    excess = np.bincount(shells, power - CLEAR_POWER * noise)
    return float(step * np.r_[0, np.cumsum(excess)].argmax())


def load_fit(path: str | Path) -> Fit:
    """Return the fit saved in a folder, or in its `result.json`."""
    return Fit(**vars(read_fit(path)))
