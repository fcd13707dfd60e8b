"""What the warnings say was left out plays no part in the paper's method either."""

import numpy as np
import pytest
from spoilt import LINE, evolve, separating, series, waves

import ch_inverse as ch

S = np.linspace(-0.5, 0.5, 11)


def sound():
    return evolve(separating(LINE)[6], 2, 11)


def fit(*runs, **keywords):
    runs = [series(phi, 0.2 * np.arange(len(phi))) for phi in runs]
    return ch.identify(runs, gamma=2, mobility=1, method="paper", **keywords)


def test_stuck_pixels_and_lost_frames():
    phi = sound()
    phi[:, 40], phi[5] = 9, np.nan
    found = fit(phi)
    assert "10 single samples" in " ".join(found.warnings)
    assert found.s[-1] < 1.1
    np.testing.assert_allclose(found.potential_curvature(S), 3 * S**2 - 1, atol=0.05)


def test_a_static_run():
    found = fit(sound(), [5 * waves(LINE)] * 3)
    assert any(text.startswith("Left out") for text in found.warnings)
    np.testing.assert_allclose(found.potential_curvature(S), fit(sound()).potential_curvature(S))


def test_a_wide_gap_is_refused():
    phi = sound()
    phi[3, 10:15] = np.nan
    with pytest.raises(ch.InputError, match=r"too wide to interpolate.*--method auto"):
        fit(phi)
