"""--crop and --bin."""

import numpy as np
import pytest
import tifffile
from format_samples import CLOSED, DT, GIVEN, LENGTH, PHI, PICTURES, STEP, T

import ch_inverse as ch


@pytest.fixture
def load(tmp_path):
    def load(phi=PHI, **keywords):
        np.save(tmp_path / "a.npy", phi)
        return ch.load(tmp_path / "a.npy", **(GIVEN | keywords))

    return load


def test_a_crop_counts_columns_then_rows_and_opens_the_edges(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PICTURES)
    series = ch.load(tmp_path / "a.tif", pixel_size=0.5, dt=DT, crop=(3, 19, 0, 24))
    np.testing.assert_array_equal(series.phi, PHI[:, 3:19])
    assert (series.length, series.boundary) == ((8, 12), ("open", "periodic"))
    assert any("cut along x," in note for note in series.notes)


def test_the_length_and_the_mask_are_those_of_the_stored_frame(load):
    mask = np.ones(PHI.shape[1:], bool)
    mask[5, 7] = False
    series = load(crop=(4, 12, 6, 10), mask=mask, boundary="no-flux")
    assert series.length == pytest.approx(STEP * (8, 4))
    assert (series.boundary, np.argwhere(~series.mask).tolist()) == (("no-flux",) * 2, [[1, 1]])


def test_a_crop_of_a_repeated_end(load):
    series = load(CLOSED, crop=(20, 33, 0, 25))
    np.testing.assert_array_equal(series.phi, PHI[:, 20:])
    assert series.length == pytest.approx(STEP * (12, 24))


def test_binning_averages_and_keeps_the_box(load):
    series = load(CLOSED, bin=4)
    np.testing.assert_allclose(series.phi, PHI.reshape(-1, 8, 4, 6, 4).mean((2, 4)), atol=1e-14)
    assert (series.length, series.boundary) == (pytest.approx(LENGTH), ("periodic",) * 2)


def test_binning_grey_levels_does_not_overflow(load):
    series = load(np.full((3, 8, 6), 255, "u1"), bin=2, phi_range=(0, 1))
    np.testing.assert_allclose(series.phi, np.ones((3, 4, 3)))


def test_a_remainder_is_cut_off_or_refused(load):
    series = load(bin=3)
    assert (series.shape, series.boundary) == ((10, 8), ("open", "periodic"))
    assert series.length == pytest.approx(STEP * (30, 24))
    with pytest.raises(ch.InputError, match="does not divide the 32 pixels along x"):
        load(bin=3, boundary="periodic")


def test_samples_from_wall_to_wall_become_cell_means(load):
    x = np.linspace(0, 2, 13)
    series = load(np.outer(1 + T, x), length=2, bin=3, boundary="no-flux", centering="node")
    assert (series.length, series.centering) == (pytest.approx((2,)), ("cell",))
    np.testing.assert_allclose(series.frame(0), [0.25, 0.75, 1.25, 1.75])


def test_missing_and_masked_pixels_stay_out_of_a_mean(load):
    phi, mask = np.ones((2, 4, 6)), np.ones((4, 6), bool)
    phi[:, 0, 0] = phi[:, :2, 2] = phi[:, 0, 3] = np.nan
    phi[:, 2, 0], mask[2, 0], mask[2:, 4:] = 99, False, False
    series = load(phi, bin=2, mask=mask, boundary="open")
    np.testing.assert_array_equal(series.frame(0), [[1, np.nan, 1], [1, 1, np.nan]])
    assert np.argwhere(~series.mask).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"crop": (0, 24, 0, 32)}, "The whole is --crop 0 32 0 24"),
        ({"crop": (0, 8, 0, 8, 0, 8)}, "reaches beyond"),
        ({"crop": (0, 8, 3)}, "X0 X1 Y0 Y1"),
        ({"crop": (8, 4, 0, 8)}, "X0 X1 Y0 Y1"),
        ({"crop": (-1, 4, 0, 8)}, "whole numbers from 0"),
        ({"bin": 1.5}, "whole numbers from 1"),
        ({"bin": 0}, "whole numbers from 1"),
        ({"bin": (2, 2)}, "one number"),
        ({"bin": 16}, "fewer than two samples along y"),
    ],
)
def test_a_bad_window_is_refused(load, keywords, message):
    with pytest.raises(ch.InputError, match=message):
        load(**keywords)
