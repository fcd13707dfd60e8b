"""Whether the last sample of a periodic axis is the first again: true repeats, and look-alikes."""

import numpy as np
import pytest
import pyvista
from format_samples import write_collection

import ch_inverse as ch

TIMES = np.arange(7.0)


@pytest.fixture
def npz(tmp_path):
    def load(keywords=None, **arrays):
        np.savez(tmp_path / "a.npz", t=TIMES, **arrays)
        return ch.load(tmp_path / "a.npz", **(keywords or {}))

    return load


def droplet(counts, centre, period=32.0, step=0.5, radius=7.0):
    """A periodic droplet whose far field relaxes, at the points 0, step, 2 step, …"""
    lines = np.meshgrid(*(step * np.arange(count) for count in counts), indexing="ij")
    chords = [period / np.pi * np.sin(np.pi * (x - c) / period) for x, c in zip(lines, centre)]  # noqa: B905
    squared = sum(chord**2 for chord in chords)
    return np.array([np.tanh((radius**2 - squared) / (9 + t)) + 0.002 * t for t in TIMES])


def said(series, words):
    return sum(words in note for note in series.notes)


ROUNDINGS = {
    "exact": lambda phi: phi,
    "single": lambda phi: phi.astype("f4"),
    "3 decimals": lambda phi: phi.round(3),
    "4 digits": lambda phi: np.char.mod("%.4g", phi).astype(float),
    "8 bits": lambda phi: np.rint(120 * phi + 127).astype("u1"),
    "clipped": lambda phi: phi.clip(-0.9, 0.9),
}


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_true_row_is_never_dropped_and_a_kept_copy_is_disclosed(npz, rounding, dimension):
    random = np.random.default_rng(dimension)
    centres = [15.75, 16.0, 31.75, 0.0, *random.uniform(0, 32, 8)]
    dropped = 0
    for centre in centres:
        shape = {"centre": dimension * [centre], "radius": random.uniform(3, 8)}
        length = dimension * [32.0]
        phi = ROUNDINGS[rounding](droplet(dimension * [64], **shape))
        assert npz(phi=phi, length=length).shape == dimension * (64,)
        series = npz(phi=np.pad(phi, [(0, 0)] + dimension * [(0, 1)], "wrap"), length=length)
        assert series.shape.count(65) == said(series, "--ends repeated")
        dropped += series.shape == dimension * (64,)
    assert dropped >= (len(centres) if rounding == "exact" else 2)


def test_the_flag_settles_what_the_values_cannot(npz):
    phi = droplet((65, 65), (16, 16), radius=3).round(2)
    assert npz(phi=phi, length=(32, 32)).shape == (65, 65)
    assert npz({"ends": "repeated"}, phi=phi, length=(32, 32)).shape == (64, 64)
    series = npz({"ends": ("distinct", "repeated")}, phi=phi, length=(32, 32))
    assert (series.shape, said(series, "cannot show")) == ((65, 64), 0)
    assert npz({"ends": "distinct"}, phi=droplet((65,), [3]), length=[32]).shape == (65,)
    with pytest.raises(ch.InputError, match="Did you mean 'repeated'"):
        npz({"ends": "repeat"}, phi=phi, length=(32, 32))


@pytest.mark.parametrize("count", [64, 65])
@pytest.mark.parametrize("step", [0.5, 1, np.pi / 32])
def test_coordinates_settle_a_flat_background(npz, count, step):
    phi, x = droplet((count, count), (16, 16), radius=3).round(2), step * np.arange(count)
    for arrays in ({"x": x, "y": x}, {"dx": step, "dy": step, "length": 2 * [64 * step]}):
        series = npz(phi=phi, **arrays)
        assert (series.shape, series.length) == ((64, 64), pytest.approx(2 * (64 * step,)))


def test_values_that_differ_overrule_coordinates_that_span_the_box(npz):
    phi = droplet((64,), [5])
    assert npz(phi=phi, x=np.linspace(0, 32, 64), length=[32]).shape == (64,)


def test_a_stripe_follows_the_other_axis(npz):
    phi = np.repeat(droplet((65,), [3])[..., None], 9, axis=2)
    assert npz(phi=phi, length=(32, 4)).shape == (64, 8)


def test_the_first_frame_need_not_be_periodic(npz):
    phi = droplet((65, 65), (3, 9))
    phi[0] = np.random.default_rng(0).random((65, 65))
    assert npz(phi=phi, length=(32, 32)).shape == (64, 64)


def collection(folder, meshes):
    for index, mesh in enumerate(meshes):
        mesh.save(folder / f"{index}.vtu")
    return write_collection(folder / "a.pvd", [(n, 0, f"{n}.vtu") for n in range(len(meshes))])


def test_mesh_nodes_repeat_after_a_sharp_symmetric_start(tmp_path):
    """Quadratic elements leave a zigzag, which is smoother with the copy than without."""
    meshes = []
    for time in TIMES:
        mesh = pyvista.ImageData(dimensions=(25, 25, 1), spacing=(0.7, 0.7, 1))
        far = np.abs(np.arange(25) - 12)
        line = np.tanh((far - 7.5) / (time + 0.01)) + 0.02 * time * (-1) ** far
        mesh["c"] = np.outer(line, line).ravel()
        meshes.append(mesh.cast_to_unstructured_grid())
    series = ch.load(collection(tmp_path, meshes))
    assert (series.shape, series.length) == ((24, 24), pytest.approx((16.8, 16.8)))


def adaptive(function, fine_on_the_left, on_cells=False):
    """A square of side 2 with one fine half, so that the nodes of opposite faces do not match."""
    halves = [
        pyvista.ImageData(
            dimensions=(n + 1, 2 * n + 1, 1), spacing=(1 / n, 1 / n, 1), origin=corner
        )
        for n, corner in zip(
            (16, 8)[:: 1 if fine_on_the_left else -1], [(0, 0, 0), (1, 0, 0)], strict=True
        )
    ]
    mesh = pyvista.merge([half.cast_to_unstructured_grid() for half in halves], merge_points=False)
    sites = mesh.cell_centers().points if on_cells else mesh.points
    (mesh.cell_data if on_cells else mesh.point_data)["c"] = function(*np.array(sites, float).T[:2])
    return mesh


def wave(x, y):
    return np.cos(np.pi * x + 0.4) * np.sin(np.pi * y + 1)


@pytest.mark.parametrize("on_cells", [False, True])
def test_an_adaptive_mesh_is_interpolated_across_its_seam(tmp_path, on_cells):
    series = ch.load(collection(tmp_path, [adaptive(wave, n % 2, on_cells) for n in range(3)]))
    assert (series.shape, series.length) == ((32, 32), pytest.approx((2, 2)))
    x = (np.arange(32) + on_cells / 2) / 16
    assert np.abs(series.phi - wave(x[:, None], x)).max() < 5e-4
    assert not said(series, "last sample")


def test_an_adaptive_mesh_between_walls_is_not_made_periodic(tmp_path):
    path = collection(tmp_path, [adaptive(lambda x, y: x + np.sin(np.pi * y), 0)])
    series = ch.load(path)
    assert (series.shape, said(series, "along x does not repeat")) == ((33, 32), 1)
    np.testing.assert_allclose(series.frame(0)[-1] - series.frame(0)[0], 2, atol=1e-3)
    assert ch.load(path, ends="repeated").shape == (32, 32)
