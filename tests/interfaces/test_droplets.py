"""Droplets that are drawn, so that their sizes, paths and fates are known."""

import csv

import numpy as np
import pytest
from thin_movies import balls, clean, movie_of

import ch_inverse as ch
from ch_inverse.results.droplets import FATES

SHAPE = (96, 96)


def story(step):
    """Return centres and radii: one wanders across a seam, one shrinks away, and two merge."""
    droplets = [((88.0 + 2 * step, 20.0), 8.0), ((70.0, 70.0), 10.0)]
    droplets += [((45.0, 20.0), 7.0 - step)] * (step < 5)
    apart = [((20.0, 60.0), 8.0), ((20.0, 77.0), 6.0)]
    return zip(*droplets, *(apart if step < 3 else [((20.0, 66.0), 10.0)]), strict=True)


@pytest.mark.parametrize("sign", [1, -1])
def test_droplets_are_tracked_to_their_fates(sign, tmp_path):
    frames = [sign * balls(SHAPE, *story(step), blur=0.7) for step in range(8)]
    kinetics = ch.kinetics(movie_of(frames))
    found, table = kinetics.droplets, kinetics.droplets.table
    assert found.phase == {1: "bright", -1: "dark"}[sign]
    assert found.count.tolist() == [5, 5, 5, 4, 4, 3, 3, 3]
    assert (found.dissolved, found.merged, table.droplet.max()) == (1, 1, 4)
    for step in (0, 7):
        _, radii = story(step)
        np.testing.assert_allclose(np.sort(found.radii(step)), np.sort(radii), atol=0.1)
        assert found.fraction[step] == pytest.approx(np.pi * np.dot(radii, radii) / 96**2, rel=0.02)
    wanderer = table.droplet[np.abs(table.centre - (88, 20)).sum(axis=1).argmin()]
    path = table.centre[table.droplet == wanderer, 0]
    np.testing.assert_allclose(path, (88 + 2 * np.arange(8) + 1) % 96 - 1, atol=0.1)

    kinetics.save_droplets(tmp_path / "droplets.csv")
    with (tmp_path / "droplets.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == found.count.sum()
    lost = {row["fate"]: row for row in rows if row["fate"] != FATES[0]}
    assert (lost["merges"]["time"], lost["dissolves"]["time"]) == ("3.0", "5.0")
    assert float(lost["merges"]["y"]) == pytest.approx(77, abs=0.1)


def test_brownian_droplets_wander_as_far_as_they_should_under_a_drifting_stage():
    generator, shape = np.random.default_rng(2), (150, 150)
    lattice = 25 * (np.indices((6, 6)).reshape(2, -1).T + 0.5)
    paths = lattice + np.cumsum(0.4 * generator.normal(size=(10, *lattice.shape)), axis=0)
    paths += np.arange(10)[:, None, None] * np.array([1.5, -1])
    radii = generator.uniform(4, 6, len(lattice))
    found = ch.kinetics(movie_of([balls(shape, x, radii, 0.6, 2) for x in paths])).droplets
    assert (found.count == 36).all() and not found.dissolved + found.merged
    np.testing.assert_allclose(found.wander, 0.4 * np.sqrt(2 * found.lags), rtol=0.12)


def test_the_rate_of_the_cubed_radius_in_a_volume_leaves_out_what_an_edge_cuts():
    centres = [(12, 12, 12), (26, 25, 24), (10, 28, 35.5)]
    radii = np.cbrt(100 + 20 * np.arange(5))
    frames = [balls((36,) * 3, centres, [r, r, 4], 0.5, 2) for r in radii]
    found = ch.kinetics(movie_of(frames, boundary="open")).droplets
    np.testing.assert_allclose(found.mean_radius, radii, rtol=0.015)
    assert found.ripening_rate.value == pytest.approx(20, rel=0.05)
    assert (found.count == 4).all()  # The cut ball shows at both ends.


def test_touching_droplets_are_split_in_a_mask_and_labels_are_kept():
    centres, radii = [(30, 30), (30, 50), (47, 38), (72, 70)], [12, 10, 8, 9]
    discs = [balls(SHAPE, [x], [r]) > 0.5 for x, r in zip(centres, radii, strict=True)]
    mask = np.any(discs, axis=0)
    found = ch.kinetics(movie_of([255 * mask], boundary="open")).droplets
    np.testing.assert_allclose(np.sort(found.radii(0)), np.sort(radii), rtol=0.05)

    labels = np.max([n * x for n, x in zip((5, 5, 9, 2), discs, strict=True)], axis=0)
    kinetics = ch.kinetics(movie_of([labels], boundary="open"))
    areas = np.pi * np.sort(kinetics.droplets.radii(0)) ** 2
    np.testing.assert_allclose(areas, np.sort([np.sum(labels == n) for n in (5, 9, 2)]))
    assert kinetics.domain_size == pytest.approx(
        ch.kinetics(movie_of([mask], boundary="open")).domain_size
    )


def test_a_connected_pattern_has_no_droplets(tmp_path):
    kinetics = ch.kinetics(clean("connected"))
    assert kinetics.droplets is None
    with pytest.raises(ch.InputError, match="no droplets"):
        kinetics.save_droplets(tmp_path / "droplets.csv")


@pytest.mark.parametrize("corners", [0, 0.4])
def test_one_large_crystal_that_grows_is_not_uneven_light(corners):
    radii, (x, y) = np.linspace(16, 32, 6), np.indices(SHAPE) / 48 - 1
    light = 1 - corners * (x**2 + y**2) / 2
    frames = np.array([(0.3 + balls(SHAPE, [(46, 50)], [r], 1)) * light for r in radii])
    frames += 0.02 * np.random.default_rng(0).normal(size=frames.shape)
    kinetics = ch.kinetics(movie_of(frames, boundary="open"))
    assert (np.diff(kinetics.domain_size) > 0).all()
    assert kinetics.domain_size[-1] > 1.25 * kinetics.domain_size[0]
    np.testing.assert_allclose(kinetics.droplets.mean_radius, radii, rtol=0.01)
    assert not any("uneven light" in note for note in kinetics.notes)
