"""Putting a solver together, and checking that it can start."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...errors import InputError
from ...fem.petsc import GivenOptions, petsc_options_set
from ...fem.tensor import TensorSpace
from ...grid import Array
from ...model import Model
from ...parallel import Comm, on_root, together
from .linear import BlockSolver, LinearSolver
from .newton import Newton
from .nodes import Layout
from .preconditioner import PREFIX, ModalInverse, Preconditioner
from .scheme import Scheme

_LEAST_BYTES_A_NODE = 600  # What the leanest solver needs, so that only hopeless runs are refused.
_MOST_NODES_FOR_LU = 500_000  # Beyond, the factors of a plane would take gigabytes.
_OVERSHOOT = 0.05  # How far b may fall below zero, relative to its top, where elements overshoot.
_TABLES = (
    *("mobility", "potential", "potential's second derivative"),
    *("reaction", "reaction's derivative"),
)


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
) -> Iterator[Newton]:
    """Yield the solver of time steps, and release what PETSc holds for it afterwards."""
    given = GivenOptions.of(petsc_options)
    tensor = solver == "block" and assembly == "auto" and layout.suits_tensor(comm)
    space = layout.space(comm, tensor)
    scheme = Scheme(model, space, initial)
    preconditioner: Preconditioner
    linear: LinearSolver
    if isinstance(space, TensorSpace):
        preconditioner = ModalInverse(space)
        linear = BlockSolver(space, preconditioner)
    else:
        from .sparse.direct import DirectSolver
        from .sparse.square_block import SquareBlockInverse

        preconditioner = SquareBlockInverse(space, given)
        linear = BlockSolver(space, preconditioner) if solver == "block" else DirectSolver(space)
    defaults = {**linear.defaults, **preconditioner.defaults}
    with petsc_options_set(PREFIX, defaults, name="a time step", given=given):
        yield Newton(scheme, preconditioner, linear, extrapolates=solver != "textbook")
    linear.destroy()
    preconditioner.destroy()


def shortest_time_scale(scheme: Scheme) -> float:
    """Return the decay time of the stiffest mode. Refuse a field on which the model is unsound."""
    model, space = scheme.model, scheme.space
    values = space.values(scheme.initial)
    with together(space.comm), np.errstate(all="ignore"):
        tables = [values, *scheme.laws.at(values), *scheme.laws.reaction_at(values)]
    ranges = np.array(space.comm.allgather([(table.min(), table.max()) for table in tables]))
    (low, least_mobility, *_), (high, top_mobility, *_) = ranges.min((0, 2)), ranges.max((0, 2))
    where = f"the initial field, which spans {low:.6g} to {high:.6g} on the mesh"
    for index, name in enumerate(_TABLES, 1):
        if not np.isfinite(ranges[:, index]).all():
            raise InputError(
                f"The {name} is undefined on a part of {where}. Keep the field inside the range "
                "of the model; near a jump, smooth it, since quadratic elements overshoot."
            )
    if top_mobility <= 0 or least_mobility < -_OVERSHOOT * top_mobility:
        raise InputError(
            f"The mobility falls to {least_mobility:.3g} on {where}. "
            "It must be positive: change the mobility or the field."
        )
    stiffest = space.top_eigenvalue
    *_, curvature, _, reaction_slope = abs(ranges).max((0, 2))
    rate = top_mobility * stiffest * (model.gamma * stiffest + curvature) + reaction_slope
    return float(1 / rate)
