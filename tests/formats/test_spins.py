"""Lattices of spins are averaged over blocks, and segmented pictures are not."""

import h5py
import numpy as np
import pytest
import tifffile

import ch_inverse as ch
from ch_inverse.cli.reading import Reading

GIVEN = {"pixel_size": 0.5, "dt": 1}


def ising(shape, temperature=2.0, sweeps=12):
    """Four frames of a quench, by heat-bath updates of each sublattice in turn."""
    random = np.random.default_rng(0)
    spins, black = random.choice([-1, 1], shape), np.indices(shape).sum(axis=0) % 2
    frames = []
    for half in range(8 * sweeps):
        if half % (2 * sweeps) == 0:
            frames.append(spins)
        field = sum(np.roll(spins, step, axis) for axis in range(len(shape)) for step in (1, -1))
        up = random.random(shape) < 1 / (1 + np.exp(-2 * field / temperature))
        spins = np.where(black == half % 2, 2 * up - 1, spins)
    return np.array(frames, dtype=np.int8)


SPINS = ising((96, 72))


def means(frames, block):
    count, columns, rows = frames.shape
    return frames.reshape(count, columns // block, block, rows // block, block).mean(axis=(2, 4))


def loaded(folder, frames, **keywords):
    np.save(folder / "a.npy", frames)
    return ch.load(folder / "a.npy", **GIVEN, **keywords)


@pytest.mark.parametrize("frames", [SPINS, SPINS > 0, (SPINS > 0).astype(np.uint8), SPINS / 2])
def test_spins_are_averaged_in_their_own_units(tmp_path, frames):
    series = loaded(tmp_path, frames)
    np.testing.assert_allclose(series.phi, means(frames, 3), atol=1e-15)
    assert series.length == (48, 36)
    notes = " ".join(series.notes)
    assert "size 1.5 × 1.5, with 9 sites each" in notes and "belong to that scale" in notes
    assert "grey level" not in notes and "little in common" not in notes


def test_bin_1_keeps_them_and_other_sizes_are_followed(tmp_path):
    np.testing.assert_array_equal(loaded(tmp_path, SPINS, bin=1).phi, SPINS)
    np.testing.assert_allclose(loaded(tmp_path, SPINS, bin=6).phi, means(SPINS, 6))
    np.testing.assert_allclose(loaded(tmp_path, SPINS, cell_size=2).phi, means(SPINS, 4))
    cropped = loaded(tmp_path, SPINS, crop=(0, 48, 12, 72), bin=4)
    np.testing.assert_allclose(cropped.phi, means(SPINS[:, :48, 12:], 4))


def test_a_block_that_does_not_divide_shares_sites_and_keeps_the_period(tmp_path):
    series = loaded(tmp_path, SPINS, bin=5)
    split = SPINS.repeat(19, axis=1).reshape(4, 19, 96, 72).mean(axis=2)
    expected = split.repeat(14, axis=2).reshape(4, 19, 14, 72).mean(axis=3)
    np.testing.assert_allclose(series.phi, expected, atol=1e-13)
    np.testing.assert_allclose(series.phi.mean(axis=(1, 2)), SPINS.mean(axis=(1, 2)), atol=1e-14)
    assert (series.length, series.boundary) == ((48, 36), ("periodic", "periodic"))


@pytest.mark.parametrize(("size", "cells"), [(64, 16), (62, 21)])
def test_a_block_that_divides_is_preferred(size, cells):
    series = ch.Series(ising((size, size)), range(4), (size, size))
    assert ch.coarse_grain(series).shape == (cells, cells)


def test_wide_noisy_interfaces_get_larger_blocks():
    profile = 0.5 * np.sin(np.arange(192) * np.pi / 48)[:, None] + np.zeros((3, 1, 192))
    spins = np.where(np.random.default_rng(0).uniform(-1, 1, profile.shape) < profile, 1, -1)
    series = ch.coarse_grain(ch.Series(spins, range(3), (192, 192)))
    # The error is 0.875 / h² of noise, and h² / 12 times the mean squared slope: least at h = 11.8.
    assert 8 <= series.axes[0].spacing <= 16


def test_spins_in_3d_from_hdf5(tmp_path):
    spins = ising((24, 24, 24), temperature=3.5, sweeps=3)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["spins"] = spins
    series = ch.load(tmp_path / "a.h5", **GIVEN)
    expected = spins.reshape(4, 12, 2, 12, 2, 12, 2).mean(axis=(2, 4, 6))
    np.testing.assert_allclose(series.phi, expected)


def test_coarse_grain_keeps_what_describes_the_series():
    mask = np.indices((96, 72))[0] < 49
    kinds = ("no-flux", "periodic")
    spins = ch.Series(SPINS, [0, 1, 4, 9], (96, 72), boundary=kinds, mask=mask, units=("a", "MCS"))
    series = ch.coarse_grain(spins, cell_size=4)
    np.testing.assert_allclose(series.phi[:, :12], means(SPINS, 4)[:, :12])
    assert np.isnan(series.phi[:, 12:]).all() and "not exact" in series.notes[-1]
    assert (series.boundary, series.units, series.times[-1]) == (kinds, ("a", "MCS"), 9)
    with pytest.raises(ch.InputError, match="more than two values"):
        ch.coarse_grain(series)
    with pytest.raises(ch.InputError, match="no smaller than a site"):
        ch.coarse_grain(spins, cell_size=0.5)


def test_labels_give_the_share_of_those_named(tmp_path):
    labels = np.where(SPINS > 0, 1 + np.indices(SPINS.shape)[1] % 2, -1)
    series = loaded(tmp_path, labels, species=[1, 2])
    np.testing.assert_allclose(series.phi, means(SPINS > 0, 3))
    np.testing.assert_array_equal(loaded(tmp_path, labels, species=-1, bin=1).phi, SPINS < 0)
    for keywords, message in [
        ({"species": 3}, "The choices are: 1, 2, -1"),
        ({"species": [-1, 1, 2]}, "names all"),
        ({"cell_size": 2}, "labels -1, 1, 2. Name some with --species"),
        ({"cell_size": 2, "bin": 2}, "Give one of them"),
    ]:
        with pytest.raises(ch.InputError, match=message):
            loaded(tmp_path, labels, **keywords)


def test_a_field_has_no_species_and_no_cells(tmp_path):
    field = np.random.default_rng(0).random((3, 20, 20))
    with pytest.raises(ch.InputError, match="--species is for particles"):
        loaded(tmp_path, field, species="A")
    with pytest.raises(ch.InputError, match="Average pixels with --bin"):
        loaded(tmp_path, field, cell_size=2)


def test_segmented_pictures_stay_as_they_are_unless_cells_are_asked_for(tmp_path):
    x, y = np.indices((96, 72)) * np.pi / 12
    noise = np.random.default_rng(0).normal(0, 0.2, (3, 96, 72))
    segmented = np.tanh(3 * (np.sin(x) + np.cos(y))) + noise > 0
    series = loaded(tmp_path, segmented)
    np.testing.assert_array_equal(series.phi, segmented)
    assert "lattice model, give --cell-size" in series.notes[-1]
    np.testing.assert_allclose(loaded(tmp_path, segmented, cell_size=2).phi, means(segmented, 4))
    tifffile.imwrite(tmp_path / "a.tif", (SPINS > 0).astype(np.uint8), photometric="minisblack")
    assert ch.load(tmp_path / "a.tif", **GIVEN).shape == (72, 96)


@pytest.mark.parametrize("name", ["a.npz", "a.pvd"])
def test_a_saved_series_opens_unchanged_and_the_commands_average_it(tmp_path, name):
    ch.Series(SPINS, range(4), (48, 36)).save(tmp_path / name)
    np.testing.assert_array_equal(ch.load(tmp_path / name).phi, SPINS)
    np.testing.assert_allclose(ch.load(tmp_path / name, cell_size=2).phi, means(SPINS, 4))
    np.testing.assert_allclose(Reading().load([tmp_path / name])[0].phi, means(SPINS, 3))
