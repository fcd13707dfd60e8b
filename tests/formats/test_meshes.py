"""Values on meshes, sampled on a grid, against the functions that they came from."""

import numpy as np
import pytest
import pyvista
from format_samples import write_collection, write_exodus
from scipy.spatial import Delaunay

import ch_inverse as ch
from ch_inverse.frames import Frames, MeshFrames
from ch_inverse.io.resample import sample_mesh

SIDES = np.array([2.0, 1.5, 1.0])


def wave(points):
    return np.prod(np.cos(2 * np.pi * points / SIDES[: points.shape[-1]] + 0.3), axis=-1)


def error(series, index=0, origin=0.0, gain=1.0):
    grid = np.stack(np.meshgrid(*[axis.coordinates for axis in series.axes], indexing="ij"), -1)
    return np.abs(series.frame(index) - gain * wave(grid + origin))


def shaken(count, dimension=2, seed=0):
    """Return an irregular mesh of the box, whose opposite faces match."""
    lines = np.meshgrid(*dimension * [np.linspace(0, 1, count + 1)], indexing="ij")
    points = np.stack(lines, -1).reshape(-1, dimension)
    inner = ((points > 0) & (points < 1)).all(axis=1, keepdims=True)
    points += inner * np.random.default_rng(seed).uniform(-0.35, 0.35, points.shape) / count
    chain = np.column_stack([np.arange(count), np.arange(1, count + 1)])
    return points * SIDES[:dimension], Delaunay(points).simplices if dimension > 1 else chain


def frames_of(points, cells):
    return MeshFrames(points, cells, Frames((2, len(points)), lambda i: (1 + i) * wave(points)))


def triangles(points, cells):
    grid = pyvista.UnstructuredGrid({5: cells}, np.pad(points, [(0, 0), (0, 1)]))
    grid["c"] = wave(points)
    return grid


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
@pytest.mark.parametrize(("dimension", "count", "order"), [(1, 16, 5), (2, 16, 3.5), (3, 6, 2.7)])
def test_order_of_convergence(dimension, count, order, boundary):
    errors = []
    for cells in (count, 2 * count):
        series = sample_mesh(frames_of(*shaken(cells, dimension)), [0, 1], boundary=boundary)
        assert series.mask is None
        assert series.length == pytest.approx(SIDES[:dimension])
        errors.append(np.sqrt(np.mean(error(series, 1, gain=2) ** 2)))
    assert np.log2(errors[0] / errors[1]) > order


def test_third_derivatives_survive():
    series = sample_mesh(frames_of(*shaken(40)), [0, 1])
    x, y = (axis.coordinates for axis in series.axes)
    exact = np.diff(wave(np.stack(np.meshgrid(x, y, indexing="ij"), -1)), 3, axis=0)
    assert np.linalg.norm(np.diff(series.frame(0), 3, axis=0) - exact) < 0.01 * np.linalg.norm(
        exact
    )


@pytest.mark.parametrize("suffix", [".npz", ".pvd"])
def test_a_disc_gets_a_mask_and_keeps_its_mesh(tmp_path, suffix):
    rings = [r / 12 * np.exp(2j * np.pi * np.arange(6 * r) / (6 * r)) for r in range(1, 13)]
    points = 0.5 * np.concatenate([[0], *rings]).view(float).reshape(-1, 2)
    sample_mesh(frames_of(points, Delaunay(points).simplices), [0, 1]).save(tmp_path / f"a{suffix}")
    series = ch.load(tmp_path / f"a{suffix}")
    assert series.boundary == ("no-flux", "no-flux")
    assert series.mask.mean() == pytest.approx(np.pi / 4, abs=0.03)
    assert error(series, origin=-0.5)[series.mask].max() < 1e-3
    np.testing.assert_allclose(series.mesh.points, points + 0.5, atol=1e-12)
    np.testing.assert_array_equal(series.mesh.values.read(1), 2 * wave(points))


def test_a_mesh_that_changes(tmp_path):
    for index in range(5):
        triangles(*shaken(16 + 2 * index, seed=index)).save(tmp_path / f"{index}.vtu")
    series = ch.load(write_collection(tmp_path / "a.pvd", [(n, 0, f"{n}.vtu") for n in range(5)]))
    assert series.mesh is None
    assert np.prod(series.shape) > 24**2
    assert max(error(series, index).max() for index in range(5)) < 2e-3


def test_an_adaptive_lattice_keeps_its_nodal_values(tmp_path):
    fine = pyvista.ImageData(dimensions=(17, 33, 1), spacing=(*SIDES[:2] / 32, 1))
    coarse = pyvista.ImageData(
        dimensions=(9, 17, 1), spacing=(*SIDES[:2] / 16, 1), origin=(1, 0, 0)
    )
    whole = pyvista.ImageData(dimensions=(17, 17, 1), spacing=(*SIDES[:2] / 16, 1))
    for index, parts in enumerate([[whole], [fine, coarse]]):
        grid = pyvista.merge(
            [part.cast_to_unstructured_grid() for part in parts], merge_points=False
        )
        grid["c"] = wave(np.array(grid.points[:, :2], dtype=float))
        grid.save(tmp_path / f"{index}.vtu")
    series = ch.load(tmp_path, dt=1, boundary="no-flux")
    assert (series.shape, series.centering, series.length) == ((33, 33), ("node",) * 2, (2, 1.5))
    assert error(series, 0)[::2, ::2].max() < 1e-14
    assert error(series, 1)[:17].max() < 1e-14
    assert max(error(series, 0).max(), error(series, 1).max()) < 2e-3


