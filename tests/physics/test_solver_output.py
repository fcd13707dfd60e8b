"""The output of other codes, on grids of two or three samples to an interface."""

import numpy as np
import pytest
from movies import assert_accurate, fit, line_fit, warned

import ch_inverse as ch
from benchmarks.codes import Run, differences, elements, fourier
from benchmarks.materials import MATERIALS, Material, noisy, score

ALLOY = MATERIALS["alloy"]


def assert_recognised(result, clean, space, limit, long_steps=False):
    assert result.scheme.space == space and result.scheme.first_order >= long_steps
    assert result.verdict.grade == "good" and not result.verdict.causes
    assert not (result.reaction or result.thermal_energy or warned(result, "under-resolved"))
    scored = score(result, ALLOY.model, clean)
    assert scored.error.max() < limit and scored.coverage.mean() > 0.8


@pytest.mark.parametrize(
    ("scheme", "walls", "space"),
    [("harmonic", True, "differences"), ("faces", False, "differences"), ("wide", True, "other")],
)
def test_each_form_of_differences_on_a_line(scheme, walls, space):
    clean = differences(Run(ALLOY, (64,), 7, 31, 12), walls, scheme)
    assert_recognised(fit(clean), clean, space, 0.003)


@pytest.mark.parallel
def test_a_solver_that_clamps_phi_is_no_camera():
    clean = differences(Run(ALLOY, (160,), 7, 31, 12), limits=(21.5, np.inf))
    result = fit(clean)
    assert warned(result, "The solver clamps φ at 21.5") and result.scheme.space == "differences"
    assert not result.camera.runs[0].faults and not result.reaction
    assert score(result, ALLOY.model, clean).error.max() < 0.005


@pytest.mark.slow
def test_five_points_between_walls():
    clean = differences(Run(ALLOY, (28, 24), 7, 31, 12), walls=True)
    result = fit(clean)
    assert_recognised(result, clean, "differences", 0.002)
    assert "five-point" in result.scheme.summary
    seen = ch.inspect(clean)
    assert seen.identifiable and not any("under-resolved" in text for text in seen.warnings)


@pytest.mark.parametrize("boxes", [False, True])
def test_linear_elements_on_their_own_mesh(boxes):
    clean = elements(Run(ALLOY, (16, 14), 8, 25, 10), boxes, steps=60)
    result = fit(clean)
    assert_recognised(result, clean, "elements", 0.005, long_steps=True)
    assert result.settings["assembly"] == ["ufl"]


def test_long_semi_implicit_steps():
    clean = fourier(Run(ALLOY, (128,), 12), 10, first_order=True)
    assert_recognised(fit(clean), clean, "spectral", 0.005, long_steps=True)


@pytest.mark.slow
def test_a_grid_error_under_noise_is_taken_out():
    clean = differences(Run(ALLOY, (104,), 13, 25, 10))
    result = fit(noisy(clean, 0.001 * ALLOY.gap, 0))
    assert result.scheme.space in ("differences", "other") and result.verdict.grade == "good"
    assert not result.camera.runs[0].faults
    assert_accurate(result, clean, 0.02)


@pytest.mark.slow
def test_real_noise_on_a_coarse_grid_is_not_taken_for_detail():
    clean = differences(Run(ALLOY, (28, 24), 7, 21, 10), walls=True)
    result = fit(noisy(clean, 0.25, 0), method="weak")
    assert result.scheme.space == "differences"
    assert 0.25 <= result.settings["noise"][0] < 0.4  # Some of the detail still counts as noise.


def test_a_resolved_series_has_no_scheme():
    assert line_fit().scheme is None


def test_a_window_of_a_coarse_grid():
    whole = differences(Run(ALLOY, (120,), 7, 31, 12))
    clean = ch.Series(
        whole.phi[:, 12:108], whole.times, np.multiply(whole.length, 0.8), boundary="open"
    )
    assert_recognised(fit(clean, method="weak"), clean, "differences", 0.006)


def test_the_bands_of_under_resolved_frames_allow_for_a_grid_that_is_not_proven():
    mobility, potential = "0.054*exp(-2.53*s + 0.85*s^2)", "(s - 0.85)^2*(s - 0.15)^2*exp(0.685*s)"
    material = Material(ch.Model(0.072, mobility, potential), mean=0.4614, gap=0.7)
    clean = differences(Run(material, (101,), 8, 4, 8, seed=12)).take([1, 2, 3])
    result = ch.identify(clean, gamma=0.072, mobility="a*exp(c*s + e*s^2)")
    assert result.scheme is None and warned(result, "under-resolved")
    assert score(result, material.model, clean).coverage.min() > 0.9


@pytest.mark.slow
def test_a_pass_about_poor_curves_does_not_show_that_time_runs_backwards():
    mobility = "4.5326197*exp(-0.22415115*(s - 0.5) - 0.0680029*(2*s - 1)^2)"
    potential = "(s - 0.85)^2*(s - 0.15)^2*exp(0.17399539*s)"
    material = Material(ch.Model(0.17182895, mobility, potential), mean=0.52031729, gap=0.7)
    clean = fourier(Run(material, (95,), 12, 4, 8, seed=1036))
    assert ch.identify(clean, gamma=material.model.gamma, method="weak").method == "weak"
