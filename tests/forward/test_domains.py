"""Walls, masks and Gmsh meshes."""

import meshio
import numpy as np
import pytest
from forward_models import (
    LINEAR,
    MESHES,
    MODEL,
    WAVES,
    assert_keeps_mass_and_loses_energy,
    decay,
    orders,
    run,
)
from scipy.special import j0, jn_zeros

import ch_inverse as ch

SHORT = {"end": 0.004, "step": 5e-4, "save_at": []}


def write_triangles(path, cells, version="2.2"):
    """Write the rectangle 2 × 1.5 as a lattice of triangles, its inner vertices shaken."""
    x, y = np.meshgrid(*[np.linspace(0, 1, cells + 1)] * 2, indexing="ij")
    shake = 0.04 * np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y)
    points = np.stack([2 * (x + shake), 1.5 * (y - shake), 0 * x], -1).reshape(-1, 3)
    low = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    triangles = np.vstack(low + np.array([[[0, cells + 1, cells + 2]], [[0, cells + 2, 1]]]))
    meshio.gmsh.write(path, meshio.Mesh(points, [("triangle", triangles)]), version)
    return path


def last_nodal(series):
    return series.mesh.values.read(len(series) - 1)


@pytest.mark.parallel
def test_walls_equal_a_mirrored_torus():
    field = "0.1 + 0.3*cos(pi*x/2)*sin(4*pi*y/3 + 1) + 0.2*cos(3*pi*x/2)"
    walls = ch.simulate(MODEL, ch.Domain([2, 1.5], [7, 6], ["no-flux", "periodic"]), field, **SHORT)
    torus = ch.simulate(MODEL, ch.Domain([4, 1.5], [14, 6]), field, **SHORT)
    assert (walls.shape, walls.centering[0]) == ((15, 12), "node")
    np.testing.assert_allclose(walls.frame(-1), torus.frame(-1)[:15], atol=1e-8)


@pytest.mark.parallel
def test_each_part_of_a_mask_is_a_box_with_walls():
    mask = np.zeros((14, 8), bool)
    mask[:8, :6] = mask[10:, 3:] = True
    domain = ch.Domain([3.5, 2], [14, 8], "no-flux", mask=mask)
    series = ch.simulate(MODEL, domain, WAVES[2], **SHORT)
    np.testing.assert_array_equal(series.mask, mask.repeat(2, 0).repeat(2, 1))
    box = ch.simulate(
        MODEL, ch.Domain([2, 1.5], [8, 6], "no-flux", centering="cell"), WAVES[2], **SHORT
    )
    np.testing.assert_allclose(series.frame(-1)[:16, :12], box.frame(-1), atol=1e-3)
    assert abs(box.frame(-1) - box.frame(0)).max() > 0.02
    assert np.isnan(series.frame(-1)[~series.mask]).all()


def test_a_masked_disc_tends_to_the_slowest_mode_of_a_disc():
    wave = jn_zeros(1, 1)[0]
    errors = []
    for cells in (12, 48):
        domain = ch.Domain([2.2, 2.2], cells, "no-flux", mask="1 - (x - 1.1)^2 - (y - 1.1)^2")
        series = ch.simulate(
            LINEAR, domain, lambda x, y: j0(wave * np.hypot(x - 1.1, y - 1.1)), end=0.03, step=0.003
        )
        errors.append(np.nanstd(series.frame(-1) - decay(wave, 0.03) * series.frame(0)))
    assert errors[1] < min(errors[0] / 3, 0.005)  # A staircase is accurate to first order.


@pytest.mark.parallel
def test_a_mask_in_three_dimensions_ignores_values_outside_it():
    domain = ch.Domain([1, 1, 1], 5, mask=lambda x, y, z: x + y + z < 1.6)
    _, steps = run(MODEL, domain, "0.3*sqrt(2 - x - y - z)", end=1e-4, step=5e-5)
    assert_keeps_mass_and_loses_energy(steps)


