"""A Fourier solver for the equation with added terms. It shares no numerics with the product.

A term is a Python function of a `Fields`. Time steps are Cox and Matthews's ETDRK2.
"""

import numpy as np


class Fields:
    """φ, μ, the coordinates and spectral derivatives, on a periodic grid."""

    def __init__(self, shape, length):
        spacings = np.divide(length, shape)
        places = np.meshgrid(*map(np.multiply, map(np.arange, shape), spacings), indexing="ij")
        self.x, self.y, self.z = (*places, None, None)[:3]
        self.waves = (
            2 * np.pi * np.array(np.meshgrid(*map(np.fft.fftfreq, shape, spacings), indexing="ij"))
        )
        self.squares = np.sum(self.waves**2, axis=0)
        self.s = self.mu = None

    def along(self, axis, field):
        return np.fft.ifftn(1j * self.waves[axis] * np.fft.fftn(field)).real

    def dx(self, field):
        return self.along(0, field)

    def dy(self, field):
        return self.along(1, field)

    def dz(self, field):
        return self.along(2, field)

    def lap(self, field):
        return np.fft.ifftn(-self.squares * np.fft.fftn(field)).real


def solve(model, initial, length, end, steps, potential=None, rate=None):
    """Return φ at `end`. Of the `model`, only γ, b and F are read."""
    f, size = Fields(initial.shape, length), end / steps

    def slope(modes):
        f.s = np.fft.ifftn(modes).real
        f.mu = model.potential_slope(f.s) - model.gamma * f.lap(f.s)
        f.mu = f.mu + (potential(f) if potential else 0)
        mobility = model.mobility(f.s)
        change = sum(f.along(axis, mobility * f.along(axis, f.mu)) for axis in range(f.s.ndim))
        return np.fft.fftn(change + (rate(f) if rate else 0))

    # The stiff part is the response of a uniform field to a small impulse, where that damps.
    uniform = np.fft.fftn(np.full_like(initial, initial.mean()))
    damping = np.maximum((slope(uniform - 1e-6) - slope(uniform + 1e-6)).real / 2e-6, 1e-3 / size)
    first = -np.expm1(-damping * size) / damping
    second = (size - first) / (damping * size)
    modes = np.fft.fftn(initial)
    for _ in range(steps):
        start = slope(modes)
        guess = modes + first * start
        modes = guess + second * (slope(guess) - start + damping * (guess - modes))
    return np.fft.ifftn(modes).real
