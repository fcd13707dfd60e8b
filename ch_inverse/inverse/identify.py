"""`identify`: from series to a fit."""

import math
import time
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InputError, listed, unknown_choice
from ..fem.petsc import GivenOptions
from ..fem.runtime import require_petsc
from ..fit import Fit
from ..functions.laws import LawLike, as_law, constants_of
from ..grid import Units
from ..model import positive
from ..parallel import Comm, world
from ..progress import Progress, silent
from ..series import Series
from .fit_options import FitOptions
from .further_terms import FurtherTerms
from .observers.deadline import Deadline
from .observers.supervisor import supervised_fit
from .policy import Policy

METHODS = ("auto", "paper", "weak", "refined", "sharp")
ASSEMBLIES = ("auto", "ufl", "voxel")
CAMERAS = ("auto", "none")
RESPONSES = {"auto": None, "linear": 1.0}
MAX_POWER = 5  # No camera's gamma is larger than this, or smaller than its inverse.
MAX_PHASES_ERROR = 0.15  # As a share of the gap between the phases. Draws must not close that gap.


def identify(
    series: Series | Sequence[Series],
    *,
    gamma: float | None = None,
    mobility: LawLike | None = None,
    potential: LawLike | None = None,
    guesses: Mapping[str, float] | None = None,
    method: str = "auto",
    alpha: float | None = None,
    time_range: tuple[float, float] | None = None,
    equilibrium: bool = False,
    phases: tuple[float, float] | None = None,
    phases_error: float | None = None,
    blur: float | None = None,
    response: str | float = "auto",
    camera: str = "auto",
    reaction: LawLike | None = "auto",
    thermal_energy: float | None = None,
    interface_energy: float | None = None,
    add_potential: str | None = None,
    add_rate: str | None = None,
    assembly: str = "auto",
    petsc_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    provisional: Callable[[Fit], None] | None = None,
    log: Callable[[str], None] | None = None,
    progress: Progress = silent,
    comm: Comm | None = None,
    policy: Policy | None = None,
    **others: LawLike | None,
) -> Fit:
    """Find b and F in ∂ₜφ = div(b(φ) ∇μ), μ = −γ Δφ + F′(φ). Collective under MPI.

    Args:
        series: One run, or several runs of one material, in the same units.
        gamma: γ. Unless it is given or identified, it is 1, and the results stand for γb and f′/γ.
        mobility: b(s), if it is known. Names in a formula other than s are constants to fit.
        potential: F(s), likewise.
        guesses: Starting values for those constants.
        method: "auto", "paper", "weak" or "refined"; or "sharp" for only the law by which thin
            interfaces move.
        alpha: The weight of the regularization; by default the data choose it.
        time_range: Use only the frames from the first of these times to the second.
        equilibrium: The frames are equilibria: identify f′ alone.
        phases: φ in the two coexisting phases, darker first. The grey scale is set so that the
            fitted binodal is there.
        phases_error: The standard error of each of those two values. The bands then include it.
        blur: The standard deviation of the optics' blur, as a length, if it is known. 0 for none.
        response: "auto" finds a nonlinear grey scale, and "linear" allows none. A number is the
            camera's gamma: the power of the light that the grey values are.
        camera: "auto" finds the faults of a microscope; "none" takes the frames as φ plus noise.
        reaction: r(s) in ∂ₜφ = div(b ∇μ) + r(φ). "auto" finds one if the data need it, and "none"
            allows none. A formula may hold constants to fit.
        thermal_energy: kT, in the units of F × volume. With it and without `gamma`, the thermal
            fluctuations of φ give γ.
        interface_energy: σ, which turns the coefficients of thin interfaces into b and η.
        add_potential: A term of your own in μ. The formula may use s, x, y and z, and the operators
            dx(), dy(), dz() and lap(). Other names in it are constants to fit.
        add_rate: A term of your own in ∂ₜφ, likewise. It may use mu as well.
        assembly: How the weak form is evaluated: "auto", "ufl" or "voxel".
        petsc_options: Options for the Krylov solvers.
        time_limit: Return within about so many seconds. A fit that this cuts short claims nothing.
        provisional: Called on all ranks with the best result so far, before each long stage.
        log: Called with a sentence on how long the fit should take, once known and as plans change.
        progress: Called with a task's name, the work done and the work in all.
        comm: The communicator; by default, all ranks.
        policy: For developers: other thresholds and budgets than those of `inverse/policy.py`.
        others: The parameters of any other registered term: "auto" to fit one, or its value.
    """
    started = time.monotonic()
    runs: list[Any] = list(series) if isinstance(series, list | tuple) else [series]
    if not runs or not all(isinstance(run, Series) for run in runs):
        raise InputError("identify takes a Series or a list of them. Make one with load or Series.")
    if method not in METHODS:
        raise unknown_choice("method", method, METHODS)
    if assembly not in ASSEMBLIES:
        raise unknown_choice("assembly", assembly, ASSEMBLIES)
    if time_range is not None and not (len(time_range) == 2 and time_range[0] <= time_range[1]):
        raise InputError(f"The time range must be a start and a later end, not {time_range}.")
    if camera not in CAMERAS:
        raise unknown_choice("camera", camera, CAMERAS)
    blur = None if blur is None else _checked_blur(blur, camera, method, equilibrium)
    phases = None if phases is None else _checked_phases(phases)
    if phases_error is not None:
        phases_error = _checked_phases_error(phases_error, phases)
    power = _checked_response(response)
    asked = {"reaction": reaction, "add_potential": add_potential, "add_rate": add_rate, **others}
    known_b = None if mobility is None else as_law(mobility, "mobility", constants=True)
    known_f = None if potential is None else as_law(potential, "potential", constants=True)
    further = FurtherTerms.of(asked, constants_of(known_b, known_f))
    further = _checked_terms(further, runs, method, equilibrium, bool(phases))
    if thermal_energy is not None:
        thermal_energy = positive(thermal_energy, "--thermal-energy")
    if interface_energy is not None:
        interface_energy = positive(interface_energy, "--interface-energy")
    if method == "sharp" and (known_b or known_f or further.terms or equilibrium or thermal_energy):
        raise InputError(
            "--method sharp fits no curves, so it cannot use formulas, --equilibrium or "
            "--thermal-energy. Leave those out, or the method."
        )
    limit = math.inf if time_limit is None else positive(time_limit, "--time-limit")
    units, assumed = _shared_units(runs)
    require_petsc()
    given, comm = GivenOptions(petsc_options), comm or world()
    options = FitOptions(
        gamma=1.0 if gamma is None else positive(gamma, "gamma"),
        comm=comm,
        gamma_known=gamma is not None,
        mobility=known_b,
        potential=known_f,
        guesses=dict(guesses or {}),
        alpha=None if alpha is None else positive(alpha, "alpha"),
        time_range=time_range,
        equilibrium=equilibrium,
        camera=camera == "auto",
        blur=blur,
        response=power,
        assembly=assembly,
        petsc_options=given,
        progress=progress,
        further=further,
        thermal_energy=thermal_energy,
        interface_energy=interface_energy,
        method=method,
        phases=phases,
        phases_error=phases_error or 0.0,
        units=units,
        policy=policy or Policy(),
    )
    options.check_formulas()
    # The matrices are small, and ranks do the parallel work. A search may overflow on its way, and
    # what counts is the verdict on where it ends.
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        fit = supervised_fit(runs, options, Deadline(comm, limit, started), provisional, log)
    return replace(fit, warnings=(*fit.warnings, *assumed, *given.warnings(options.comm)))


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _checked_blur(blur: float, camera: str, method: str, equilibrium: bool) -> float:
    if not _is_number(blur) or blur < 0:
        raise InputError(f"--blur takes a finite length, or 0 for none, not {blur!r}.")
    obstacles = {
        "--camera none takes the frames as φ plus noise": camera == "none",
        f"--method {method} takes the frames as sharp": method in ("paper", "weak"),
        "--equilibrium takes the frames as sharp": equilibrium,
    }
    for obstacle, applies in obstacles.items():
        if applies and blur:
            raise InputError(
                f"{obstacle}, so it cannot use --blur {blur:g}. Leave one of them out."
            )
    return float(blur)


