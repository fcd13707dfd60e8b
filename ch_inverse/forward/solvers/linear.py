"""The Jacobian as a PETSc matrix, and the options of the KSP that solves for a Newton update."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from petsc4py import PETSc

from ...grid import TINY, Array
from .equations.petrov_galerkin import StepEquations

if TYPE_CHECKING:
    from .equations.forms import FormEquations

GMRES = {
    "ksp_type": "gmres",
    "ksp_atol": TINY,
    "ksp_gmres_restart": 50,
    "ksp_max_it": 200,  # A step that needs more is cheaper halved.
}
LU = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,  # Per cent of spare workspace, for the fill of pivoting.
}


class Jacobian(NamedTuple):
    """A PETSc `matrix`, and the call that brings it to the point of the last residual."""

    matrix: Any
    update: Callable[[], None]

    @classmethod
    def matrix_free(cls, equations: StepEquations) -> "Jacobian":
        space = equations.scheme.space
        sizes = (2 * space.size, PETSc.DETERMINE)
        matrix = PETSc.Mat().createPython((sizes, sizes), Shell(equations.jacobian), space.comm)
        matrix.setUp()
        return cls(matrix, equations.linearize)

    @classmethod
    def assembled(cls, equations: "FormEquations") -> "Jacobian":
        matrix = equations.create_matrix()
        return cls(matrix, lambda: equations.assemble_jacobian(matrix))


class Shell:
    """A function on arrays of shape (2, size), as PETSc calls a matrix or a preconditioner."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function

    def mult(self, owner: Any, operand: Any, result: Any) -> None:
        result.array_w[:] = self._function(as_pair(operand)).ravel()

    apply = mult


def as_pair(vector: Any) -> Array:
    """View this rank's part of a PETSc vector as δ and μ/σ, or as their two equations."""
    return vector.array_r.reshape(2, -1)
