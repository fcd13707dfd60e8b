"""Initial fields, the times of frames, and what is refused before a run."""

import numpy as np
import pytest
from forward_models import MODEL, WAVES

import ch_inverse as ch

BOX = ch.Domain([2, 1.5], [16, 12], ["periodic", "no-flux"])
INSTANT = {"end": 1e-9, "step": 1e-9}


def waves(x, y):
    return 0.1 + 0.3 * np.cos(np.pi * x) * np.cos(4 * np.pi * y / 3) + 0.1 * np.cos(2 * np.pi * x)


def on(axes):
    return waves(*np.ix_(*(axis.coordinates for axis in axes)))


@pytest.mark.parametrize(
    ("initial", "limit"),
    [
        (WAVES[2], 1e-14),
        (waves, 1e-14),
        (on(BOX.axes), 1e-14),
        (waves(np.arange(50)[:, None] / 25, (np.arange(30) + 0.5) / 20), 1e-5),
    ],
    ids=["formula", "function", "nodes", "pixels"],
)
def test_the_first_frame_is_the_initial_field(initial, limit):
    series = ch.simulate(MODEL, BOX, initial, **INSTANT)
    np.testing.assert_allclose(series.frame(0), on(BOX.axes), atol=limit, rtol=0)


def test_noise_follows_its_seed():
    first, again, other = (
        ch.simulate(MODEL, BOX, ch.Noise(0.2, 0.05, seed), **INSTANT).frame(0) for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.15
    assert (first.mean(), first.std()) == pytest.approx((0.2, 0.05 / np.sqrt(3)), abs=0.003)


@pytest.mark.parallel
@pytest.mark.parametrize("centering", ["cell", "node"])
def test_a_forecast_continues_a_series_on_its_grid(centering):
    domain = ch.Domain([2, 1.5], [20, 15], BOX.boundary, samples=[37, 28], centering=centering)
    whole = ch.simulate(MODEL, domain, waves, end=0.004, step=2e-4, save_every=0.002)
    frames = whole.phi[:2]
    frames[1, 5, 5] = np.nan
    past = ch.Series(
        frames, whole.times[:2], whole.length, boundary=BOX.boundary, centering=centering
    )
    forecast = ch.simulate(MODEL, ch.Domain.like(past), past, end=0.004, step=2e-4, save_at=[])
    assert (forecast.axes, list(forecast.times)) == (whole.axes, [0.002, 0.004])
    np.testing.assert_allclose(forecast.frame(-1), whole.frame(-1), atol=1.5e-3)


def test_a_forecast_keeps_the_mask_and_needs_closed_edges():
    mask = np.add.outer(np.arange(9), np.arange(7)) < 10
    window = ch.Series(np.ones((1, 9, 7)) / 4, [0], [2, 1.5], boundary="open", mask=mask)
    with pytest.raises(ch.InputError, match="open boundary"):
        ch.Domain.like(window)
    forecast = ch.simulate(MODEL, ch.Domain.like(window, boundary="no-flux"), window, **INSTANT)
    np.testing.assert_allclose(forecast.frame(-1), window.frame(0))


@pytest.mark.parametrize(
    ("keywords", "times"),
    [
        ({"end": 3e-4, "save_every": 1e-4}, [0, 1e-4, 2e-4, 3e-4]),
        ({"end": 2.5e-4, "save_every": 1e-4, "step": 7e-5}, [0, 1e-4, 2e-4, 2.5e-4]),
        ({"start": -1e-4, "end": 2e-4, "save_at": [1e-4, 0, 2e-4]}, [-1e-4, 0, 1e-4, 2e-4]),
        ({"end": 3e-4, "step": 1e-4}, [0, 1e-4, 2e-4, 3e-4]),
        ({"end": 1e-4}, np.linspace(0, 1e-4, 101)),
    ],
)
def test_frames_fall_on_their_times(keywords, times):
    seen = []
    series = ch.simulate(
        MODEL, ch.Domain(2, 6), WAVES[1], progress=lambda *call: seen.append(call), **keywords
    )
    np.testing.assert_allclose(series.times, times, rtol=1e-12)
    assert seen[-1][1] == seen[-1][2]


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"end": 0}, "end must be later"),
        ({"end": np.nan}, "finite number"),
        ({"step": -1}, "step must be a positive"),
        ({"step": 1e-30}, "steps"),
        ({"save_every": 1e-12}, "frames"),
        ({"save_at": [2]}, "from 0 to 1"),
        ({"tolerance": 5}, "between"),
        ({"solver": "textbok"}, "Did you mean 'textbook'"),
        ({"model": "s^2"}, "must be a Model"),
        ({"initial": "log(x - 1)"}, "not finite"),
        ({"initial": "sin(z)"}, "Unknown name 'z'"),
        ({"initial": lambda x: x[0]}, "must take the arrays x, y"),
        ({"initial": lambda x, y: 0.3}, "shape"),
        ({"initial": np.zeros(5)}, "2 axes"),
        ({"initial": None}, "none of them"),
        ({"initial": ch.Series(np.zeros((1, 4, 4)), [0], [1, 1])}, "Domain.like"),
        ({"model": ch.Model(0.1, "s", "s^2")}, "mobility falls to -"),
        ({"model": ch.Model(0.1, 0, "s^2")}, "mobility falls to 0"),
        ({"model": ch.Model(0.1, 2, "s*log(s)")}, "potential is undefined"),
        ({"domain": ch.Domain([1, 1], 1000), "save_every": 2e-6}, "GB"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(ch.InputError, match=message):
        ch.simulate(**{"model": MODEL, "domain": BOX, "initial": waves, "end": 1} | changes)


@pytest.mark.parametrize("arguments", [("a", 1), (0, -1), (0, 1, -1), (0, 1, 0.5)])
def test_bad_noise_is_refused(arguments):
    with pytest.raises(ch.InputError, match="must be"):
        ch.Noise(*arguments)
