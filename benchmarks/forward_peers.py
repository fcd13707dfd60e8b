"""The CPU time to a given accuracy on the paper's model, beside py-pde and the textbook solver.

Each tool climbs a ladder of resolutions until its largest error, against a Fourier solution, meets
the target. The run that meets it is reported. Compilation is left out for every tool.
"""

import functools
import importlib.util
import itertools
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.integrate import solve_ivp

import ch_inverse as ch
from ch_inverse.functions.fields import evaluate_field

from .simulation_cases import GAMMA, MODEL, markdown


@dataclass(frozen=True)
class Case:
    dimension: int
    side: float
    initial: str
    end: float
    target: float
    modes: int
    reference_step: float


PAPER = "0.1*sin(2*pi*x) - 0.1*sin(4*pi*x) + 0.1*sin(12*pi*x) + 0.1"
PLANE = "0.1 + 0.2*sin(5*pi*x)*cos(10*pi*y) + 0.1*cos(5*pi*(2*x + y))"
FULL = [Case(1, 1.0, PAPER, 0.008, 5e-4, 384, 1e-6), Case(2, 0.4, PLANE, 0.004, 1e-2, 96, 4e-6)]
QUICK = [Case(1, 1.0, PAPER, 0.001, 2e-2, 192, 4e-6)]
LONGEST_SECONDS = 20


def fourier_solution(case):
    """Return the last frame as a function of coordinates, by ETDRK4 (Cox and Matthews)."""
    size, dimension = case.modes, case.dimension
    numbers = 2 * np.pi * np.fft.fftfreq(size, case.side / size)
    waves = np.ix_(*[numbers] * (dimension - 1), abs(numbers[: size // 2 + 1]))
    square = sum(wave**2 for wave in waves)
    linear = -1.6 * GAMMA * square**2
    forward, back = np.fft.rfftn, np.fft.irfftn

    def rest(modes):
        phi = back(modes)
        mu = forward(MODEL.potential_slope(phi)) + GAMMA * square * modes
        mobility = MODEL.mobility(phi)
        rate = sum(1j * wave * forward(mobility * back(1j * wave * mu)) for wave in waves)
        return rate - linear * modes

    step = case.reference_step
    z = step * linear[..., None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
    half, first, middle, last = (
        step * np.mean(weight, axis=-1).real
        for weight in (
            (np.exp(z / 2) - 1) / z,
            (np.exp(z) * (4 - 3 * z + z**2) - 4 - z) / z**3,
            (np.exp(z) * (z - 2) + 2 + z) / z**3,
            (np.exp(z) * (4 - z) - 4 - 3 * z - z**2) / z**3,
        )
    )
    damping = np.exp(step * linear / 2)
    grid = np.ix_(*[np.arange(size) * case.side / size] * dimension)
    modes = forward(evaluate_field(case.initial, grid, "initial field"))
    for _ in range(round(case.end / step)):
        at_start = rest(modes)
        halfway = damping * modes + half * at_start
        at_a = rest(halfway)
        at_b = rest(damping * modes + half * at_a)
        at_end = rest(damping * halfway + half * (2 * at_b - at_start))
        modes = damping**2 * modes + first * at_start + 2 * middle * (at_a + at_b) + last * at_end

    def at(coordinates):
        values = np.fft.fftn(back(modes), norm="forward")
        for _ in range(dimension):
            values = np.tensordot(values, np.exp(1j * np.outer(numbers, coordinates)), (0, 0))
        return values.real

    return at


def finite_elements(solver, case):
    """Yield the settings, CPU seconds, coordinates and last frame of ever finer runs."""
    sides = [case.side] * case.dimension
    ch.simulate(MODEL, ch.Domain(sides, 4), case.initial, end=1e-9, step=1e-9, solver=solver)
    for level in itertools.count():
        cells, tolerance = round(case.side * 32 * 2 ** (level / 3)), 6e-3 / 2.5**level
        domain = ch.Domain(sides, cells)
        begun = time.process_time()
        series = ch.simulate(
            MODEL,
            domain,
            case.initial,
            end=case.end,
            tolerance=tolerance,
            save_at=[],
            solver=solver,
        )
        seconds = time.process_time() - begun
        settings = f"{cells} cells a side, tolerance {tolerance:.1e}"
        yield settings, seconds, domain.axes[0].coordinates, series.frame(-1)


def py_pde(case):
    """Likewise, with py-pde's operators and SciPy's BDF, which is told the Jacobian's pattern."""
    import pde

    mu = f"({MODEL.potential_slope} - {GAMMA} * laplace(s))"
    slope = MODEL.mobility.derivative()
    rate = f"({MODEL.mobility}) * laplace({mu}) + ({slope}) * dot(gradient(s), gradient({mu}))"
    for level in itertools.count():
        size = round(case.side * 200 * 2 ** (level / 2)) * (4 if case.dimension == 1 else 1)
        grid = pde.CartesianGrid([(0, case.side)] * case.dimension, size, periodic=True)
        field = evaluate_field(case.initial, np.ix_(*grid.axes_coords), "initial field")
        # The Numba backend compiles for half a minute a grid, and BDF's time is in its LU anyway.
        evolve = pde.PDE({"s": rate}).make_pde_rhs(pde.ScalarField(grid, field), backend="numpy")
        evolve(field, 0.0)
        ring = scipy.sparse.eye_array(size, format="csr")[np.roll(np.arange(size), 1)]
        near = functools.reduce(scipy.sparse.kronsum, [ring + ring.T] * case.dimension)
        begun = time.process_time()
        solution = solve_ivp(
            lambda t, y, rhs=evolve, shape=grid.shape: rhs(y.reshape(shape), float(t)).ravel(),
            (0, case.end),
            field.ravel(),
            "BDF",
            [case.end],
            jac_sparsity=near + near @ near,
            rtol=case.target / 100,
            atol=case.target / 100,
        )
        seconds, frame = time.process_time() - begun, solution.y.reshape(grid.shape)
        yield f"{size} points a side, BDF", seconds, grid.axes_coords[0], frame


def run(quick: bool, output: Path) -> str:
    tools = {
        "ch-inverse": functools.partial(finite_elements, "auto"),
        "textbook solver": functools.partial(finite_elements, "textbook"),
    }
    installed = importlib.util.find_spec("pde") is not None
    if installed:
        tools["py-pde"] = py_pde
    rows = []
    for case in QUICK if quick else FULL:
        truth = fourier_solution(case)
        for name, ladder in tools.items():
            for settings, seconds, coordinates, frame in ladder(case):  # noqa: B007
                error = abs(frame - truth(coordinates)).max()
                if error <= case.target or seconds > LONGEST_SECONDS:
                    break
            reached = f"{error:.1e}" + " (target not met)" * bool(error > case.target)
            problem = f"{case.dimension}D to t = {case.end:g}, target {case.target:.0e}"
            rows.append([problem, name, settings, reached, f"{seconds:.3g}"])
    table = markdown(["Problem", "Tool", "Settings", "Largest error", "CPU seconds"], rows)
    return table if installed else f"{table}\n\npy-pde is missing: install the extra `benchmarks`."
