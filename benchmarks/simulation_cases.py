"""What the benchmarks of simulation share: the paper's model, a timed run, and a table."""

import time
from dataclasses import dataclass

import numpy as np

import ch_inverse as ch

GAMMA = 0.003
MOBILITY = "(1 - s)**4 * (1 + s)**2 + 0.2"
MODEL = ch.Model(GAMMA, MOBILITY, "(s - 0.99)**2 * (s + 0.99)**4")
STEP = 2e-5
SIDES = {2: 1.0, 3: 0.4}
FIELDS = {
    2: "0.1 + 0.3*sin(4*pi*x)*cos(6*pi*y) + 0.2*cos(2*pi*(x + 2*y))",
    3: "0.1 + 0.3*sin(5*pi*x)*cos(5*pi*y) + 0.2*cos(5*pi*(x + z))",
}


@dataclass(frozen=True)
class Timing:
    """The last frame, and the cost of a step once the solver is set up and has a history."""

    frame: np.ndarray
    seconds: float
    newton_iterations: float
    linear_iterations: float


def time_steps(dimension, cells, steps, clock=time.process_time, **keywords):
    """Take the paper's steps on a torus, and average over all but the first two."""
    seen = []
    series = ch.simulate(
        MODEL,
        ch.Domain([SIDES[dimension]] * dimension, cells),
        FIELDS[dimension],
        end=steps * STEP,
        step=STEP,
        save_at=[],
        monitor=lambda step: seen.append((clock(), step.newton_iterations, step.linear_iterations)),
        **keywords,
    )
    last = np.array(seen[1 - steps :])
    return Timing(series.frame(-1), np.diff(last[:, 0]).mean(), *last[1:, 1:].mean(axis=0))


def size(dimension, cells):
    return f"{cells}{'²³'[dimension - 2]}"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
