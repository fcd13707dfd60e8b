"""What the model lacks widens the bands or withdraws the claims, and is named only on evidence."""

from functools import cache

import numpy as np
import pytest
from movies import fit
from scipy import ndimage
from spoilt import radius

from benchmarks.codes import Run, fourier
from benchmarks.materials import MATERIALS, altered, noisy
from benchmarks.trust import outcome
from benchmarks.unmodelled import afterglow, cooling, ghost
from ch_inverse.inverse.inference.lack_of_fit import bias_variance
from ch_inverse.inverse.inference.normal_equations import Quadratic
from ch_inverse.inverse.validation.causes.whereabouts import whereabouts
from ch_inverse.results import Replay, Residuals

ALLOY = MATERIALS["alloy"]
LINE, PLANE = Run(ALLOY, (240,), 16, 25, 11), Run(ALLOY, (48, 48), 16, 25, 11)


@cache
def clean(run=LINE):
    return fourier(run, 50)


def filmed(phi, run=LINE):
    return noisy(altered(clean(run), phi), 0.1, 0)


def spoilt(fault, strength, run=LINE):
    return filmed(fault(run, strength, np.random.default_rng(0)), run)


def parts_that_prefer(optima):
    """Each part measures the unknowns with a standard error of 1."""
    return [Quadratic(np.eye(len(x)), -x, x @ x) for x in optima]


def test_scatter_beyond_chance_becomes_a_bias_that_does_not_average_out():
    random, count, size = np.random.default_rng(0), 200, 4
    wide = np.full(size, 1e3)

    def variance(scatter):
        optima = np.hypot(1, scatter) * random.normal(size=(count, size))
        return bias_variance(parts_that_prefer(optima - optima.mean(axis=0)), 0 * wide, wide)

    assert sum(variance(0) > 0 for _ in range(20)) <= 1
    assert variance(3) / count == pytest.approx(3**2, rel=0.2)


def test_a_sound_movie_has_no_lack_of_fit():
    result = fit(filmed(clean().phi))
    assert result.verdict.grade == "good" and not result.verdict.lack_of_fit
    assert outcome(result, ALLOY.model, clean()).width < 0.01


def test_a_mild_fault_that_is_not_modelled_leaves_useful_curves_within_their_bands():
    result = fit(spoilt(afterglow, 0.5))
    found = outcome(result, ALLOY.model, clean())
    assert result.verdict.lack_of_fit > 0.005
    assert found.identified > 0.5 and not found.confidently_wrong


def test_a_material_that_changes_is_named():
    result = fit(spoilt(cooling, 1.0))
    assert result.verdict.causes == ("time_dependence",) and result.verdict.grade != "good"
    assert not outcome(result, ALLOY.model, clean()).confidently_wrong


@pytest.mark.slow
def test_a_fault_without_a_test_is_unknown_and_no_thick_sample():
    result = fit(spoilt(ghost, 1.0, PLANE))
    assert result.verdict.causes == ("unknown",) and "residual" in result.verdict.advice
    assert not outcome(result, ALLOY.model, clean(PLANE)).confidently_wrong


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("place", "lies in 15% of the field, most of all near x = 12.5, y = 36.5"),
        ("frame", "lies in a few frames, most of all at t = 5"),
        ("sensor", "stays in place"),
        ("phi", "is a function of φ"),
        ("nowhere", "is spread over the field"),
    ],
)
def test_the_advice_says_where_the_residual_lies(where, words):
    random, data, times = np.random.default_rng(0), clean(PLANE).phi[9::2], np.arange(1.0, 9)
    rough = ndimage.gaussian_filter(random.normal(size=data.shape), (0, 1.5, 1.5), mode="wrap")
    difference = {
        "place": np.multiply.outer(
            (-1) ** times, np.exp(-(radius(PLANE.shape, (12, 36)) ** 2) / 9)
        ),
        "frame": rough * (times == 5)[:, None, None],
        "sensor": rough[[0] * len(times)],
        "phi": ((data - 45) / 50) ** 2,
        "nowhere": rough,
    }[where] + 0.01 * random.normal(size=data.shape)
    replay = Replay(0, times, 0 * times, PLANE.shape, data, difference)
    assert words in " ".join(whereabouts(Residuals(replay)))


def test_noise_that_the_first_growth_amplifies_is_not_blamed_on_a_frame():
    times, starts = np.arange(1.0, 9), np.repeat([0.0, 3.0], [3, 5])
    sizes = np.minimum(2.0 ** (times - 3), 1)[:, None, None]
    noise = np.random.default_rng(0).normal(size=(8, *PLANE.shape))
    difference = ndimage.gaussian_filter(noise, (0, 1.5, 1.5)) * sizes * (times < 4)[:, None, None]
    replay = Replay(0, times, starts, PLANE.shape, sizes * clean(PLANE).phi[-1], difference)
    told = " ".join(whereabouts(Residuals(replay)))
    assert "first growth of the pattern, up to t = 3" in told and "few frames" not in told


def test_a_formula_that_the_free_curves_contradict_gets_no_claim():
    result = fit(filmed(clean().phi), mobility="a*(1 + (s - 45)^2/1000)")
    assert result.verdict.causes == ("formula",) and result.verdict.grade != "good"
    assert "The given mobility differs" in result.verdict.advice
    assert not result.identified.any() and not result.properties


def test_the_error_of_the_phases_goes_into_the_bands():
    film = filmed(clean().phi)
    sure, unsure = (fit(film, method="weak", phases=(21.5, 70), phases_error=x) for x in (0, 1))
    assert outcome(sure, ALLOY.model, clean()).confidently_wrong
    found = outcome(unsure, ALLOY.model, clean())
    assert found.identified > 0.5 and not found.confidently_wrong
    assert 0.5 < unsure.properties["spinodal_low"].standard_error < 1
