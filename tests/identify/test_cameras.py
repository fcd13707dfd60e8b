"""What real recordings and other codes' runs bring: grey levels, stuck pixels, random starts."""

import numpy as np
import pytest
from movies import assert_accurate, errors, fit, line, plane, warned

import ch_inverse as ch
from benchmarks.materials import MATERIALS, altered, noisy


def grey_levels(series, black, white):
    step = (white - black) / 255
    return altered(series, np.clip(np.round((series.phi - black) / step), 0, 255) * step + black)


@pytest.mark.slow
def test_rounding_to_eight_bits_counts_as_noise():
    result = fit(grey_levels(line(), 0, 100))
    assert result.verdict.noise == pytest.approx(100 / 255 / np.sqrt(12), rel=0.1)
    assert errors(result, line()).max() < 0.01
    assert not warned(result, "clipped")


def test_clipping_is_pointed_out():
    assert warned(ch.inspect(grey_levels(noisy(plane(), 1, seed=0), 21, 69)), "clipped")


def test_stuck_pixels_count_as_missing():
    phi = noisy(plane(), 0.2, seed=0).phi
    phi[:, 5, 7], phi[:, 20, 0], phi[9, 30, 30] = 0, 100, 1e4
    result = fit(altered(plane(), phi), method="weak")
    assert warned(result, "63 single samples")
    assert_accurate(result, plane(), 0.03)


def test_random_start_and_a_long_rest():
    material = MATERIALS["classic"]
    domain = ch.Domain([5 * material.wavelength], 150, "no-flux")
    end = 50 * material.growth_time
    series = ch.simulate(material.model, domain, ch.Noise(0.48, 0.05), end=end)
    result = fit(series, "classic")
    assert warned(result, "Dropped the first frame")
    assert errors(result, series, "classic").max() < 0.005


@pytest.mark.slow
def test_few_noisy_frames_are_refined_from_a_start_of_their_own():
    series = noisy(line("glass"), 0.01, seed=0).take(range(0, 61, 10))
    assert errors(fit(series, "glass", method="weak"), line("glass"), "glass").max() > 0.15
    result = fit(series, "glass")
    assert result.method == "refined"
    assert errors(result, line("glass"), "glass").max() < 0.12


@pytest.mark.parametrize("shape", [(30, 120), (8, 40, 40)])
def test_blurred_noise_alone_is_refused(shape):
    from scipy.ndimage import gaussian_filter

    white = np.random.default_rng(0).normal(size=shape)
    phi = gaussian_filter(white, 2, mode="wrap", axes=range(1, len(shape)))
    with pytest.raises(ch.InputError, match="pure noise"):
        ch.identify(ch.Series(phi, range(shape[0]), shape[1:]))