@pytest.mark.parametrize("boundary", ["periodic", ["periodic", "no-flux"]])
def test_triangles_converge_at_third_order(tmp_path, boundary):
    errors = []
    for cells in (8, 16):
        domain = ch.Domain.from_gmsh(write_triangles(tmp_path / "a.msh", cells), boundary)
        series = ch.simulate(
            LINEAR, domain, "sin(pi*x + 1)*cos(4*pi*y/3)", **SHORT | {"step": 2e-4}
        )
        x, y = series.mesh.points.T
        exact = np.sin(np.pi * x + 1) * np.cos(4 * np.pi * y / 3) * decay(5 * np.pi / 3, 0.004)
        errors.append(np.std(last_nodal(series) - exact))
    assert orders(errors)[0] > 2.8
    assert errors[1] < 1e-3


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("name", "boundary", "field", "waves", "limit"),
    [
        ("periodic_rectangle", ["periodic"] * 2, "sin(pi*x + 2*pi*y)", [1, 2], 2e-3),
        (
            "periodic_slab",
            ["periodic", "periodic", "no-flux"],
            "sin(pi*x/0.6 + 2*pi*y)*cos(2*pi*z)",
            [1 / 0.6, 2, 2],
            0.03,
        ),
    ],
)
def test_a_wave_crosses_the_seams_of_a_gmsh_mesh(name, boundary, field, waves, limit):
    domain = ch.Domain.from_gmsh(MESHES / f"{name}.msh")
    assert list(domain.boundary) == boundary
    series, steps = run(LINEAR, domain, field, end=0.002, step=2e-4, save_at=[])
    factor = decay(np.pi * np.linalg.norm(waves), 0.002)
    assert abs(last_nodal(series) - factor * series.mesh.values.read(0)).max() < limit
    assert abs(series.frame(-1) - factor * series.frame(0)).max() < limit
    assert (series.mask, list(series.boundary)) == (None, boundary)
    assert np.ptp([step.mass for step in steps]) < 1e-13


def test_the_cells_of_a_result_fill_the_mesh():
    series = ch.simulate(LINEAR, ch.Domain.from_gmsh(MESHES / "periodic_slab.msh"), 0.1, **SHORT)
    corners = series.mesh.points[series.mesh.cells]
    assert abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6 == pytest.approx(0.6)


def test_a_particle_is_sampled_with_a_mask():
    domain = ch.Domain.from_gmsh(MESHES / "particle.msh")
    series = ch.simulate(LINEAR, domain, "x + 2*y", end=1e-9, step=1e-9)
    assert series.mask.mean() == pytest.approx(np.pi * (1.5 - 0.09) / 6, abs=0.03)
    x, y = np.ix_(*(axis.coordinates for axis in series.axes))
    assert np.nanmax(abs(series.frame(0) - (x - 1.5) - 2 * (y - 1))) < 5e-3
    again = ch.simulate(LINEAR, domain, series.take([0]), end=1e-9, step=1e-9)
    assert np.nanmedian(abs(again.frame(0) - series.frame(0))) < 1e-3


def test_a_degenerate_mobility_survives_overshoot():
    model = ch.Model(0.002, "1.5*(1 - s^2)", "0.4*(1 - s^2)^2")
    series, steps = run(model, ch.Domain(1.0, 24), "0.1 + 0.4*cos(2*pi*x)", end=0.3, tolerance=1e-3)
    assert_keeps_mass_and_loses_energy(steps)
    assert 0.98 < series.frame(-1).max() < 1.05


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((1, 8, "open"), {}, "identification only"),
        ((1, 8, "periodc"), {}, "Did you mean 'periodic'"),
        (([1, 1], [8]), {}, "2 lengths but 1"),
        (([1] * 4, 8), {}, "1, 2 or 3 lengths"),
        ((-1, 8), {}, "positive"),
        ((1, 2), {}, "at least 3"),
        ((1, 8.5), {}, "whole numbers"),
        (([1] * 3, 10**7), {}, "exceeds the limit"),
        (([1, 1], 8), {"mask": np.ones((8, 9))}, "mask's shape"),
        (([1, 1], 8), {"mask": "-x"}, "empty"),
    ],
)
def test_bad_domains(arguments, keywords, message):
    with pytest.raises(ch.InputError, match=message):
        ch.Domain(*arguments, **keywords)


def test_bad_meshes(tmp_path):
    square = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    meshio.gmsh.write(tmp_path / "quad.msh", meshio.Mesh(square, [("quad", [[0, 1, 2, 3]])]), "2.2")
    (tmp_path / "cut.msh").write_bytes((MESHES / "particle.msh").read_bytes()[:30_000])
    for path, boundary, message in [
        (MESHES / "particle.msh", "periodic", "not periodic along x"),
        (MESHES / "particle.msh", "open", "identification only"),
        (MESHES / "particle.geo", None, "gmsh -2"),
        (write_triangles(tmp_path / "coarse.msh", 2, "4.1"), "periodic", "too coarse"),
        (tmp_path / "quad.msh", None, "only triangles"),
        (tmp_path / "cut.msh", None, "not a whole Gmsh file"),
        (tmp_path / "none.msh", None, "does not exist"),
    ]:
        with pytest.raises(ch.InputError, match=message):
            ch.Domain.from_gmsh(path, boundary)
