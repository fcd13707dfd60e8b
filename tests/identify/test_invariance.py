"""The answer follows a change of units and the symmetries of the equation."""

import numpy as np
import pytest
from movies import fit, line, plane

from benchmarks.materials import MATERIALS, altered, noisy

GAMMA = MATERIALS["alloy"].model.gamma
S = np.linspace(25, 65, 30)


def assert_same(curves, reference, tolerance):
    for found, curve in zip(
        curves, (reference.mobility, reference.potential_curvature), strict=True
    ):
        assert np.linalg.norm(found - curve(S)) < tolerance * np.linalg.norm(curve(S))


@pytest.mark.parametrize(
    ("noise", "seed"),
    [(0, 0), (0, 1), (0, 2), (0.3, 3), pytest.param(0.3, 4, marks=pytest.mark.slow)],
)
def test_units_and_a_shift_of_phi(noise, seed):
    series, generator = noisy(line(), noise, seed), np.random.default_rng(seed)
    space, time, size = 10 ** generator.uniform(-9, 9, 3)
    size *= (-1) ** seed
    shift, delay = generator.uniform(-300, 300) * size, generator.uniform(-1e3, 1e3)
    changed = altered(
        series,
        size * series.phi + shift,
        times=time * (series.times + delay),
        length=space * series.length[0],
    )
    result, s = fit(changed, gamma=GAMMA * space**2), size * S + shift
    curves = result.mobility(s) * time / space**2, result.potential_curvature(s)
    assert_same(curves, fit(series), 1e-3)


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.slow
def test_periodic_shift_and_reflection_of_a_line(noise):
    series = noisy(line(), noise, seed=0)
    result = fit(altered(series, np.roll(series.phi, 17, axis=1)[:, ::-1]))
    assert_same((result.mobility(S), result.potential_curvature(S)), fit(series), 2e-3)


@pytest.mark.parametrize("noise", [0, 0.3])
def test_transposition_and_periodic_shift_of_a_plane(noise):
    series = noisy(plane(), noise, seed=0)
    phi = np.roll(series.phi, (5, 11), axis=(1, 2)).swapaxes(1, 2)
    result = fit(altered(series, phi, length=series.length[::-1]), method="weak")
    curves = result.mobility(S), result.potential_curvature(S)
    assert_same(curves, fit(series, method="weak"), 3e-3 if noise else 1e-6)
