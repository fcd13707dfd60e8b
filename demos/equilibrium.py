"""The equilibrium of a fitted model on the square cells that it belongs to, by Monte Carlo.

F is the free energy of one cell. Fluctuations of many cells roughen an interface and so lower its
free energy, and only with them can a model be compared with Onsager's.
"""

import numpy as np
from scipy import optimize

WIDTH = 8  # Of the box, in cells: several times that of an interface.
COUPLINGS = 12  # The points of the integral over γ.
CHAINS = 100  # For each of them. With the sweeps, they give the interface energy to about 2%.
SWEEPS = (100, 300)  # Before the measurement, and in it.
LEAST_ENERGY = 1  # In kT. An interface across the box that costs less is none.


def phases(values, potential, gamma, cell, thermal_energy, differences, width=WIDTH):
    """Return the binodal and the interface energy, or None for it if the box has no two phases.

    A cell takes the symmetric `values`, where F is `potential`. Δ is spectral, or by `differences`.
    A box whose seam turns φ over holds an interface. Its free energy is an integral over γ, from 0
    where the seam costs nothing.
    """
    nodes, weights = np.polynomial.legendre.leggauss(COUPLINGS)
    shares = np.r_[(nodes + 1) / 2, 1]
    own = potential * cell**2 / thermal_energy
    (plain, squares), (twisted, _) = (
        _sample(values, own, gamma / thermal_energy * _bending(width, x, differences), shares)
        for x in (0, 0.5)
    )
    cost = (twisted - plain)[:-1] @ weights / 2

    def chance(energy):
        """That of an interface anywhere in the box, as a random walk that closes on itself."""
        return np.sqrt(energy / (2 * np.pi)) * np.exp(-energy)

    binodal = float(np.sqrt(squares[-1]))
    if np.exp(-cost) > np.tanh(chance(LEAST_ENERGY)):
        return binodal, None
    seen = np.arctanh(np.exp(-cost))  # Any odd number of interfaces may be there.
    energy = optimize.brentq(lambda x: chance(x) - seen, LEAST_ENERGY, 2 * cost)
    return binodal, energy * thermal_energy / (width * cell)


def _bending(width, twist, differences):
    """Return −Δ among cells of size 1. Along one axis, waves fit the box but for a `twist`."""

    def line(shift):
        waves = 2 * np.pi * (np.fft.fftfreq(width) + shift / width)
        symbol = 2 - 2 * np.cos(waves) if differences else waves**2
        apart = np.subtract.outer(np.arange(width), np.arange(width))
        return np.cos(apart[..., None] * waves) @ symbol / width

    return np.kron(line(twist), np.eye(width)) + np.kron(np.eye(width), line(0))


def _sample(values, own, bending, shares):
    """Return the means of φ · bending φ / 2 and of the squared mean φ, for each share of it."""
    generator, share = np.random.default_rng(0), np.repeat(shares, CHAINS)
    state = np.full((len(bending), len(share)), own.argmin())
    phi, sums = values[state], 0
    for sweep in range(sum(SWEEPS)):
        trials = generator.integers(len(values), size=state.shape)
        budgets = generator.exponential(size=state.shape)
        for site, (row, trial) in enumerate(zip(bending, trials, strict=True)):
            change = values[trial] - phi[site]
            rise = share * change * (row @ phi + row[site] * change / 2)
            taken = rise + own[trial] - own[state[site]] < budgets[site]
            state[site, taken], phi[site, taken] = trial[taken], values[trial[taken]]
        if sweep >= SWEEPS[0]:
            sums += np.array([np.sum(phi * (bending @ phi), axis=0) / 2, phi.mean(axis=0) ** 2])
    return np.reshape(sums, (2, -1, CHAINS)).mean(axis=-1) / SWEEPS[1]
