"""The growth exponent and Cahn's plot, and whether their errors cover the truth."""

import numpy as np
import pytest
from patterns import linear_growth, self_similar, wavenumbers
from scipy import fft
from spoilt import series, with_noise

import ch_inverse as ch
from benchmarks.materials import MATERIALS, movie
from ch_inverse.inverse.kinetics.power_law import fit_growth

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TIMES = np.array([0, 1, 2, 4, 5, 7, 10, 12.0])
CLOCK = np.linspace(10, 100, 60)


def covers(quantity, truth):
    return quantity.lower <= truth <= quantity.upper


def law(times, sizes, variances=None):
    return fit_growth(
        times, sizes, np.ones(len(times)) if variances is None else variances, 0 * sizes
    )


def test_the_exponent_of_a_pattern_that_only_grows():
    ages = np.array([1, 1.5, 2, 4, 5, 9, 10])
    found = ch.kinetics(series(self_similar((128, 128), ages), ages))
    assert covers(found.growth_exponent, 1 / 3) and found.growth_exponent.standard_error < 0.03
    np.testing.assert_allclose(found.growth_line, found.domain_size, rtol=0.02)
    assert found.growth_range == (1, 10) and found.linear_stage is None


@pytest.mark.parametrize("lasting", [False, True])
def test_the_error_of_the_exponent_covers_it_though_close_frames_err_alike(lasting):
    steps = np.random.default_rng(0).normal(size=(100, len(CLOCK)))
    walks = np.cumsum(steps * np.sqrt(np.gradient(np.log(CLOCK))), axis=1)
    errors = 0.03 * (walks if lasting else steps)
    found = [law(CLOCK, CLOCK**0.25 * np.exp(error)).exponent for error in errors]
    assert np.mean([covers(one, 0.25) for one in found]) >= 0.88
    assert np.mean([one.standard_error for one in found]) < 0.04


@pytest.mark.parametrize("clock", [CLOCK - 10, CLOCK - 500, CLOCK + 1.7e9])
def test_the_origin_is_fitted_if_the_clock_cannot_tell_the_age(clock):
    found = law(clock, CLOCK ** (1 / 3) * with_noise(1 + 0 * CLOCK, 1e-3))
    assert covers(found.exponent, 1 / 3) and found.exponent.standard_error < 0.02
    assert "was fitted" in found.notes[0]


def test_a_short_stretch_without_a_clock_gives_no_exponent():
    found = law(CLOCK - 10, (CLOCK + 2000) ** (1 / 3) * with_noise(1 + 0 * CLOCK, 1e-3))
    assert found.exponent is None and "--times" in found.notes[0]


def test_sizes_that_only_scatter_give_no_exponent():
    found = law(np.array([10, 11, 12.0]), np.array([5, 7, 5.0]))
    assert found.exponent is None and "scatter too much" in found.notes[0]


def test_a_clock_that_started_late_widens_the_interval():
    found = law(CLOCK, (CLOCK + 30) ** (1 / 3))
    assert found.exponent.value < 0.2 and found.exponent.upper == pytest.approx(1 / 3, rel=0.02)
    assert "Counted from t = -" in found.notes[0]


@pytest.mark.parametrize("start", [0, -40, 1e6])
def test_a_run_that_shows_the_phases_form_tells_their_age(start):
    ages = np.arange(100.0)
    found = law(start + ages, np.maximum(ages, 20) ** 0.3, np.minimum(ages / 40, 1))
    assert found.frames[0] == 20 and found.exponent.value == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("shape", "window"), [((512,), 512), ((64, 64), 64), ((96, 96), 70), ((44, 44, 44), 44)]
)
def test_cahn_s_plot_of_exact_linear_growth(shape, window):
    phi = linear_growth(shape, TIMES)[:, :window]
    boundary = ["periodic" if window == shape[0] else "open", *["periodic"] * (len(shape) - 1)]
    found = ch.kinetics(series(0.3 + 0.01 * phi, TIMES - 3, boundary=boundary)).linear_stage
    assert found.gamma_mobility.value == pytest.approx(2, rel=0.01)
    assert found.interdiffusion.value == pytest.approx(-1, rel=0.01)
    k2 = found.squared_wavenumbers
    np.testing.assert_allclose(found.rates, k2 - 2 * k2**2, atol=0.003)
    np.testing.assert_allclose(found.fitted(k2), found.rates, atol=0.003)


def test_blur_and_bleaching_leave_the_rates():
    phi = fft.ifft2(
        fft.fft2(linear_growth((64, 64), TIMES)) * np.exp(-(wavenumbers((64, 64)) ** 2))
    )
    found = ch.kinetics(series((phi.real + 1) * np.exp(-0.02 * TIMES)[:, None, None], TIMES))
    assert found.linear_stage.gamma_mobility.value == pytest.approx(2, rel=0.02)
    assert found.linear_stage.interdiffusion.value == pytest.approx(-1, rel=0.02)


def test_the_errors_of_cahn_s_numbers_cover_the_noise():
    hits = []
    for seed in range(20):
        phi = linear_growth((64, 64), TIMES, seed)
        phi += 0.05 * np.random.default_rng(100 + seed).normal(size=phi.shape)
        found = ch.kinetics(series(phi, TIMES)).linear_stage
        hits += [covers(found.gamma_mobility, 2), covers(found.interdiffusion, -1)]
        assert found.gamma_mobility.standard_error < 0.5
    assert np.mean(hits) >= 0.85


@pytest.mark.slow
def test_a_real_separation_has_a_linear_stage_and_its_later_frames_have_none():
    material, whole = MATERIALS["glass"], movie("glass", (400,), 61, pixels=12.0)
    found, model = ch.kinetics(whole).linear_stage, material.model
    mobility = model.mobility(material.mean)
    assert covers(found.gamma_mobility, model.gamma * mobility)
    assert covers(found.interdiffusion, mobility * model.potential_curvature(material.mean))
    assert found.time_range[1] < whole.times[20]
    assert ch.kinetics(whole.take(range(15, 61))).linear_stage is None
