"""Cameras beside the other things that a fit takes: runs, masks, formulas and open edges."""

import numpy as np
import pytest
from movies import assert_accurate, fit, line, warned

from benchmarks.materials import altered, movie, noisy
from benchmarks.microscope import Microscope


def short(size=120, seed=0):
    return movie("alloy", (size,), 21, duration=8.0, pixels=16.0, seed=seed)


@pytest.mark.slow
def test_runs_share_the_blur_and_have_their_own_stage_and_lamp():
    films = [
        Microscope(blur=1, noise=0.1, jitter=1).film(short(), seed=2),
        Microscope(blur=1, noise=0.1, flicker=0.03, dark=-10).film(short(seed=1)),
    ]
    result = fit(films)
    assert_accurate(result, short(), 0.02)
    faults = [camera.faults for camera in result.camera.runs]
    assert faults == [("blur", "shifts"), ("blur", "light over time")]


@pytest.mark.slow
def test_a_slow_drift_is_found_in_a_small_open_field_with_a_mask_and_dead_pixels():
    microscope, clean = Microscope(drift=2.5, noise=0.1, margin=10), short()
    film = microscope.film(clean)
    phi = film.phi
    phi[:, 40] = np.nan
    result = fit(altered(film, phi, mask=np.arange(100) > 7, mask_edge="open"))
    shifts = result.camera.runs[0].shifts / clean.axes[0].spacing
    np.testing.assert_allclose(shifts[:-1], microscope.shifts(clean)[:-1], atol=0.2)
    assert_accurate(result, clean, 0.05)


@pytest.mark.slow
def test_a_true_formula_is_not_doubted_for_what_the_blur_does():
    film = Microscope(blur=1.2, noise=0.1).film(short())
    result = fit(film, potential="a*(s - 20)^2*(s - 70)^2")
    assert result.constants["a"].value == pytest.approx(7, rel=0.02)
    assert not warned(result, "formula")


def test_a_model_that_only_amplifies_noise_is_not_graded_good():
    assert fit(noisy(line(), 0.5, seed=0), method="paper").verdict.grade == "poor"
