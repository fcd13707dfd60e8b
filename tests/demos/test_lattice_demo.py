"""The Ising demo: its lattice and its Monte Carlo against Onsager, and a small run."""

import runpy

import numpy as np
import pytest
from demo_runs import DEMOS, colourful, start, table
from scipy import special


def test_the_lattice_keeps_its_spins_and_reaches_onsagers_energy():
    spins = runpy.run_path(DEMOS / "kawasaki.py")["frames"](64, 6, range(50, 350, 2), 0)
    assert not spins.sum(axis=(1, 2)).any()
    double = 2 / 6
    integral = special.ellipk((2 * np.sinh(double) / np.cosh(double) ** 2) ** 2)
    exact = (1 + 2 / np.pi * (2 * np.tanh(double) ** 2 - 1) * integral) / np.tanh(double)
    for axis in (1, 2):
        assert 2 * np.mean(spins * np.roll(spins, 1, axis)) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(
    ("temperature", "width", "exact"), [(2, 16, (0.911, 0.456)), (1.5, 8, (0.9865, 1.190))]
)
@pytest.mark.slow
def test_the_equilibrium_of_two_values_is_that_of_the_ising_model(temperature, width, exact):
    phases = runpy.run_path(DEMOS / "equilibrium.py")["phases"]
    found = phases(np.array([-1.0, 1.0]), np.zeros(2), 1, 1, temperature, True, width)
    assert found == pytest.approx(exact, abs=0.015)


@pytest.mark.slow
def test_a_small_lattice_gives_a_model_that_coarsens_like_it(tmp_path):
    done = start("ising.py", "--size 128 --end 160 --interval 10 --cell 4", tmp_path)
    columns = table(done, tmp_path / "output/ising")
    assert abs(float(columns["error"][2])) < 0.15  # The phases have not formed so early.
    assert "have a memory" in (tmp_path / "output/ising/fit/result.json").read_text("utf-8")
    assert colourful(tmp_path / "output/ising/ising.png") > 0.05
