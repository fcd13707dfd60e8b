"""Small Cahn–Hilliard movies by a quick spectral solver, and ways to spoil them."""

from functools import cache

import numpy as np
from scipy import fft, ndimage

import ch_inverse as ch

LINE, PLANE, BOX = (96,), (40, 36), (16, 16, 16)


def series(phi, times=None, **keywords):
    """Return frames on unit pixels."""
    phi = np.asarray(phi)
    return ch.Series(phi, range(len(phi)) if times is None else times, phi.shape[1:], **keywords)


def evolve(start, end, frames, walls=False, conserved=True):
    """Return frames for b = 1, γ = 2 and f = s³ − s; or of the Allen–Cahn equation with these."""
    waves = [np.arange(n) / n / 2 if walls else fft.fftfreq(n) for n in start.shape]
    squares = sum(np.ix_(*[(2 * np.pi * wave) ** 2 for wave in waves]))
    forth, back = (fft.dctn, fft.idctn) if walls else (fft.fftn, fft.ifftn)
    rate = end / (frames - 1) / 20 * (squares if conserved else 1)
    phi = [start]
    for _ in range(20 * (frames - 1)):
        now = phi[-1]
        modes = forth(now) - rate * forth(now**3 - 2 * now)
        phi.append(back(modes / (1 + rate * (2 * squares + 1))).real)
    return np.array(phi[::20])


def waves(shape, seed=0):
    field = np.random.default_rng(seed).normal(size=shape)
    field = ndimage.gaussian_filter(field, 2, mode="wrap")
    return 0.1 * (field - field.mean()) / field.std()


@cache
def _separating(shape, walls, seed):
    return evolve(0.1 + waves(shape, seed), 90, 16, walls)


def separating(shape, walls=False, seed=0):
    return _separating(shape, walls, seed).copy()


def radius(shape, centre):
    return np.sqrt(sum((x - at) ** 2 for x, at in zip(np.indices(shape), centre, strict=True)))


def with_noise(phi, deviation):
    return phi + deviation * np.random.default_rng(1).normal(size=phi.shape)


def eight_bits(phi, black=None, white=None):
    black, white = phi.min() if black is None else black, phi.max() if white is None else white
    return np.clip(np.round(255 * (phi - black) / (white - black)), 0, 255)


def shifted(phi, shifts):
    """Move each frame of a periodic series along x, by any fraction of a pixel."""
    turns = np.exp(-2j * np.pi * np.outer(shifts, fft.fftfreq(phi.shape[1])))
    return fft.ifft((fft.fft(phi, axis=1).T * turns.T).T, axis=1).real


def lit(phi, lamp):
    return ((phi + 1.5).T * lamp).T


def said(phi, times=None, **keywords):
    """Return all that the first look says, but that some intervals are not resolved in time."""
    warnings = ch.inspect(series(phi, times, **keywords)).warnings
    return " ".join(text for text in warnings if "do not resolve" not in text)
