"""Putting a solver together: its space, its equations, its Jacobian and its preconditioner."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ...errors import ChInverseError, InputError
from ...fem.petsc import GivenOptions, petsc_options_set
from ...grid import Array
from ...model import Model
from ...parallel import Comm, on_root
from .equations.petrov_galerkin import StepEquations
from .equations.tensor import TensorEquations
from .linear import GMRES, LU, Jacobian
from .newton import SNES, Newton
from .nodes import BoxLayout, Layout
from .preconditioner import INNER, PREFIX, FastDiagonalization, ModalInverse, Preconditioner
from .scheme import Scheme

_LEAST_BYTES_A_NODE = 600  # What the leanest solver needs, so that only hopeless runs are refused.
_MOST_NODES_FOR_LU = 500_000  # Beyond, the factors of a plane would take gigabytes.

type _Parts = tuple[StepEquations, Jacobian, Preconditioner]


def require_memory(needed: float, what: str, cure: str, comm: Comm) -> None:
    """Refuse work that cannot fit into the machine, where each rank needs `needed` bytes."""
    memory = on_root(comm, lambda: os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if needed > memory:
        raise InputError(
            f"{what} would take over {needed / 1e9:.3g} GB, and this machine has "
            f"{memory / 1e9:.3g} GB. {cure}"
        )


def require_solver_memory(layout: Layout, comm: Comm) -> None:
    needed = _LEAST_BYTES_A_NODE * layout.node_count / comm.size
    require_memory(needed, f"{layout.cell_count:,} cells", "Use fewer, or more machines.", comm)


def solver_sequence(solver: str, layout: Layout, petsc_options: Mapping[str, Any]) -> list[str]:
    """Return the solver to start with, and any to fall back on."""
    if solver != "auto":
        return [solver]
    affordable = len(layout.nodes) < 3 and layout.node_count <= _MOST_NODES_FOR_LU
    return ["block", "lu"] if affordable and not petsc_options else ["block"]


@contextmanager
def newton_solver(
    model: Model,
    layout: Layout,
    initial: Array,
    solver: str,
    assembly: str,
    petsc_options: Mapping[str, Any],
    comm: Comm,
    note: Callable[[str], None],
) -> Iterator[Newton]:
    """Yield the solver of time steps, and release what PETSc holds for it afterwards.

    If DOLFINx is missing or cannot take the forms, the `assembly` "auto" turns to "tensor" where
    that is possible, and says so in a `note`.
    """
    given, iterative = GivenOptions.of(petsc_options), solver == "block"
    if assembly == "tensor":
        parts = _tensor_parts(model, layout, initial, comm)
    else:
        try:
            parts = _dolfinx_parts(model, layout, initial, comm, iterative, given)
        except ChInverseError as obstacle:
            if assembly != "auto" or not iterative or layout.tensor_needs(comm):
                raise
            parts = _tensor_parts(model, layout, initial, comm)
            note(f'This run used assembly = "tensor" in place of DOLFINx. {obstacle}')
    defaults = {**SNES, **(GMRES if iterative else LU), **parts[2].defaults}
    with petsc_options_set(PREFIX, defaults, name="a time step", given=given):
        newton = Newton(*parts, iterative=iterative, extrapolates=solver != "textbook")
        try:
            yield newton
        except ChInverseError:  # It is raised on every rank, so all of them get here.
            newton.destroy()
            raise
    newton.destroy()


def _tensor_parts(model: Model, layout: Layout, initial: Array, comm: Comm) -> _Parts:
    if need := layout.tensor_needs(comm):
        raise InputError(
            f'assembly = "tensor" needs {need}. Leave it out, so that DOLFINx assembles.'
        )
    assert isinstance(layout, BoxLayout)
    space = layout.tensor_space(comm)
    scheme = Scheme(model, space, initial)
    equations = TensorEquations(scheme, space)
    return equations, Jacobian.matrix_free(equations), ModalInverse(scheme, space.eigenvalues)


def _dolfinx_parts(
    model: Model, layout: Layout, initial: Array, comm: Comm, iterative: bool, given: GivenOptions
) -> _Parts:
    """The `given` options may ask for a matrix, or for a preconditioner with an inner solver."""
    names = [name.lower() for name in given]
    inner_options = any(name.startswith(INNER) for name in names)
    space = layout.dolfinx_space(comm)
    from .equations.forms import FormEquations
    from .sparse.square_block import SquareBlockInverse

    scheme = Scheme(model, space, initial)
    equations = FormEquations(scheme, space)
    # PETSc's own preconditioners need the matrix, and on a line assembling it is the faster way.
    wants_matrix = not iterative or "pc_type" in names or space.dimension == 1
    matrix_free = equations.is_matrix_free and not wants_matrix
    jacobian = Jacobian.matrix_free(equations) if matrix_free else Jacobian.assembled(equations)
    if isinstance(layout, BoxLayout) and layout.has_fast_modes(comm) and not inner_options:
        return equations, jacobian, FastDiagonalization(scheme, layout.modes(space))
    return equations, jacobian, SquareBlockInverse(space, inner_options)
