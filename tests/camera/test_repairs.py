"""What is mended or found before any fit: the order of frames, overlays, stripes and dust."""

from functools import cache

import numpy as np
import pytest
from movies import prepared as as_recorded
from spoilt import evolve, radius, said, series, waves, with_noise

import ch_inverse as ch
from benchmarks.codes import Run, fourier
from benchmarks.materials import MATERIALS
from benchmarks.microscope import Microscope
from ch_inverse.inverse.data.repairs.order import true_order
from ch_inverse.inverse.fit_options import FitOptions
from ch_inverse.inverse.prepared_runs import prepare_runs
from ch_inverse.observation.light import across
from ch_inverse.parallel import world

SHAPE, NOISE = (64, 56), 0.01


@cache
def movie(mean=0.1):
    return evolve(mean + waves(SHAPE), 90, 31)


def prepared(phi, **keywords):
    problem = prepare_runs([series(phi)], FitOptions(2.0, world(), **keywords), hold_out=False)
    return problem.runs[0], problem.calibrations[0]


def repairs_of(phi, **keywords):
    return prepared(phi, **keywords)[0].acquisition.repairs


def names(repairs):
    return [name for name, _ in repairs.findings()]


@pytest.mark.parametrize("noise", [0, NOISE, 0.1])
@pytest.mark.parametrize("mean", [0.1, -0.4])
def test_nothing_is_found_in_sound_stripes_or_droplets(mean, noise):
    data, calibration = prepared(with_noise(movie(mean), noise))
    assert not names(data.acquisition.repairs)
    assert not {"dust", "fixed pattern"} & {*calibration.suspected.faults}


@pytest.mark.parametrize("fresh_noise", [False, True])
def test_a_frame_that_repeats_the_one_before_is_left_out(fresh_noise):
    order = [*range(9), 8, *range(10, 31)]
    phi = with_noise(movie()[order], NOISE) if fresh_noise else with_noise(movie(), NOISE)[order]
    repairs = repairs_of(phi)
    assert repairs.repeats == (9,) and names(repairs) == ["repeated frames"]
    np.testing.assert_array_equal(repairs.times, np.delete(range(31), 9))


@pytest.mark.parallel
def test_swapped_frames_are_put_back():
    order = [*range(8), 9, 8, *range(10, 31)]
    data, _ = prepared(with_noise(movie(), NOISE)[order])
    assert names(data.acquisition.repairs) == ["swapped frames"]
    np.testing.assert_array_equal(data.series.phi, with_noise(movie(), NOISE))


@pytest.mark.parametrize("count", [1, 2])
def test_dropped_frames_move_the_later_times(count):
    kept = np.delete(range(31), range(9, 9 + count))
    repairs = repairs_of(with_noise(movie()[kept], NOISE))
    assert names(repairs) == ["dropped or inserted frames"]
    np.testing.assert_array_equal(repairs.times, kept)


@pytest.mark.parametrize("fault", [{"flicker": 0.01}, {"jitter": 0.1}])
def test_frames_that_flicker_or_jitter_seldom_pass_for_disordered(fault):
    line = series(evolve(0.1 + waves((96,)), 90, 61))
    films = (Microscope(dark=-2, noise=0.002, **fault).film(line, seed) for seed in range(40))
    paths = (as_recorded(film).trajectory for film in films)
    assert sum(true_order(path, 0) is not None for path in paths) <= 1


def test_without_a_camera_nothing_is_mended():
    order = [*range(8), 9, 8, *range(10, 31)]
    assert not names(repairs_of(with_noise(movie(), NOISE)[order], camera=False))


@pytest.mark.parallel
def test_a_scale_bar_and_a_time_stamp_are_hidden():
    phi, drawn = with_noise(movie(), NOISE), np.zeros(SHAPE, bool)
    drawn[40:58, 48:51] = drawn[4:13, 4:9] = True
    phi[:, 40:58, 48:51] = 1.2
    digits = np.random.default_rng(0).random((len(phi), 9, 5)) < 0.4
    phi[:, 4:13, 4:9] = np.where(digits, 1.2, phi[:, 4:13, 4:9])
    repairs = repairs_of(phi)
    hidden = np.isnan(repairs.mended(phi[5], 5))
    assert len(repairs.overlays) == 2 and hidden[drawn].all() and hidden.sum() < 3 * drawn.sum()


@pytest.mark.parallel
@pytest.mark.parametrize("axis", [0, 1])
def test_the_levels_of_scan_lines_are_measured(axis):
    levels = 0.03 * np.random.default_rng(2).normal(size=(31, SHAPE[1 - axis]))
    lines = repairs_of(with_noise(movie(), NOISE) + np.expand_dims(levels, 1 + axis)).scan_lines
    assert lines.axis == axis and lines.deviation == pytest.approx(0.03, rel=0.2)
    assert np.std(lines.levels - levels) < 0.5 * np.std(levels)


def test_the_repair_of_strong_stripes_leaves_no_seam_in_periodic_frames():
    stripes = 0.06 * np.random.default_rng(2).normal(size=(31, 1, SHAPE[1]))
    left = repairs_of(with_noise(movie(), NOISE) + stripes).scan_lines.levels - stripes[:, 0]
    assert np.std(left[:, 0] - left[:, -1]) < 1.5 * np.std(np.diff(left))


@pytest.mark.slow
def test_the_broad_stripes_that_no_repair_can_remove_do_not_lower_the_grade():
    stripes = 0.06 * np.random.default_rng(2).normal(size=(31, 1, SHAPE[1]))
    fit = ch.identify(series(with_noise(movie(), NOISE) + stripes), gamma=2.0)
    assert names(fit.camera.repairs[0]) == ["stripes"]
    assert (fit.verdict.grade, fit.verdict.causes) == ("good", ())


@pytest.mark.parallel
def test_specks_of_dust_are_found_where_they_lie():
    places, phi = np.array([(20, 17), (43, 36)]), fourier(Run(MATERIALS["alloy"], SHAPE, 20)).phi
    shade = 1 - sum(0.15 * np.exp(-(radius(SHAPE, place) ** 2) / 8) for place in places)
    _, calibration = prepared(with_noise(phi * shade, 0.2))
    spots = calibration.suspected.light.spots
    expected = [across(size, x) for size, x in zip(SHAPE, places.T, strict=True)]
    np.testing.assert_allclose(spots[np.argsort(spots[:, 0]), :2].T, expected, atol=1 / SHAPE[0])


def test_unequal_gains_of_the_pixels_are_estimated():
    gains = 0.01 * np.random.default_rng(3).normal(size=SHAPE)
    _, calibration = prepared(with_noise((movie() + 2) * (1 + gains), NOISE))
    assert np.corrcoef(calibration.suspected.pattern.field.ravel(), gains.ravel())[0, 1] > 0.7


def test_a_fixed_block_of_missing_samples_is_no_drift_of_the_mass():
    phi = with_noise(movie(), NOISE)
    phi[:, 10:22, 30:42] = np.nan
    assert "mass" not in said(phi)


def test_a_front_that_advances_does_not_go_back_and_forth():
    radii = 6 + 2.5 * np.arange(10)
    phi = np.tanh((radii[:, None, None] - radius(SHAPE, (32, 28))) / 1.5)
    rings = np.exp(-(((radii[:, None, None] - radius(SHAPE, (32, 28))) / 1.2) ** 2))
    assert "back and forth" not in said(phi) + said(rings * radii[:, None, None] / 6)
