"""A fitted model on the square cells that it belongs to: its motion, and its equilibrium.

F is the free energy of one cell. Fluctuations of many cells roughen an interface and so lower its
free energy, and only with them can a model be compared with Onsager's.
"""

from itertools import pairwise

import numpy as np

STABILITY = 0.3  # An explicit step, over the fastest decay time. Longer ones inflate short waves.
WIDTH = 4  # Of a strip, in cells. An interface is one cell wide.
SWEEPS = 60  # Of the power method.
REACH = 1.5  # The laws are tabulated for φ up to this size.


def forecast(model, frame, cell, times, seed):
    """Return φ at `times` after a periodic `frame`, by five-point differences with noise."""
    s, generator = np.linspace(-REACH, REACH, 3001), np.random.default_rng(seed)
    laws = np.array([model.mobility(s).clip(0), model.potential_slope(s)])
    highest = 8 / cell**2
    fastest = laws[0].max() * highest * (model.gamma * highest + model.potential_curvature(s).max())
    phi, kept = frame, [frame]
    for duration in np.diff(times):
        count = int(np.ceil(duration * fastest / STABILITY))
        step = duration / count
        for _ in range(count):
            b, mu = (np.interp(phi, s, law) for law in laws)
            for axis in (0, 1):
                mu -= (
                    model.gamma
                    * (np.roll(phi, 1, axis) - 2 * phi + np.roll(phi, -1, axis))
                    / cell**2
                )
            for axis in (0, 1):
                face = step * (b + np.roll(b, -1, axis)) / 2 / cell**2
                kicks = np.sqrt(2 * model.thermal_energy * face) / cell
                moved = face * (np.roll(mu, -1, axis) - mu) + kicks * generator.normal(size=b.shape)
                phi = phi + moved - np.roll(moved, 1, axis)
        kept.append(phi)
    return np.array(kept)


def equilibrium(values, potential, gamma, cell, thermal_energy, width=WIDTH):
    """Return the binodal and the interface energy, by the transfer matrix of a strip.

    A cell takes the symmetric `values`, where F is `potential`. A strip whose seam turns φ over
    holds one interface more than a plain one.
    """
    own = np.exp(-(potential - potential.min()) * cell**2 / thermal_energy)
    bond = np.exp(-gamma * np.subtract.outer(values, values) ** 2 / 2 / thermal_energy)
    places = np.indices([len(values)] * width, sparse=True)

    def largest(seam):
        weight = own[places[-1]] * seam[places[-1], places[0]]
        for here, beside in pairwise(places):
            weight = weight * own[here] * bond[here, beside]
        root = vector = np.sqrt(weight)
        for _ in range(SWEEPS):
            vector = root * vector / np.linalg.norm(vector)
            for _ in range(width):
                vector = np.tensordot(vector, bond, (0, 0))
            vector *= root
        return np.linalg.norm(vector), vector**2

    (plain, chances), (twisted, _) = largest(bond), largest(bond[:, ::-1])
    apart = np.sum(chances * values[places[0]] * values[places[width // 2]]) / chances.sum()
    return float(np.sqrt(apart)), float(thermal_energy * np.log(plain / twisted) / cell)
