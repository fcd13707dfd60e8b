"""`ch-inverse simulate`."""

import warnings
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from ..errors import FailedFitWarning, SolverError
from .console import progress_bars, say
from .identify import petsc_options

if TYPE_CHECKING:
    from ..forward.case import Case
    from ..forward.folder import CheckpointFolder
    from ..forward.solvers.stepping import Step
    from ..parallel import Comm


def simulate(
    case: Path,
    *,
    output: Annotated[Path, Parameter(name=["--output", "-o"])],
    restart: Annotated[bool, Parameter(show_default=False)] = False,
    petsc: Annotated[list[str] | None, Parameter(allow_leading_hyphen=True)] = None,
) -> None:
    """Run the forward problem that a case file describes.

    Frames stream to the folder OUTPUT.checkpoint until the run ends. If it is killed, the same
    command resumes it, on any number of ranks. An output that would replace an input is refused,
    and so is one that another run is writing.

    Args:
        case: A TOML file with the sections [model], [domain], [initial] and [time].
        output: The file for the series. Its suffix names the format, such as .npz or .pvd.
        restart: Discard the checkpoint of an unfinished run, and start anew.
        petsc: Options for PETSc's solvers, as in --petsc "-ksp_monitor -inner_pc_type gamg".
    """
    options = petsc_options(petsc or [])

    from ..forward.case import read_case
    from ..forward.folder import CheckpointFolder
    from ..io.writers import checked_writer
    from ..parallel import on_root, together, world

    comm = world()
    with together(comm), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FailedFitWarning)
        given = read_case(case)
        if comm.rank == 0:
            checked_writer(output, given.files)
    for warning in caught:
        if warning.category is FailedFitWarning:
            say(f"Warning: {warning.message}", "yellow")
    given.keywords["petsc_options"] = given.keywords.get("petsc_options", {}) | options
    folder = CheckpointFolder(output.with_name(f"{output.name}.checkpoint"), temporary=True)
    with folder.held(comm, given.files):
        resuming = not restart and on_root(comm, folder.state.exists)
        if not resuming:
            on_root(comm, folder.clear)
        try:
            _run(given, output, folder, resuming, comm)
        finally:
            if comm.rank == 0 and not folder.state.exists():  # Nothing could resume from it.
                folder.clear()


def _run(
    given: "Case", output: Path, folder: "CheckpointFolder", resuming: bool, comm: "Comm"
) -> None:
    """Simulate into a locked `folder`, and clear it once its frames are in the output."""
    from ..forward.record import RunStopped
    from ..forward.simulate import simulate as solve
    from ..io.writers import save_series
    from ..parallel import on_root

    ends: list[Step] = []

    def monitor(step: "Step") -> None:
        if resuming and not ends:
            say(f"Resuming from t = {step.time:.6g}.")
        ends[1:] = [step]

    try:
        with progress_bars() as progress:
            series = solve(
                given.model,
                given.domain,
                given.initial,
                **given.keywords,
                checkpoint=folder,
                monitor=monitor,
                progress=progress,
            )
    except RunStopped as error:
        kept = on_root(comm, lambda: _unused(output))
        save_series(error.series, kept)
        on_root(comm, folder.clear)
        last = error.series.times[-1]
        raise SolverError(f"{error} The frames up to t = {last:.6g} are in {kept}.") from None
    save_series(series, output)
    on_root(comm, folder.clear)
    for note in series.notes:
        say(note, "yellow")
    totals = f"the energy went from {ends[0].energy:.6g} to {ends[-1].energy:.6g}"
    if not given.model.equation.conserves_mass:
        totals += f", and the mass from {ends[0].mass:.6g} to {ends[-1].mass:.6g}"
    say(
        f"Wrote {len(series)} frames of {' × '.join(map(str, series.shape))} "
        f"({', '.join(series.boundary)}) to {output}. "
        f"From t = {ends[0].time:.6g} to {ends[-1].time:.6g}, {totals}."
    )


def _unused(path: Path) -> Path:
    """Return `path`, or a name beside it if a part of a run would replace an earlier result."""
    from ..io.writers import replaced_files

    names = (
        path.with_stem(f"{path.stem}-partial-{number}") if number else path for number in count()
    )
    return next(name for name in names if not replaced_files(name))
