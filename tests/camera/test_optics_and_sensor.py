"""Fits through a bent grey scale, a drifting focus, a turning stage and a spoilt sensor."""

from functools import cache

import numpy as np
import pytest
from movies import assert_accurate, fit
from scipy import ndimage

import ch_inverse as ch
from benchmarks.codes import Run, fourier
from benchmarks.materials import MATERIALS, altered, noisy
from benchmarks.microscope import Microscope
from ch_inverse.observation.response import Response

PHASES = (20, 70)


@cache
def clean(shape=(240,)):
    return fourier(Run(MATERIALS["alloy"], shape, 16, 25, 11), 50)


def filmed(phi, like):
    return noisy(altered(like, phi), 0.1, 0)


def test_a_grey_curve_keeps_its_ends_and_is_undone():
    curve, values = Response((2.0, 5.0), (0.6, -0.2, 0.1)), np.linspace(0, 7, 50)
    np.testing.assert_allclose(curve(np.array(curve.ends)), curve.ends)
    np.testing.assert_allclose(curve.undone(curve(values)), values, atol=1e-5)
    np.testing.assert_allclose(curve.relabelled(1, -2)(1 - 2 * values), 1 - 2 * curve(values))


def test_a_camera_s_gamma_is_found_and_is_no_reaction():
    result = fit(filmed(100 * (clean().phi / 100) ** 0.6, clean()), phases=PHASES)
    assert result.camera.runs[0].faults == ("nonlinear response",) and not result.reaction
    assert_accurate(result, clean(), 0.03)


def test_a_known_gamma_is_undone():
    film = noisy(altered(clean(), clean().phi ** 0.5), 0.003, 0)
    result = fit(film, response=0.5)
    assert not result.camera.runs[0].distorts
    assert_accurate(result, clean(), 0.02)
    np.testing.assert_allclose(result.corrected(film).phi, clean().phi, atol=0.3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"response": "steep"}, "--response takes auto, linear or a power"),
        ({"response": 0}, "--response takes auto, linear or a power"),
        ({"response": 0.5}, "needs grey values that are 0 at black"),
        ({"phases_error": 0.1}, "is the error of --phases"),
        ({"phases_error": -1, "phases": PHASES}, "takes a number from 0 to 7.5"),
        ({"phases_error": np.nan, "phases": PHASES}, "takes a number from 0 to 7.5"),
    ],
)
def test_bad_grey_scales_are_refused(keywords, message):
    with pytest.raises(ch.InputError, match=message):
        fit(altered(clean(), clean().phi - 45), **keywords)


def test_a_focus_that_drifts_is_followed():
    widths = np.linspace(0.8, 1.5, len(clean()))
    pairs = zip(clean().phi, widths, strict=True)
    phi = [ndimage.gaussian_filter(frame, width, mode="wrap") for frame, width in pairs]
    result = fit(filmed(np.array(phi), clean()))
    assert result.camera.runs[0].faults == ("blur", "drifting focus") and not result.scheme
    assert_accurate(result, clean(), 0.02)


@pytest.mark.slow
def test_a_stage_that_turns_is_no_flow():
    whole, angles = clean((72, 72)), np.linspace(0, 2, 25)
    pairs = zip(whole.phi, angles, strict=True)
    phi = [ndimage.rotate(x, angle, reshape=False, order=5, mode="grid-wrap") for x, angle in pairs]
    result = fit(Microscope(noise=0.1, margin=4).film(altered(whole, np.array(phi))))
    camera = result.camera.runs[0]
    assert camera.faults == ("rotation",) and not result.verdict.causes
    np.testing.assert_allclose(np.degrees(camera.warp.turns), angles, atol=0.15)
    assert_accurate(result, whole, 0.03)


@pytest.mark.slow
@pytest.mark.parallel
def test_unequal_gains_of_the_pixels_are_fitted():
    whole = clean((56, 56))
    gains = 1 + 0.01 * np.random.default_rng(3).normal(size=whole.shape)
    film = filmed(whole.phi * gains, whole)
    result = fit(film)
    assert "fixed pattern" in result.camera.runs[0].faults
    assert_accurate(result, whole, 0.03)
    assert np.std(result.corrected(film).phi - whole.phi) < 0.4 * np.std(film.phi - whole.phi)


def test_a_stalled_frame_is_left_out_of_the_fit_and_of_the_corrected_series():
    film = filmed(clean().phi, clean())
    film = altered(film, film.phi[[*range(9), 8, *range(10, 25)]])
    result = fit(film)
    assert result.verdict.grade == "good"
    assert_accurate(result, clean(), 0.01)
    np.testing.assert_array_equal(result.corrected(film).times, np.delete(film.times, 9))


def test_a_flat_field_divides_the_frames(tmp_path):
    gains = np.random.default_rng(0).uniform(0.5, 1.5, (12, 10))
    gains[3, 4], phi = 0, np.random.default_rng(1).uniform(1, 2, (4, 12, 10))
    ch.Series(phi * gains, range(4), (12, 10)).save(tmp_path / "movie.npz")
    np.save(tmp_path / "flat.npy", 700 * gains)
    phi[:, 3, 4] = np.nan
    loaded = ch.load(tmp_path / "movie.npz", flat_field=tmp_path / "flat.npy")
    np.testing.assert_allclose(loaded.phi, phi * gains[gains > 0].mean())
    for flat, message in [(0 * gains, "dark or negative"), (gains[:5], "flat field")]:
        with pytest.raises(ch.InputError, match=message):
            ch.load(tmp_path / "movie.npz", flat_field=flat)
