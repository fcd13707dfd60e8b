"""Random patterns whose kinetics are known without a solver."""

import numpy as np
from scipy import fft

AGES = np.geomspace(1, 8, 8)


def wavenumbers(shape):
    return 2 * np.pi * np.sqrt(sum(np.ix_(*[fft.fftfreq(n) ** 2 for n in shape])))


def defined_size(phi):
    """Return 2π ΣS / Σ|k|S of periodic frames on unit pixels."""
    powers = [abs(fft.fftn(frame - frame.mean())) ** 2 for frame in phi]
    return np.array([2 * np.pi / np.average(wavenumbers(x.shape), weights=x) for x in powers])


def self_similar(shape, ages=AGES, first=10, seed=0):
    """Return frames of variance 1, with one spectrum whose scale grows as the age^⅓."""
    modes = fft.fftn(np.random.default_rng(seed).normal(size=shape))
    scaled = [wavenumbers(shape) * first * age ** (1 / 3) / 2 / np.pi for age in ages]
    frames = [fft.ifftn(modes * x**2 * np.exp(-(x**2))).real for x in scaled]
    return np.array([frame / frame.std() for frame in frames])


def linear_growth(shape, times, seed=0):
    """Return the exact solution for γb = 2 and b f′ = −1, from a smooth random field."""
    squares = wavenumbers(shape) ** 2
    modes = fft.fftn(np.random.default_rng(seed).normal(size=shape)) * np.exp(-2 * squares)
    return np.array([fft.ifftn(modes * np.exp(t * (squares - 2 * squares**2))).real for t in times])
