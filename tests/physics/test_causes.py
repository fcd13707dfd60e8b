"""Other physics gets its name, and then no curve is claimed."""

from functools import cache

import numpy as np
import pytest
from movies import fit, plane
from scipy import ndimage

import ch_inverse as ch
from benchmarks.codes import Run, fourier
from benchmarks.materials import MATERIALS, altered, noisy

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


def test_a_blur_or_sparse_frames_are_no_other_physics():
    clean = plane()
    blurred = altered(clean, ndimage.gaussian_filter(clean.phi, (0, 1.5, 1.5), mode="wrap"))
    for series in (noisy(blurred, 0.3, 0), clean.take([0, 1, 15, 30])):
        verdict = fit(series, method="weak").verdict
        assert {*verdict.causes} <= {"sampling"}
        assert ("No test found flow" in verdict.advice) == (verdict.grade != "good")
