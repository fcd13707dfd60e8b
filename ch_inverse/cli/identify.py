"""`ch-inverse identify`."""

import math
import re
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from cyclopts import Group, Parameter

from .console import printed_log, progress_bars, say
from .ending import UsageError
from .launch import start_time
from .reading import Reading

LEAST_LIMIT = 0.01  # In seconds: what is left of a time limit that start-up and reading used up.

_MODEL = Parameter(group=Group("What is known", sort_key=1))
_METHOD = Parameter(group=Group("The method", sort_key=3))
_TEXT = Parameter(allow_leading_hyphen=True)


def identify(
    *data: Path,
    output: Annotated[Path, Parameter(name=["--output", "-o"])],
    gamma: Annotated[float | None, _MODEL] = None,
    mobility: Annotated[str | None, _MODEL, _TEXT] = None,
    potential: Annotated[str | None, _MODEL, _TEXT] = None,
    reaction: Annotated[str, _MODEL, _TEXT] = "auto",
    add_potential: Annotated[str | None, _MODEL, _TEXT] = None,
    add_rate: Annotated[str | None, _MODEL, _TEXT] = None,
    thermal_energy: Annotated[float | None, _MODEL] = None,
    interface_energy: Annotated[float | None, _MODEL] = None,
    guess: Annotated[list[str] | None, _MODEL] = None,
    equilibrium: Annotated[bool, _MODEL, Parameter(show_default=False)] = False,
    phases: Annotated[tuple[float, float] | None, _MODEL] = None,
    phases_error: Annotated[float | None, _MODEL] = None,
    blur: Annotated[float | None, _MODEL] = None,
    response: Annotated[str, _MODEL] = "auto",
    camera: Annotated[str, _METHOD] = "auto",
    method: Annotated[str, _METHOD] = "auto",
    alpha: Annotated[float | None, _METHOD] = None,
    t_range: Annotated[tuple[float, float] | None, _METHOD] = None,
    time_limit: Annotated[float | None, _METHOD] = None,
    assembly: Annotated[str, _METHOD] = "auto",
    petsc: Annotated[list[str] | None, _METHOD, _TEXT] = None,
    verbose: Annotated[bool, Parameter(show_default=False)] = False,
    reading: Reading | None = None,
) -> None:
    """Identify the mobility and the potential from a series of φ.

    Args:
        data: A series, the files or folder of its frames, or several series of one material.
        output: The folder for report.html, result.json, the table and the figures.
        gamma: γ. Without it only γb and f′/γ can be known.
        mobility: b as a formula in s. Any other name in it is a constant to fit.
        potential: F as a formula in s, likewise.
        reaction: auto finds a reaction if the data need one; none; or r as a formula, likewise.
        add_potential: Your own term in μ: a formula in s, x, y, z, dx(), dy(), dz() and lap().
        add_rate: Your own term in ∂ₜφ, which may use mu too. Other names are constants to fit.
        thermal_energy: kT in the units of F × volume. Without --gamma, fluctuations then give γ.
        interface_energy: σ, which turns the coefficients of thin interfaces into b and η.
        guess: NAME=VALUE: the starting value of such a constant.
        equilibrium: The frames are at rest: identify f′ alone.
        phases: φ in the two coexisting phases, darker first. It sets the grey scale.
        phases_error: The standard error of those two values, for the bands.
        blur: The standard deviation of the optics' blur, as a length. 0 for none.
        response: auto finds a nonlinear grey scale; linear; or the camera's gamma, such as 0.45.
        camera: auto finds the faults of a microscope; none takes the frames as φ plus noise.
        method: auto, paper, weak or refined; or sharp for only the law by which interfaces move.
        alpha: The regularization weight. By default the data choose it.
        t_range: Use only the frames between these two times.
        time_limit: Return the best result so far after so many seconds, start-up included.
        assembly: auto, ufl or voxel: how the weak form is evaluated.
        petsc: Options for PETSc's solvers, as in --petsc "-ksp_rtol 1e-12 -ksp_monitor".
        verbose: Print each decision of the fit, with its evidence, as it is made.
    """
    started = start_time()
    formulas = {"--mobility": mobility, "--potential": potential, "--reaction": reaction}
    formulas |= {"--add-potential": add_potential, "--add-rate": add_rate}
    for flag, formula in formulas.items():
        if formula is not None and re.fullmatch(r"--[a-z][a-z-]+(=.*)?|-o", formula):
            raise UsageError(f"{flag} needs a formula in s, in quotes.")
    guesses, options = _guesses(guess or []), petsc_options(petsc or [])

    import ch_inverse as ch

    from ..files.inputs import collecting_inputs
    from ..parallel import on_root, world
    from ..report.folder import check_folder, check_inputs, save_so_far
    from .summary import fit_lines

    on_root(world(), lambda: check_folder(output))
    with collecting_inputs() as files:
        runs = (reading or Reading()).load(data)
    on_root(world(), lambda: check_inputs(output, files))
    fit_runs = ch.identify  # The first use imports the solvers, and that time must count too.
    if time_limit and time_limit > 0:  # All ranks must have the same limit.
        time_limit = max(time_limit - world().bcast(time.monotonic() - started), LEAST_LIMIT)

    def save_early(fit: ch.Fit) -> None:
        try:
            say(f"A provisional result is in {save_so_far(fit, output.expanduser())}.")
        except ch.ChInverseError as error:  # The fit goes on, and there may be room by its end.
            say(f"Warning: No provisional result was written. {error}", "yellow")

    with printed_log() if verbose else nullcontext(), progress_bars() as progress:
        fit = fit_runs(
            runs,
            gamma=gamma,
            mobility=mobility,
            potential=potential,
            guesses=guesses,
            method=method,
            alpha=alpha,
            time_range=t_range,
            equilibrium=equilibrium,
            phases=phases,
            phases_error=phases_error,
            blur=blur,
            response=response,
            camera=camera,
            reaction=reaction,
            add_potential=add_potential,
            add_rate=add_rate,
            thermal_energy=thermal_energy,
            interface_energy=interface_energy,
            assembly=assembly,
            petsc_options=options,
            time_limit=time_limit,
            provisional=save_early,
            log=say,
            progress=progress,
        )
    fit.save(output)
    for text, style in fit_lines(fit, output):
        say(text, style)


def petsc_options(given: list[str]) -> dict[str, str | None]:
    """Read options spelt as PETSc spells them, `-name value -switch`, or as `name=value`."""
    options: dict[str, str | None] = {}
    for text in given:
        waiting = None
        for word in text.split():
            name, equals, value = word.lstrip("-").partition("=")
            if waiting and not re.match(r"-+[A-Za-z]", word):
                options[waiting], waiting = word, None
            elif re.fullmatch(r"[A-Za-z]\w*", name) and not word.startswith("--"):
                options[name], waiting = (value, None) if equals else (None, name)
            else:
                raise UsageError(
                    f'{word!r} is not a PETSc option. Write them as in --petsc "-ksp_rtol 1e-12".'
                )
    return options


def _guesses(given: list[str]) -> dict[str, float]:
    guesses = {}
    for text in given:
        name, _, number = (part.strip() for part in text.partition("="))
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        if not (name.isidentifier() and math.isfinite(value)) or name in guesses:
            raise UsageError(
                f"--guess {text} cannot be used. Give each constant one number, as in "
                "--guess chi=2.5."
            )
        guesses[name] = value
    return guesses
