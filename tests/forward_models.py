"""Models, runs and an independent solver that the tests of simulation share."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import ch_inverse as ch

ROOT = Path(__file__).parents[1]
MESHES = ROOT / "meshes"
COMMAND = [sys.executable, "-m", "ch_inverse"]

MODEL = ch.Model(0.02, "0.7 + 0.4*s + 0.5*s^2", "0.6*(s^2 - 0.8)^2 + 0.1*s^3")
LINEAR = ch.Model(0.02, 1.7, "0.35 * s^2")
LENGTHS = [2.0, 1.5, 1.0]
WAVES = {
    1: "0.1 + 0.3*cos(pi*x) + 0.1*cos(2*pi*x)",
    2: "0.1 + 0.3*cos(pi*x)*cos(4*pi*y/3) + 0.1*cos(2*pi*x)",
    3: "0.1 + 0.3*cos(pi*x)*cos(4*pi*y/3) + 0.1*cos(2*pi*z)*cos(pi*x)",
}
"""Fields that suit periodic axes of these `LENGTHS` as well as walls."""


def varied(model, **parts):
    """Return `model` with further terms."""
    return ch.Model(model.gamma, model.mobility, model.potential, **parts)


def launcher(ranks):
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    return [mpirun, "-n", str(ranks)] if ranks > 1 else []


def run(model, domain, initial, **keywords):
    """Return a series, and what a monitor saw of its steps."""
    steps = []
    return ch.simulate(model, domain, initial, monitor=steps.append, **keywords), steps


def decay(wave_number, time):
    """Return the factor by which a Fourier mode of `LINEAR` has shrunk."""
    return np.exp(-1.7 * wave_number**2 * (0.02 * wave_number**2 + 0.7) * time)


def spectral(model, initial, length, end):
    """Return the periodic 1D solution at `end`, by Fourier collocation and SciPy's Radau."""
    wave = 2j * np.pi * np.fft.rfftfreq(len(initial), length / len(initial))

    def derivative(values, order=1):
        return np.fft.irfft(wave**order * np.fft.rfft(values))

    def rate(time, phi):
        mu = model.potential_slope(phi) - model.gamma * derivative(phi, 2)
        source = 0 if model.reaction is None else model.reaction(phi)
        return derivative(model.mobility(phi) * derivative(mu)) + source

    return solve_ivp(rate, (0, end), initial, "Radau", rtol=1e-9, atol=1e-11).y[:, -1]


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def assert_keeps_mass_and_loses_energy(steps):
    masses, energies = np.array([(step.mass, step.energy) for step in steps]).T
    assert np.ptp(masses) < 1e-12 * abs(masses[0])
    assert np.diff(energies).max() <= 1e-14 * abs(energies).max()
    assert energies[-1] < energies[0]
