"""Periodic cubic splines on a uniform grid, as a DOLFINx function space."""

import math
from collections.abc import Sequence

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from scipy.interpolate import BSpline
from scipy.ndimage import spline_filter

from ..grid import Array, Indices
from .compat import renumbered
from .meshes.box import box_mesh

QUADRATURE_DEGREE = 5  # Three Gauss points an axis. Smooth splines need fewer than other cubics do.


class SplineSpace:
    """The tensor-product C² cubic splines on a torus, with a knot at every grid point.

    One rank holds the whole mesh. A spline is a vector of B-spline coefficients in the grid's C
    order, and values at the quadrature points are arrays [cell, point] or [cell, point, axis].
    """

    def __init__(self, length: Sequence[float], shape: Sequence[int]) -> None:
        self.length = tuple(length)
        self.shape = tuple(shape)
        self.size = math.prod(shape)
        self.mesh = box_mesh(MPI.COMM_SELF, length, shape, [True] * len(shape))
        self.dx = ufl.dx(self.mesh, degree=QUADRATURE_DEGREE)

        topology, cell = self.mesh.topology, self.mesh.basix_cell()
        offsets = np.indices([4] * len(shape)).reshape(len(shape), -1) - 1
        corners = np.array(np.unravel_index(topology.original_cell_index, shape))
        knots = tuple(corners[:, :, None] + offsets[:, None, :])
        dofs = np.ravel_multi_index(knots, shape, mode="wrap").astype(np.int32)
        element = _bspline_element(cell, offsets)
        self.space = renumbered(dolfinx.fem.functionspace(self.mesh, element), dofs, self.size)
        self._dofs = dofs

        points, _ = basix.make_quadrature(cell, QUADRATURE_DEGREE)
        tables = element.basix_element.tabulate(3, points)[..., 0]
        spacing = np.divide(length, shape)
        axes = np.eye(len(shape), dtype=int)

        def derivative(orders: Indices) -> Array:
            return tables[basix.index(*orders.tolist())].T / np.prod(spacing**orders)

        self._tables = {
            "value": derivative(0 * axes[0]),
            "gradient": np.stack([derivative(axis) for axis in axes], axis=-1),
            "laplacian": sum(derivative(2 * axis) for axis in axes),
            "gradient of laplacian": np.stack(
                [sum(derivative(axis + 2 * other) for other in axes) for axis in axes], axis=-1
            ),
        }

    def interpolate(self, samples: Array) -> Array:
        """Return the coefficients of the spline that takes these values on the grid."""
        return spline_filter(samples, order=3, mode="grid-wrap").ravel()

    def evaluate(self, coefficients: Array, what: str = "value") -> Array:
        """Return a spline's "value", "gradient", "laplacian" or "gradient of laplacian"."""
        return np.tensordot(coefficients[self._dofs], self._tables[what], axes=1)

    def quadrature_function(self, *shape: int) -> dolfinx.fem.Function:
        """Return a coefficient for forms on `dx` that `fill` sets point by point."""
        element = basix.ufl.quadrature_element(
            self.mesh.basix_cell(), value_shape=shape, degree=QUADRATURE_DEGREE
        )
        return dolfinx.fem.Function(dolfinx.fem.functionspace(self.mesh, element))

    @staticmethod
    def fill(function: dolfinx.fem.Function, values: Array) -> None:
        space = function.function_space
        by_point = function.x.array.reshape(-1, *space.value_shape)
        by_point[space.dofmap.list[: len(values)]] = values

    def assemble(self, form: dolfinx.fem.Form) -> Array:
        """Return the vector of a linear form."""
        return dolfinx.fem.assemble_vector(np.zeros(self.size), form)


def _bspline_element(cell: basix.CellType, offsets: Indices) -> basix.ufl._ElementBase:
    """Return Q3 with the basis of B-splines centred at `offsets` [axis, dof] from the cell."""
    lagrange = basix.create_element(
        basix.ElementFamily.P, cell, 3, basix.LagrangeVariant.gll_warped, discontinuous=True
    )
    cardinal = BSpline.basis_element(np.arange(-2, 3))
    values = cardinal(lagrange.points[:, :, None] - offsets).prod(axis=1)
    functionals = [[np.array(matrix) for matrix in entities] for entities in lagrange.M]
    functionals[len(offsets)] = [np.ascontiguousarray(np.linalg.inv(values)[:, None, :, None])]
    return basix.ufl.custom_element(
        cell,
        reference_value_shape=[],
        wcoeffs=np.eye(lagrange.dim),
        x=lagrange.x,
        M=functionals,
        interpolation_nderivs=0,
        map_type=basix.MapType.identity,
        sobolev_space=basix.SobolevSpace.L2,
        discontinuous=True,
        embedded_subdegree=3,
        embedded_superdegree=3,
    )
