"""The PETSc KSP that solves for a Newton update."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

from petsc4py import PETSc

from ...fem.space import Space
from ...grid import TINY, Array
from .preconditioner import PREFIX, Preconditioner
from .scheme import StepEquations

_GMRES = {"ksp_gmres_restart": 50, "ksp_max_it": 200}  # A step that needs more is cheaper halved.


class LinearSolver(ABC):
    """A KSP on the unknowns of `StepEquations`. `defaults` are its PETSc options."""

    defaults: ClassVar[dict[str, Any]]

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        self._solution, self._load = matrix.createVecs()
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOptionsPrefix(PREFIX)
        self._ksp.setOperators(matrix)
        self._configured = False

    def solve(self, equations: StepEquations, load: Array, reduction: float) -> tuple[Array, int]:
        """Return J⁻¹ `load`, to a relative accuracy of `reduction`, and the iterations it took."""
        if not self._configured:
            self._ksp.setFromOptions()
            self._configured = True
        self._set_jacobian(equations)
        if not PETSc.Options(PREFIX).hasName("ksp_rtol"):
            self._ksp.setTolerances(rtol=reduction)
        self._load.array[:] = load.ravel()
        self._ksp.solve(self._load, self._solution)
        return self._solution.array_r.reshape(2, -1).copy(), self._ksp.getIterationNumber()

    def destroy(self) -> None:
        for handle in (self._ksp, self._matrix, self._solution, self._load):
            handle.destroy()

    @abstractmethod
    def _set_jacobian(self, equations: StepEquations) -> None: ...


class BlockSolver(LinearSolver):
    """GMRES with a Jacobian that is never formed, and a block preconditioner."""

    defaults: ClassVar = {"ksp_type": "gmres", "ksp_atol": TINY, **_GMRES}

    def __init__(self, space: Space, preconditioner: Preconditioner) -> None:
        self._jacobian = _Shell(preconditioner)
        sizes = (2 * space.size, PETSc.DETERMINE)
        matrix = PETSc.Mat().createPython((sizes, sizes), self._jacobian, comm=space.comm)
        matrix.setUp()
        super().__init__(matrix)
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(_Shell(preconditioner))

    def _set_jacobian(self, equations: StepEquations) -> None:
        self._jacobian.function = equations.jacobian


class _Shell:
    """A function on arrays of shape (2, size), as PETSc calls a matrix or a preconditioner."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self.function = function

    def mult(self, owner: Any, operand: Any, result: Any) -> None:
        result.array_w[:] = self.function(operand.array_r.reshape(2, -1)).ravel()

    apply = mult
