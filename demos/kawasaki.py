"""The square Ising model with J = 1 and Kawasaki's exchange of neighbouring spins."""

import numpy as np

CLASSES = 16  # Of bonds, such that no two of a class touch: 2 directions, 2 rows and 4 columns.


def frames(size, temperature, times, seed):
    """Return the spins at some `times`, after a quench from a random, balanced mixture.

    In one unit of time each bond is tried once on average, with the heat-bath probability.
    """
    generator = np.random.default_rng(seed)
    spins = generator.permutation(np.arange(size * size) % 2 * 2 - 1).astype(np.int8)
    spins = spins.reshape(size, size)
    # The chance of an exchange that costs 4 n of energy, n = −3 … 3, in units of 2⁻¹⁶.
    chances = (2**16 / (1 + np.exp(4 * np.arange(-3, 4) / temperature))).astype(np.uint16)
    kept, now = [], 0
    for time in times:
        for _ in range(CLASSES * (time - now)):
            turned, row, column = generator.integers((2, 2, 4))
            _exchange(spins.T if turned else spins, row, column, chances, generator)
        kept.append(spins.copy())
        now = time
    return np.array(kept)


def _exchange(spins, row, column, chances, generator):
    """Try every bond along the rows that starts at this row of two and this column of four."""
    lines = [spins[:, (column + step) % 4 :: 4] for step in (-1, 0, 1, 2)]
    before, left, right, after = (
        np.roll(line, -((column + step) // 4), 1)
        for step, line in zip((-1, 0, 1, 2), lines, strict=True)
    )
    across = (left - right)[1 - row :: 2]
    across = across + np.roll(across, 1 - 2 * row, 0)
    left, right = left[row::2], right[row::2]
    pull = across + before[row::2] - after[row::2]
    draws = generator.integers(2**16, size=left.shape, dtype=np.uint16)
    flip = 1 - 2 * ((left != right) & (draws < chances[3 + left * pull // 2])).astype(np.int8)
    lines[1][row::2] = left * flip
    lines[2][row::2] = np.roll(right * flip, (column + 1) // 4, 1)


def binodal(temperature):
    """Yang's spontaneous magnetization."""
    return (1 - np.sinh(2 / temperature) ** -4) ** (1 / 8)


def interface_energy(temperature):
    """Onsager's free energy of an interface along an axis."""
    return 2 + temperature * np.log(np.tanh(1 / temperature))
