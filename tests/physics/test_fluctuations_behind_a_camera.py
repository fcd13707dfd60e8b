"""Thermal fluctuations and the faults of a camera, fitted together."""

from functools import cache

import numpy as np
import pytest

import ch_inverse as ch
from benchmarks.codes import Run, fourier
from benchmarks.materials import MATERIALS, heated, score
from benchmarks.microscope import Microscope

HOT = heated(MATERIALS["classic"], 2, 0.03)


@cache
def clean():
    return fourier(Run(HOT, (40, 40), 11, 17, 8), 300)


def fitted(microscope):
    fit = ch.identify(microscope.film(clean()), gamma=HOT.model.gamma)
    scored = score(fit, HOT.model, clean())
    assert (fit.method, fit.verdict.grade) == ("thermal", "good") and fit.camera.fitted
    assert scored.error.max() < 0.12 and scored.coverage.min() > 0.9
    assert fit.thermal_energy.lower < HOT.model.thermal_energy < fit.thermal_energy.upper
    return fit


def test_a_blur_is_found_and_measured():
    camera, width = fitted(Microscope(blur=0.8, noise=0.002)).camera, 0.8 * clean().axes[0].spacing
    assert camera.runs[0].faults == ("blur",)
    assert camera.blur.lower < width < camera.blur.upper < 1.2 * width


@pytest.mark.slow
def test_a_wide_blur_does_not_hide_the_fluctuations():
    assert fitted(Microscope(blur=1.0, noise=0.002)).camera.runs[0].faults == ("blur",)


@pytest.mark.slow
def test_drift_and_bleaching_are_found_and_measured():
    microscope = Microscope(drift=3, bleach=0.2, dark=-0.2, noise=0.002)
    camera = fitted(microscope).camera.runs[0]
    assert camera.faults == ("shifts", "light over time")
    np.testing.assert_allclose(camera.pixels(clean().axes), microscope.shifts(clean()), atol=0.5)
    np.testing.assert_allclose(camera.light.gains, microscope.gains(clean()), atol=0.08)
