"""The change of basis between DOLFINx's nodes on a whole box and the modes of its Laplacian."""

import math
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..grid import Array, Indices
from .tensor import TensorSpace


class BoxModes:
    """The matrix V whose columns are the basis of a `tensor` space, at the dofs of a nodal one.

    Args:
        indices: For each axis, where each of this rank's dofs lies in the grid of nodes.
    """

    def __init__(self, tensor: TensorSpace, indices: Sequence[Indices]) -> None:
        self._tensor, self.eigenvalues = tensor, tensor.eigenvalues
        self._slab, self._dofs = (
            PETSc.Vec().createMPI((size, PETSc.DETERMINE), comm=tensor.comm)
            for size in (math.prod(tensor.slab_shape), len(indices[0]))
        )
        positions = tensor.slab_positions(indices).astype(PETSc.IntType)
        sources = PETSc.IS().createGeneral(positions, tensor.comm)
        self._scatter = PETSc.Scatter().create(self._slab, sources, self._dofs, None)
        sources.destroy()

    def synthesize(self, modes: Array) -> Array:
        """Apply V to each row."""
        return np.array(list(map(self._to_dofs, self._tensor.synthesize_slabs(modes))))

    def analyse(self, loads: Array) -> Array:
        """Apply the transpose of V to each row."""
        return np.array(self._tensor.analyse_slabs(list(map(self._to_slab, loads))))

    def _to_dofs(self, slab: Array) -> Array:
        self._slab.array_w[:] = slab.ravel()
        self._scatter.scatter(self._slab, self._dofs)
        return self._dofs.array_r.copy()

    def _to_slab(self, load: Array) -> Array:
        self._dofs.array_w[:] = load
        self._slab.set(0)
        self._scatter.scatter(self._dofs, self._slab, mode=PETSc.ScatterMode.REVERSE)
        return self._slab.array_r.reshape(self._tensor.slab_shape).copy()

    def destroy(self) -> None:
        for handle in (self._scatter, self._slab, self._dofs):
            handle.destroy()
