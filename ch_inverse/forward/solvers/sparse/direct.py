"""A Newton update by a sparse LU factorisation."""

from typing import ClassVar

import dolfinx.fem.petsc
import ufl
from ufl import dot, grad

from ....fem.assembled import UflSpace
from ..linear import LinearSolver
from ..scheme import StepEquations

_MUMPS = {"mat_mumps_icntl_14": 100}  # Per cent of spare workspace, for the fill of pivoting.


class DirectSolver(LinearSolver):
    """The Jacobian assembled and factorised anew for every Newton update."""

    defaults: ClassVar = {
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        **_MUMPS,
    }

    def __init__(self, space: UflSpace) -> None:
        self._space = space
        mesh = space.space.mesh
        self._alpha = alpha = dolfinx.fem.Constant(mesh, 0.0)
        self._mobility, self._curvature, self._gain = (space.at_points() for _ in range(3))
        self._drift = space.at_points(mesh.topology.dim)
        pair = ufl.MixedFunctionSpace(space.space, space.space.clone())
        (change, mu), (v, w) = ufl.TrialFunctions(pair), ufl.TestFunctions(pair)
        flux = self._mobility * grad(mu) + self._drift * change
        transport = (1 - self._gain) * change * v + dot(flux, grad(v))
        potential = (mu - self._curvature * change) * w - alpha * dot(grad(change), grad(w))
        self._forms = space.compile(ufl.extract_blocks((transport + potential) * space.dx))
        super().__init__(dolfinx.fem.petsc.create_matrix(self._forms))

    def _set_jacobian(self, equations: StepEquations) -> None:
        self._alpha.value = equations.alpha
        self._space.fill(self._curvature, [equations.curvature])
        if equations.gain is not None:
            self._space.fill(self._gain, [equations.gain])
        if equations.mobility is None or equations.drift is None:
            self._mobility.x.array[:] = equations.alpha
        else:
            self._space.fill(self._mobility, [equations.mobility])
            self._space.fill(self._drift, equations.drift)
        self._matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._matrix, self._forms)
        self._matrix.assemble()