def _checked_terms(
    further: FurtherTerms, runs: Sequence[Series], method: str, equilibrium: bool, phases: bool
) -> FurtherTerms:
    if further.terms and (equilibrium or method == "paper"):
        flag = "--equilibrium" if equilibrium else "--method paper"
        raise InputError(
            f"{flag} has no {further.terms[0].name}, so it cannot use {further.flag}. "
            "Leave one out."
        )
    if further.need_a_guess and phases:
        raise InputError(
            f"{further.flag} needs the frames as values of φ before the fit, and --phases finds "
            "the grey scale only after it. Give the scale with --grey-range and --phi-range."
        )
    for run in runs:
        further.rows.equation.check_axes(len(run.axes))
    return further


def _checked_phases(phases: Any) -> tuple[float, float]:
    values = list(phases) if np.iterable(phases) else []
    if len(values) != 2 or not all(map(_is_number, values)) or values[0] == values[1]:
        raise InputError(
            "--phases takes two different, finite values of φ, that of the darker phase first, "
            f"not {phases!r}."
        )
    return float(values[0]), float(values[1])


def _checked_phases_error(error: Any, phases: tuple[float, float] | None) -> float:
    if phases is None:
        raise InputError("--phases-error is the error of --phases. Give both, or leave it out.")
    most = MAX_PHASES_ERROR * abs(phases[1] - phases[0])
    if not _is_number(error) or not 0 <= error <= most:
        raise InputError(
            f"--phases-error takes a number from 0 to {most:.3g}, not {error!r}. With a larger "
            "error the phases set no scale, so leave both flags out."
        )
    return float(error)


def _checked_response(response: Any) -> float | None:
    """Return the power of the light that the grey values are, or None if it is not known."""
    if isinstance(response, str):
        if response in RESPONSES:
            return RESPONSES[response]
        with suppress(ValueError):
            response = float(response)
    if not _is_number(response) or not 1 / MAX_POWER <= response <= MAX_POWER:
        raise InputError(
            f"--response takes auto, linear or a power from {1 / MAX_POWER:g} to {MAX_POWER:g}, "
            f"such as 0.45 for ordinary video, not {response!r}."
        )
    return float(response)


def _shared_units(runs: Sequence[Series]) -> tuple[Units, list[str]]:
    """Return the units of all runs, and a warning for each that only some of them name."""
    shared, assumed = [], []
    for kind, names in zip(Units._fields, zip(*(x.units for x in runs), strict=True), strict=True):
        known = {unicodedata.normalize("NFKC", name): name for name in names if name}  # µ is μ.
        if len(known) > 1:
            raise InputError(
                f"The runs name different units of {kind}: {listed(list(known.values()))}. Load "
                "each with the same units=(LENGTH, TIME), or --units, which converts them."
            )
        shared.append(unit := next(iter(known.values()), None))
        bare = [run.name for run, name in zip(runs, names, strict=True) if not name]
        if unit and bare:
            assumed.append(
                f"The unit of {kind} of {listed(bare)} is not known, and was taken to be {unit}, "
                "as in the other runs."
            )
    return Units(*shared), assumed
