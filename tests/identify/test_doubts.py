"""Data that cannot give a Cahn–Hilliard model get a warning or a refusal that names the cause."""

import numpy as np
import pytest
from movies import fit, line, plane, warned

import ch_inverse as ch
from benchmarks.materials import MATERIALS, altered, movie, noisy
from ch_inverse.inverse.data import checks

MODEL = MATERIALS["alloy"].model


def complaints(series, **keywords):
    try:
        return " ".join(fit(series, **keywords).warnings)
    except ch.InputError as error:
        return str(error)


def allen_cahn(shape, mean):
    generator = np.random.default_rng(0)
    squares = sum(np.ix_(*[(2 * np.pi * np.fft.fftfreq(n)) ** 2 for n in shape]))
    phi = np.fft.ifftn(np.fft.fftn(generator.normal(size=shape)) * np.exp(-10 * squares)).real
    frames = [0.2 * (phi - phi.mean()) / phi.std() + mean]
    for _ in range(1500):
        phi = frames[-1] + 0.004 * (frames[-1] - frames[-1] ** 3)
        frames.append(np.fft.ifftn(np.fft.fftn(phi) * np.exp(-0.004 * 4 * squares)).real)
    return ch.Series(frames[::50], np.arange(31), shape)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("shape", "mean"), [((200,), 0.03), pytest.param((48, 40), 0.0, marks=pytest.mark.slow)]
)
def test_allen_cahn(shape, mean, noise):
    assert "Allen–Cahn" in complaints(noisy(allen_cahn(shape, mean), noise, seed=0))


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize("shape", [(40, 100), (5, 40, 40), (3, 20, 20, 20)])
def test_pure_noise(shape, boundary):
    phi = np.random.default_rng(0).normal(5, 2, shape)
    with pytest.raises(ch.InputError, match="pure noise"):
        ch.identify(ch.Series(phi, range(shape[0]), shape[1:], boundary=boundary))


def test_constant_field():
    with pytest.raises(ch.InputError, match="same everywhere"):
        fit(altered(line(), 45 + 0 * line().phi))


@pytest.mark.parametrize("noise", [0, 0.5])
@pytest.mark.parametrize("make", [line, plane])
def test_reversed_and_shuffled_frames(make, noise):
    phi = noisy(make(), noise, seed=0).phi
    with pytest.raises(ch.InputError, match="reverse order"):
        fit(altered(make(), phi[::-1]))
    with pytest.raises(ch.InputError, match="shuffled"):
        fit(altered(make(), np.random.default_rng(0).permutation(phi)))


def test_drifting_mass():
    phi = line().phi + np.linspace(0, 1.5, 61)[:, None]
    assert "mass drifts" in complaints(altered(line(), phi), method="weak")


def test_flow_gets_a_bad_verdict():
    phi = np.array([np.roll(frame, step) for step, frame in enumerate(line().phi)])
    result = fit(altered(line(), phi), method="weak")
    assert result.verdict.grade == "poor"
    assert warned(result, "What to try") and not result.identified.any()


def test_under_resolved():
    series = movie("alloy", (160,), 41)
    assert "under-resolved" in complaints(altered(series, series.phi[:, ::4]), method="weak")


@pytest.mark.parametrize("noise", [0, 2e-4])
def test_narrow_range(noise):
    material = MATERIALS["alloy"]
    length = 4 * material.wavelength
    waves = f"42 + 0.01*cos(6*pi*x/{length}) + 0.01*sin(10*pi*x/{length})"
    end = material.growth_time
    series = ch.simulate(
        MODEL, ch.Domain([length], 120, samples=60), waves, end=end, save_every=end / 30
    )
    assert "very narrow" in complaints(noisy(series, noise, seed=0))


def test_paper_method_on_noise():
    result = fit(noisy(line(), 0.3, seed=0), method="paper")
    assert warned(result, "paper's method amplifies noise")
    assert result.verdict.grade == "poor"


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"method": "refind"}, "Did you mean 'refined'"),
        ({"gamma": -1}, "gamma must be"),
        ({"alpha": 0}, "alpha must be"),
        ({"mobility": "1", "potential": "s^4"}, "nothing is left"),
        ({"mobility": "1 + x^2"}, "Write s for"),
        ({"mobility": "s - 45"}, "undefined or negative"),
        ({"potential": "s*log(s) + (1 - s)*log(1 - s)"}, "undefined on part"),
        ({"potential": "w*s^4 + m*s"}, "m only adds a linear function"),
        ({"potential": "chi*s^2", "guesses": {"chy": 1}}, "Did you mean 'chi'"),
        ({"time_range": (5, 1)}, "later end"),
        ({"time_range": (-5e9, -1e9)}, "No frame lies"),
    ],
)
def test_bad_options(keywords, cause):
    with pytest.raises(ch.InputError, match=cause):
        fit(line(), **keywords)


def test_single_frame():
    with pytest.raises(ch.InputError, match="single frame"):
        fit(line().take([5]))


@pytest.mark.slow
def test_the_test_for_allen_cahn_runs_once(monkeypatch):
    calls, test = [], checks.not_conserved
    monkeypatch.setattr(checks, "not_conserved", lambda data: calls.append(data) or test(data))
    assert warned(fit(allen_cahn((200,), 0.03)), "Allen–Cahn")
    assert len(calls) == 1
