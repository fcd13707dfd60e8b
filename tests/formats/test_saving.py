"""Saved series read back unaided, and a failed save loses nothing."""

from pathlib import Path

import numpy as np
import pytest
import pyvista
from format_samples import CLOSED, LENGTH, PHI, T

import ch_inverse as ch
from ch_inverse.frames import Frames
from ch_inverse.io.writers import checked_writer
from ch_inverse.parallel import world

FIXTURES = Path(__file__).parents[1] / "fixtures"
SUFFIXES = [".npz", ".pvd"]


def failing_series():
    def read(index):
        if index == 2:
            raise ch.SolverError("no third frame")
        return PHI[index]

    return ch.Series(Frames(PHI.shape, read), T, LENGTH)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("shape", "boundary", "centering"),
    [
        ((1, 7), "periodic", "cell"),
        ((3, 7, 5), ("no-flux", "periodic"), "node"),
        ((2, 4, 5, 6), ("periodic", "open", "no-flux"), ("cell", "node", "cell")),
    ],
)
def test_round_trip(tmp_path, suffix, shape, boundary, centering):
    phi = np.random.default_rng(0).random(shape)
    edges = {
        "boundary": boundary,
        "centering": centering,
        "mask": phi[0] > 0.2,
        "mask_edge": "open",
    }
    series = ch.Series(phi, 0.1 + T[: shape[0]], (0.7, 1.1, 3.0)[: len(shape) - 1], **edges)
    for _ in range(2):
        series.save(tmp_path / "new" / f"a{suffix}")
    again = ch.load(tmp_path / "new" / f"a{suffix}")
    assert (again.axes, again.mask_edge, again.notes) == (series.axes, "open", ())
    for name in ("phi", "times", "mask"):
        np.testing.assert_array_equal(getattr(again, name), getattr(series, name))


def test_paraview_gets_the_whole_periodic_box(tmp_path):
    ch.Series(PHI, T, LENGTH).save(tmp_path / "a.pvd")
    reader = pyvista.get_reader(tmp_path / "a.pvd")
    assert reader.time_values == T.tolist()
    reader.set_active_time_point(5)
    image = reader.read()[0]
    assert image.bounds[:4] == pytest.approx((0, LENGTH[0], 0, LENGTH[1]))
    np.testing.assert_array_equal(image["phi"].reshape(CLOSED.shape[1:], order="F"), CLOSED[5])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_save_leaves_the_old_file(tmp_path, suffix):
    ch.Series(-PHI[:4], T[:4], LENGTH).save(tmp_path / f"a{suffix}")
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(ch.SolverError):
        failing_series().save(tmp_path / f"a{suffix}")
    assert sorted(tmp_path.rglob("*")) == before
    np.testing.assert_array_equal(ch.load(tmp_path / f"a{suffix}").phi, -PHI[:4])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_series_can_replace_its_own_file(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    ch.Series(PHI, T, LENGTH).save(path)
    ch.load(path).take([1, 4]).save(path)
    np.testing.assert_array_equal(ch.load(path).phi, PHI[[1, 4]])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.mp4", r"End the name in \.npz or \.pvd"),
        ("folder.npz", "is a folder"),
        ("mine_frames/notes.txt/a.npz", "cannot be written"),
        ("mine.pvd", "mine_frames is in the way"),
    ],
)
def test_bad_paths_are_known_beforehand(tmp_path, name, message):
    for folder in ("folder.npz", "mine_frames"):
        (tmp_path / folder).mkdir()
    (tmp_path / "mine_frames" / "notes.txt").touch()
    with pytest.raises(ch.InputError, match=message):
        checked_writer(tmp_path / name)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_format_1_stays_readable(suffix):
    series = ch.load(FIXTURES / f"series_format_1{suffix}")
    assert (series.length, series.boundary) == ((2, 3), ("periodic", "no-flux"))
    assert (series.times.tolist(), series.centering[1]) == ([0, 0.5], "node")
    expected = np.arange(24.0).reshape(2, 4, 3)
    expected[:, 0, 0] = np.nan
    np.testing.assert_array_equal(series.phi, expected)


def test_a_newer_format_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", phi=PHI, t=T, length=LENGTH, ch_inverse_format=2)
    image = pyvista.read(FIXTURES / "series_format_1_frames" / "phi_000000.vti")
    image.field_data["ch_inverse_format"] = [2]
    image.save(tmp_path / "a.vti")
    for name in ("a.npz", "a.vti"):
        with pytest.raises(ch.InputError, match=r"format 2.*Upgrade"):
            ch.load(tmp_path / name)


@pytest.mark.parallel
def test_every_rank_sees_the_file_or_the_error(tmp_path):
    path = world().bcast(tmp_path) / "a.npz"
    ch.Series(PHI + world().rank, T, LENGTH).save(path)
    with pytest.raises(ch.SolverError, match="no third frame"):
        failing_series().save(path)
    np.testing.assert_array_equal(ch.load(path).phi, PHI)
