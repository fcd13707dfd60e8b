"""Box meshes wrap around where they are periodic, and their dofs map onto a grid."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from ch_inverse.errors import ChInverseError, InputError
from ch_inverse.fem.runtime import require_dolfinx
from ch_inverse.parallel import world

require_dolfinx()

import dolfinx  # noqa: E402
import ufl  # noqa: E402

from ch_inverse.fem.line import node_counts  # noqa: E402
from ch_inverse.fem.meshes.box import box_mesh, grid_indices, lagrange_space  # noqa: E402

BOXES = [
    ([2.0], [5], [True]),
    ([2.0, 0.7], [4, 3], [True, False]),
    ([2.0, 0.7, 1.3], [3, 4, 3], [True, True, True]),
]


@pytest.mark.parallel
@pytest.mark.parametrize(("length", "cells", "periodic"), BOXES)
@pytest.mark.parametrize("degree", [2, 3])
def test_each_grid_node_is_one_dof_and_every_cell_sees_it_in_place(length, cells, periodic, degree):
    comm = world()
    mesh = box_mesh(comm, length, cells, periodic)
    space = lagrange_space(mesh, degree)
    shape = node_counts(cells, periodic, degree)
    indices = grid_indices(space, length, cells, periodic)
    owned = np.ravel_multi_index(indices, shape)[: space.dofmap.index_map.size_local]
    assert sorted(np.concatenate(comm.allgather(owned))) == list(range(np.prod(shape)))

    lowest = np.unravel_index(mesh.topology.original_cell_index, cells)
    steps = np.rint(degree * space.element.interpolation_points).astype(int)
    for axis, count in enumerate(shape):
        expected = (degree * lowest[axis][:, None] + steps[:, axis]) % count
        np.testing.assert_array_equal(indices[axis][space.dofmap.list], expected)


@pytest.mark.parallel
def test_only_walls_are_boundary():
    comm = world()
    mesh = box_mesh(comm, [2.0, 0.7], [4, 3], [True, False])
    for measure, expected in ((ufl.dx, 1.4), (ufl.ds, 4.0)):
        local = dolfinx.fem.assemble_scalar(dolfinx.fem.form(1 * measure(domain=mesh)))
        assert comm.allreduce(local) == pytest.approx(expected)


def test_a_periodic_axis_needs_three_cells():
    with pytest.raises(InputError, match="at least 3 cells"):
        box_mesh(world(), [1.0], [2], [True])


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (None, "cannot be imported"),
        (SimpleNamespace(__version__="0.5.2"), "0.5.2 is too old"),
        (SimpleNamespace(__version__="0.11.0", default_scalar_type=np.complex128), "complex"),
        (SimpleNamespace(__version__="0.11.0", default_scalar_type=np.float32), "single"),
    ],
)
def test_an_unusable_dolfinx_gets_a_clear_message(monkeypatch, module, message):
    monkeypatch.setitem(sys.modules, "dolfinx", module)
    with pytest.raises(ChInverseError, match=f"{message}.*pip install"):
        require_dolfinx()
