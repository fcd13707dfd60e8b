"""Error and time against noise, beside PySINDy's weak form, on a model that it can express.

With a constant mobility and a quartic potential, ∂ₜu = Δ(a₁u + a₂u² + a₃u³) − γb Δ²u. PySINDy is
given exactly these four terms, with all derivatives on its test functions, and powers of u that are
corrected for the true noise. Its settings are the best of a grid, judged by the true answer. Its
time is that of one run with those settings.
"""

import importlib.util
import itertools
import time
from pathlib import Path

import numpy as np

import ch_inverse as ch

from .materials import MATERIALS, movie, noisy, score
from .simulation_cases import markdown

LEVELS = (0, 0.003, 0.01, 0.03)
GRID = list(itertools.product((0.08, 0.15, 0.3), (0.1, 0.25), (4, 8)))
MATERIAL = MATERIALS["classic"]
AXES = {"ax_spatial": 0, "ax_time": 1, "ax_coord": 2}


def sindy(series: ch.Series, noise: float, setting: tuple, s: np.ndarray) -> np.ndarray:
    """Return b and f′ at `s`, for test functions of this half-width, half-duration and degree."""
    import pysindy

    width, duration, degree = setting
    grid = np.stack(np.meshgrid(series.axes[0].coordinates, series.times, indexing="ij"), axis=-1)
    u = series.phi.T - MATERIAL.mean
    powers = np.stack([u, u**2, u**3 - 3 * noise**2 * u], axis=-1)
    np.random.seed(0)  # noqa: NPY002  PySINDy places its test functions with this generator.
    library = pysindy.WeakPDELibrary(
        function_library=pysindy.IdentityLibrary(),
        derivative_order=4,
        spatiotemporal_grid=grid,
        include_interaction=False,
        K=1000,
        H_xt=[width * series.length[0], duration * series.times[-1]],
        p=degree,
    )
    # The columns hold the three powers for each derivative from 0 to 4.
    terms = np.asarray(library.fit_transform(powers))[:, [6, 7, 8, 12]]
    rates = np.asarray(library.convert_u_dot_integral(pysindy.AxesArray(powers, AXES)))[:, 0]
    *series_of_f, fourth = np.linalg.lstsq(terms, rates)[0]
    mobility = -fourth / MATERIAL.model.gamma
    curvature = np.polynomial.Polynomial([0, *series_of_f]).deriv()(s - MATERIAL.mean) / mobility
    return np.array([np.full_like(s, mobility), curvature])


def run(quick: bool, output: Path) -> str:
    if not importlib.util.find_spec("pysindy"):
        return "PySINDy is missing. Install the `benchmarks` extra."
    model, clean = MATERIAL.model, movie("classic", (120,), 101)
    s = np.linspace(*np.quantile(clean.phi, [0.01, 0.99]), 200)
    truth = np.array([model.mobility(s), model.potential_curvature(s)])
    known = {"mobility": "b", "potential": "a2*s^2 + a3*s^3 + a4*s^4"}

    def theirs(series: ch.Series, noise: float, setting: tuple) -> np.ndarray:
        gap = sindy(series, noise, setting, s) - truth
        return np.linalg.norm(gap, axis=1) / np.linalg.norm(truth, axis=1)

    def ours(series: ch.Series, keywords: dict) -> np.ndarray:
        return score(ch.identify(series, gamma=model.gamma, **keywords), model, clean).error

    def measure(method, draws: list, *arguments) -> tuple[float, str]:
        start = time.process_time()
        errors = np.sqrt(np.mean([method(series, *arguments) ** 2 for series in draws], axis=0))
        seconds = (time.process_time() - start) / len(draws)
        return errors.sum(), f"{errors[0]:.2%} / {errors[1]:.2%} in {seconds:.1f} s"

    rows = []
    for level in LEVELS[2:3] if quick else LEVELS:
        noise = level * MATERIAL.gap
        draws = [noisy(clean, noise, seed) for seed in range(3 if level and not quick else 1)]
        best = min(
            measure(theirs, draws, noise, setting) for setting in (GRID[5:6] if quick else GRID)
        )
        rows.append([f"{level:.1%}", best[1], *(measure(ours, draws, k)[1] for k in (known, {}))])
    return markdown(["Noise", "PySINDy, told the form", "`auto`, told the form", "`auto`"], rows)