def test_a_lattice_with_a_corner_cut_out(tmp_path):
    image = pyvista.ImageData(dimensions=(9, 7, 5), spacing=SIDES / (8, 6, 4))
    image["c"] = wave(image.points)
    image.extract_cells(np.flatnonzero((image.cell_centers().points < 0.75).any(axis=1))).save(
        tmp_path / "a.vtu"
    )
    series = ch.load(tmp_path / "a.vtu")
    expected = np.ones((9, 7, 5), bool)
    expected[4:, 4:, 4:] = False
    np.testing.assert_array_equal(series.mask, expected)
    assert series.boundary == ("no-flux",) * 3
    assert np.nanmax(error(series)) < 1e-7


def test_a_sharp_change_of_cell_size_does_not_amplify():
    fine = shaken(30, seed=1)[0] * 0.1 + 0.7
    coarse = shaken(10)[0]
    points = np.vstack([coarse[((coarse < 0.68) | (coarse > 0.92)).any(axis=1)], fine])
    noise = np.random.default_rng(0).uniform(-1, 1, len(points))
    mesh = MeshFrames(points, Delaunay(points).simplices, Frames((1, len(points)), lambda i: noise))
    assert np.abs(sample_mesh(mesh, [0]).frame(0)).max() < 8


@pytest.mark.parametrize("y", [[0, 1, 3, 6], [0, 0.3, 1], 8 * np.linspace(0, 1, 12) ** 1.3])
def test_a_plane_is_exact_where_the_neighbours_lie_in_few_rows(y):
    def plane(x, y):
        return 100 + x + 2 * y

    points = np.stack(np.meshgrid(np.linspace(0, 8, 40), y), -1).reshape(-1, 2)
    values = Frames((1, len(points)), lambda i: plane(*points.T))
    mesh = MeshFrames(points, Delaunay(points).simplices, values)
    series = sample_mesh(mesh, [0], boundary="no-flux")
    across, down = (axis.coordinates for axis in series.axes)
    np.testing.assert_allclose(series.frame(0), plane(across[:, None], down), atol=1e-5)


def test_values_on_cells(tmp_path):
    points, cells = shaken(24)
    values = {"c": [wave(points[cells].mean(axis=1))]}
    write_exodus(tmp_path / "a.e", points, cells, "TRI3", [2.5], None, values)
    series = ch.load(tmp_path / "a.e")
    assert (series.times.tolist(), series.mesh) == ([2.5], None)
    assert error(series).max() < 1e-3


def test_scattered_points_in_a_table(tmp_path):
    points = shaken(20)[0]
    rows = [np.column_stack([np.full(len(points), t), points, t * wave(points)]) for t in (1, 2)]
    np.savetxt(tmp_path / "a.dat", np.vstack(rows), header="t x y c")
    assert error(ch.load(tmp_path / "a.dat"), 1, gain=2).max() < 2e-3


def test_quadratic_tetrahedra_and_cell_values_from_dolfinx(tmp_path):
    from mpi4py import MPI

    import dolfinx  # isort: skip

    mesh = dolfinx.mesh.create_box(MPI.COMM_SELF, [(0, 0, 0), SIDES], (4, 3, 2))
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 2)))
    function.interpolate(lambda x: wave(x.T))
    with dolfinx.io.VTKFile(MPI.COMM_SELF, tmp_path / "a.pvd", "w") as file:
        file.write_function(function, 0.0)
    series = ch.load(tmp_path / "a.pvd")
    assert series.shape == (8, 6, 4)
    assert error(series).max() < 1e-12

    mesh = dolfinx.mesh.create_interval(MPI.COMM_SELF, 10, (0, SIDES[0]))
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    function.interpolate(lambda x: wave(x.T[:, :1]))
    ascii_only = dolfinx.io.XDMFFile.Encoding.ASCII
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w", ascii_only) as file:
        file.write_mesh(mesh)
        file.write_function(function, 0.0)
    assert error(ch.load(tmp_path / "a.xdmf", boundary="no-flux")).max() < 1e-5


def test_a_curved_surface_is_refused(tmp_path):
    sphere = pyvista.Sphere()
    sphere.clear_data()
    sphere["c"] = sphere.points[:, 0]
    sphere.save(tmp_path / "a.vtp")
    with pytest.raises(ch.InputError, match="cells are 2D, and their points spread in 3D"):
        ch.load(tmp_path / "a.vtp")
