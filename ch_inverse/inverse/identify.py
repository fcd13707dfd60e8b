"""`identify`: from series to a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from ..errors import InputError, unknown_choice
from ..fem.runtime import require_dolfinx
from ..fit import Fit
from ..functions.laws import FormulaLaw, Law, LawLike, as_law
from ..model import positive
from ..parallel import Comm, world
from ..progress import Progress, silent
from ..series import Series
from . import checks
from .conclusion import conclude
from .data.movie import Movie
from .methods import METHODS
from .problem import Problem
from .study import Study, has_constants, hold_out

ASSEMBLIES = ("auto", "ufl", "voxel")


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
    assembly: str = "auto",
    petsc_options: Mapping[str, Any] | None = None,
    progress: Progress = silent,
    comm: Comm | None = None,
) -> Fit:
    """Find b and F in ∂ₜφ = div(b(φ) ∇μ), μ = −γ Δφ + F′(φ). Collective under MPI.

    Args:
        series: One run, or several runs of one material.
        gamma: γ. Without it γ = 1, and the results stand for γb and f′/γ.
        mobility: b(s), if it is known. Names in a formula other than s are constants to fit.
        potential: F(s), likewise.
        guesses: Starting values for those constants.
        method: "auto", "paper", "weak" or "refined".
        alpha: The weight of the regularization; by default the data choose it.
        time_range: Use only the frames from the first of these times to the second.
        equilibrium: The frames are equilibria: identify f′ alone.
        assembly: How the weak form is evaluated: "auto", "ufl" or "voxel".
        petsc_options: Options for the Krylov solvers.
        progress: Called with a task's name, the work done and the work in all.
        comm: The communicator; by default, all ranks.
    """
    runs = (series,) if not isinstance(series, list | tuple) else tuple(series)
    if not runs or not all(isinstance(run, Series) for run in runs):
        raise InputError("identify takes a Series or a list of them. Make one with load or Series.")
    if method not in METHODS:
        raise unknown_choice("method", method, METHODS)
    if assembly not in ASSEMBLIES:
        raise unknown_choice("assembly", assembly, ASSEMBLIES)
    if time_range is not None and not (len(time_range) == 2 and time_range[0] <= time_range[1]):
        raise InputError(f"The time range must be a start and a later end, not {time_range}.")
    require_dolfinx()
    problem = Problem(
        runs,  # type: ignore[arg-type]
        1.0 if gamma is None else positive(gamma, "gamma"),
        comm or world(),
        None if mobility is None else as_law(mobility, "mobility", constants=True),
        None if potential is None else as_law(potential, "potential", constants=True),
        dict(guesses or {}),
        None if alpha is None else positive(alpha, "alpha"),
        time_range,
        equilibrium,
        assembly,
        dict(petsc_options or {}),
        progress,
    )
    _check_unknowns(problem)
    with threadpool_limits(1, "blas"):  # The matrices are small, and ranks do the parallel work.
        study, warnings = _study(problem, keep_frames=method == "paper")
        estimate = METHODS[method](study)
        estimate = replace(estimate, warnings=(*warnings, *estimate.warnings))
        return conclude(study, estimate, gamma_known=gamma is not None)


def _constants(law: Law | None) -> set[str]:
    return set(law.constants) if isinstance(law, FormulaLaw) else set()


def _check_unknowns(problem: Problem) -> None:
    mobility, potential = problem.mobility, problem.potential
    names = _constants(mobility) | _constants(potential)
    if mobility and potential and not names:
        raise InputError(
            "Both the mobility and the potential are given, so nothing is left to identify. "
            "Leave one out, or put a free constant in its formula."
        )
    for name in sorted(names & {"x", "phi", "φ", "c", "u"}):
        for law in (mobility, potential):
            if isinstance(law, FormulaLaw) and name in law.constants and not law.varies:
                raise InputError(
                    f"The formula {law} has no s in it, so {name} would be a constant. Write s for "
                    "the value of φ, or give the constant another name."
                )
    idle = (
        names - _constants(mobility) - _constants(potential and potential.derivative().derivative())
    )
    if idle:
        raise InputError(
            f"{', '.join(sorted(idle))} only adds a linear function to the potential, which has "
            "no effect on φ. Remove it from the formula."
        )
    for name, value in problem.guesses.items():
        if name not in names:
            raise unknown_choice("constant to guess", name, sorted(names) or ["(none)"])
        if not isinstance(value, int | float) or not abs(value) < float("inf"):
            raise InputError(f"The guess for {name} must be a finite number, not {value!r}.")


def _study(problem: Problem, keep_frames: bool) -> tuple[Study, list[str]]:
    """Look at the data, refuse what is hopeless, and return the cautions."""
    movies, warnings = [], []
    for run in problem.runs:
        frames = problem.indices(run)
        if len(frames) == 1 and len(run) > 1 and not problem.equilibrium:
            frames = [max(frames[0] - 1, 0), max(frames[0], 1)]  # One time needs a difference.
        movie = Movie(run.take(frames), problem.comm, problem.progress)
        prefix = f"{run.name}: " if len(problem.runs) > 1 else ""
        if len(movie) == 1 and not problem.equilibrium:
            raise InputError(
                f"{prefix}There is a single frame, and a mobility shows only in change. Give more "
                "frames, or use --equilibrium to identify f′ from a state at rest."
            )
        for reason in checks.refusals(movie):
            raise InputError(prefix + reason)
        warnings += [prefix + caution for caution in checks.cautions(movie)]
        movies.append(movie)
    static = [checks.is_static(movie) for movie in movies]
    resting = problem.equilibrium or all(static)
    if resting:
        warnings += _at_rest(problem)
    elif any(static):
        names = ", ".join(m.series.name for m, still in zip(movies, static, strict=True) if still)
        warnings.append(f"Left out {names}: nothing changes there beyond the noise.")
        movies = [movie for movie, still in zip(movies, static, strict=True) if not still]
    held_out = tuple(() if keep_frames or resting else hold_out(movie) for movie in movies)
    return Study(problem, tuple(movies), held_out, resting), warnings


def _at_rest(problem: Problem) -> list[str]:
    cause = "The frames are an equilibrium"
    cause += "" if problem.equilibrium else " (they do not change beyond the noise)"
    known = problem.potential is not None and not has_constants(problem.potential)
    if known or has_constants(problem.mobility):
        raise InputError(
            f"{cause}, which says nothing about the mobility. Give frames that change."
        )
    if problem.mobility is not None:
        return []
    return [
        f"{cause}, which cannot separate b from f′: only f′ is identified, and b = 1 stands in."
    ]
