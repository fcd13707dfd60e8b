"""Other physics gets its name, and then no curve is claimed."""

from functools import cache

import numpy as np
import pytest
from movies import fit, line, plane
from scipy import ndimage

import ch_inverse as ch
from benchmarks.codes import Run, fourier
from benchmarks.materials import MATERIALS, Material, altered, noisy, score
from ch_inverse.inverse.policy import Policy
from ch_inverse.inverse.simulation.simulator import Simulator

RUN = Run(MATERIALS["alloy"], (36, 36), 14, 25, 11)


@cache
def volume():
    return fourier(Run(MATERIALS["classic"], (32, 32, 20), 10, 21), 5)


def assert_named(result, word):
    assert result.verdict.causes[0] == word and result.verdict.grade != "good"
    assert result.step == 3 and not result.identified.any() and not result.properties
    assert result.verdict.advice in result.warnings


def test_a_flow_is_named_without_a_long_search():
    result = fit(noisy(fourier(RUN, 20, viscosity=0.3), 0.1, 0))
    assert_named(result, "flow")
    assert result.method == "weak" and not result.camera.runs[0].faults


def test_a_wrong_aspect_of_the_pixels_is_anisotropy():
    clean = plane()
    result = fit(
        altered(clean, clean.phi, length=np.multiply(clean.length, [1.15, 1])), method="weak"
    )
    assert_named(result, "anisotropy")
    assert "--length" in result.verdict.advice


@pytest.mark.parametrize("depth", [1, 20])
def test_a_section_or_a_projection(depth):
    whole = volume()
    series = ch.Series(whole.phi[..., :depth].mean(axis=-1), whole.times, whole.length[:2])
    result = fit(series, "classic", method="weak")
    assert_named(result, "slice")
    assert ("comes and goes" in result.verdict.advice) == (depth == 1)


@cache
def ternary():
    """Three symmetric components in a plane, as [frame, component, x, y]."""
    squares = np.add.outer(*[(2 * np.pi * np.fft.fftfreq(64)) ** 2] * 2)
    shares = 1 / 3 + 0.1 * np.random.default_rng(0).normal(size=(3, 64, 64))
    shares, frames = shares + (1 - shares.sum(axis=0)) / 3, []
    for step in range(4000):
        bulk = 2 * shares * (1 - shares) * (1 - 2 * shares)
        explicit = np.fft.fft2(shares) - 0.2 * squares * np.fft.fft2(bulk - bulk.mean(0) - shares)
        shares = np.fft.ifft2(explicit / (1 + 0.2 * squares * (1 + 2 * squares))).real
        frames += [shares] * (step % 200 == 199)
    return np.array(frames)


@pytest.mark.parametrize("brightness", [(1, 0, 0), (1, 0.5, 0)])
@pytest.mark.slow
def test_a_third_component_in_one_layer_is_no_section(brightness):
    grey = np.tensordot(brightness, ternary(), (0, 1))
    assert np.ptp(grey[-1]) > 0.9
    verdict = ch.identify(ch.Series(grey, range(20), (64, 64)), method="weak").verdict
    assert verdict.grade != "good" and "slice" not in verdict.causes


def test_a_blur_or_sparse_frames_are_no_other_physics():
    clean = plane()
    blurred = altered(clean, ndimage.gaussian_filter(clean.phi, (0, 1.5, 1.5), mode="wrap"))
    for series in (noisy(blurred, 0.3, 0), clean.take([0, 1, 15, 30])):
        verdict = fit(series, method="weak").verdict
        assert {*verdict.causes} <= {"sampling", "unknown"}
        assert ("No test found flow" in verdict.advice) == (verdict.grade != "good")


@pytest.mark.parametrize(
    ("physics", "word", "words"),
    [
        ({"friction": 0.3}, "flow", "against friction"),
        ({"shear": 0.05}, "flow", "steady shear"),
        ({"strain": 0.3}, "elasticity", "cubic crystal"),
    ],
)
def test_each_further_term_is_told_from_the_others(physics, word, words):
    result = fit(fourier(RUN, 60, **physics), method="weak")
    assert_named(result, word)
    assert len(result.verdict.causes) == 1 and words in result.verdict.advice


@pytest.mark.slow
def test_a_faint_flow_is_named_and_taken_out():
    clean = fourier(RUN, 60, viscosity=30)
    result = fit(noisy(clean, 0.05, 0))
    assert (result.verdict.causes, result.verdict.grade, result.step) == (("flow",), "fair", 1)
    assert result.scheme is None and "bands allow for it" in result.verdict.advice
    assert score(result, RUN.material.model, clean).coverage.min() > 0.8


@pytest.mark.slow
def test_an_effect_that_the_fits_own_solver_could_have_is_taken_out_and_not_named():
    clean = fourier(RUN, 400, viscosity=300)
    result = fit(noisy(clean, 0.003, 0), method="refined")
    assert (result.verdict.causes, result.verdict.grade, result.scheme) == ((), "good", None)
    found = score(result, RUN.material.model, clean)
    assert found.error.max() < 1e-3 and found.coverage.min() > 0.9


@pytest.mark.parametrize("affordable", [True, False])
@pytest.mark.slow
def test_nothing_is_named_that_long_steps_through_noise_could_feign(monkeypatch, affordable):
    shares, resolve = [], Simulator.resolve
    monkeypatch.setattr(Simulator, "resolve", lambda *a: shares.extend(a[4:]) or resolve(*a))
    policy = Policy(short_step_work_factor=0 if affordable else np.inf)
    clean = fourier(RUN, 60, viscosity=30)
    result = fit(noisy(clean, 0.05, 0), policy=policy)
    assert (max(shares) == 2, result.verdict.causes) == (affordable, ("flow",) * affordable)
    assert score(result, RUN.material.model, clean).coverage.min() > 0.8


def test_a_line_is_not_said_to_have_been_tested_for_flow():
    verdict = fit(line().take([0, 1, 20, 40, 60]), method="weak").verdict
    assert verdict.grade != "good" and "flow" not in verdict.advice


def test_the_error_in_time_of_frames_far_apart_is_no_reaction():
    mobility, potential = (
        "39.45*exp(1.665*s - 1.339*s^2)",
        "(s - 0.85)^2*(s - 0.15)^2*exp(0.3955*s)",
    )
    material = Material(ch.Model(96.43, mobility, potential), mean=0.5102, gap=0.7)
    runs = [fourier(Run(material, (27, 35), 12, 4, 8, seed)) for seed in (1016, 1017)]
    runs = [noisy(run, 0.0014, 1016).take([1, 2, 3]) for run in runs]
    result = ch.identify(runs, gamma=96.43, reaction="none")
    assert result.settings["frames_too_far_apart"]
    assert result.verdict.grade == "good" and not result.verdict.causes
