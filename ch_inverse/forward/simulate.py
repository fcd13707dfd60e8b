"""The forward problem: from a model and an initial field to a series."""

from collections.abc import Callable, Mapping
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..domain import Domain
from ..errors import InputError, unknown_choice
from ..fem.petsc import GivenOptions
from ..fem.runtime import require_petsc
from ..model import Model, positive
from ..parallel import Comm, together, world
from ..progress import Progress, silent
from ..series import Series
from .initial import Initial, initial_values
from .schedule import frame_times

if TYPE_CHECKING:
    from .solvers.stepping import Step

SOLVERS = ("auto", "block", "lu", "textbook")
ASSEMBLIES = ("auto", "ufl", "tensor")
DEFAULT_TOLERANCE = 1e-5  # Keeps the error in time below that of the elements on a usual mesh.
TIGHTEST, LOOSEST = 1e-9, 0.1  # Beyond, Newton's error shows, or the estimate of a step's fails.
_KEPT_BYTES = 31 * 2**20  # Just under the largest block to which the GNU allocator adapts.


def simulate(
    model: Model,
    domain: Domain,
    initial: Initial,
    *,
    end: float,
    start: float | None = None,
    step: float | None = None,
    tolerance: float | None = None,
    save_every: float | None = None,
    save_at: ArrayLike | None = None,
    seed: int = 0,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_seconds: float | None = None,
    solver: str = "auto",
    assembly: str = "auto",
    petsc_options: Mapping[str, Any] | None = None,
    monitor: "Callable[[Step], None] | None" = None,
    progress: Progress = silent,
    comm: Comm | None = None,
) -> Series:
    """Solve ∂ₜφ = div(b(φ) ∇μ + √(2 kT b(φ)) ξ) + r(φ), μ = −γ Δφ + F′(φ), and added terms.

    Only a reaction r or an added rate changes the mass. The energy cannot rise unless the model has
    a reaction, an added term or thermal noise.

    Args:
        initial: A formula in x, y, z; a function of them; an array; `Noise`; or a `Series`, whose
            last frame is taken.
        end: The time of the last frame.
        start: The time of the initial field: by default 0, or that of a series' last frame.
        step: The size of a step. Without it, steps follow the `tolerance`; with both, it is the
            longest. Steps are shortened to meet frames and after a failure.
        tolerance: The error of a step, relative to the spread of φ. The default is 1e-5. With
            thermal noise, it is the error of the fastest growing wave, relative to that wave.
        save_every: The time between frames; by default about a hundredth of the run.
        save_at: The times of the frames, in place of `save_every`.
        seed: Chooses the thermal noise, which is the same on any number of ranks. An initial
            `Noise` has a seed of its own.
        checkpoint: A folder that receives the frames as they are made, and the state of the run.
            The same call resumes from it, and the result reads from it. It takes one run at a time.
        checkpoint_seconds: How often the state is saved; by default as often as is cheap.
        solver: "block" for preconditioned GMRES; "lu" for a fresh LU factorisation in every Newton
            iteration; "textbook" for "lu" started from the last φ and not from an extrapolation.
            "auto" is "block", changing to "lu" in 1D and 2D if a vanishing mobility stalls GMRES.
        assembly: With "ufl", DOLFINx assembles the residual from a UFL form. "tensor" solves the
            same equations on a whole box by sum factorisation, without DOLFINx. It is faster, takes
            derivatives of any order in added terms, and has only the solver "block". "auto" is
            "ufl", or "tensor" with a note if DOLFINx is missing or cannot take the form.
        petsc_options: For the SNES of a step and its KSP, and with `inner_` for the KSP inside the
            preconditioner.
        monitor: Called on every rank with the time, size, energy, mass and iterations of each step.

    Raises:
        SolverError: If no step is short enough to go on. Its `series` holds the frames so far.
    """
    if not isinstance(model, Model):
        raise InputError(f"The model must be a Model, such as fit.model, not {model!r}.")
    if not isinstance(domain, Domain):
        raise InputError(f"The domain must be a Domain, not {domain!r}.")
    for what, choice, choices in (("solver", solver, SOLVERS), ("assembly", assembly, ASSEMBLIES)):
        if choice not in choices:
            raise unknown_choice(what, choice, choices)
    if assembly == "tensor" and solver not in ("auto", "block"):
        raise InputError(
            f'The solver "{solver}" needs a matrix, and assembly = "tensor" forms none. '
            "Leave one of the two out."
        )
    if start is None:
        start = float(initial.times[-1]) if isinstance(initial, Series) else 0.0
    times = frame_times(start, end, step, save_every, save_at)
    if tolerance is None and step is None:
        tolerance = DEFAULT_TOLERANCE
    if tolerance is not None and not TIGHTEST <= positive(tolerance, "tolerance") <= LOOSEST:
        raise InputError(f"tolerance must lie between 1e-9 and 0.1, not {tolerance:g}.")
    if checkpoint_seconds is not None:
        positive(checkpoint_seconds, "checkpoint_seconds")
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed must be a whole number from 0 up, not {seed!r}.")

    require_petsc()
    from .run import Run
    from .solvers.factory import newton_solver, require_solver_memory, solver_sequence
    from .solvers.nodes import lay_out

    options = GivenOptions(petsc_options)
    comm = world() if comm is None else comm
    layout = lay_out(domain, comm)
    model.equation.check_axes(len(layout.nodes))
    require_solver_memory(layout, comm)
    with together(comm):
        values = np.empty(0) if comm.rank else initial_values(initial, domain, layout.nodes).ravel()
    inputs = domain.files | (initial.files if isinstance(initial, Series) else frozenset())
    run = Run(model, layout, values, times, step, tolerance, int(seed), comm, inputs)
    record = run.record(checkpoint, checkpoint_seconds)
    notes: list[str] = []
    solvers = [
        newton_solver(model, layout, values, name, assembly, options, comm, notes.append)
        for name in solver_sequence(solver, layout, options)
    ]
    _reuse_freed_memory()
    # The products are small, and threads of BLAS would only fight the ranks for cores.
    with record.held(inputs), threadpool_limits(1, "blas"):
        series = run.carry_out(solvers, record, monitor, progress)
    series.notes += (*notes, *options.warnings(comm))
    return series


def _reuse_freed_memory() -> None:
    """Keep the C library from handing a step's temporary arrays back to the system each time.

    The GNU allocator keeps free memory up to twice the largest block that it has released so far.
    """
    np.empty(_KEPT_BYTES, np.uint8)
