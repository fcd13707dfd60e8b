"""Coverage and findings on random materials: from other solvers, with more physics, or neither."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ch_inverse as ch

from .camera_calibration import random_material
from .codes import Run, differences, elements, fourier
from .materials import Material, heated, movie_of, noisy, reacting, score
from .simulation_cases import markdown

SEED = 11
COARSE = {1: (128,), 2: (44, 40), 3: (20, 20, 18)}  # Of grids with few pixels to an interface.
FINE = {1: (200,), 2: (48, 48), 3: (28, 28, 28)}
NOISE = 0.005  # Of the distance between the phases, where there is any.
FLOWS = (
    {"viscosity": 0.3},
    {"friction": 0.3},
    {"shear": 0.05},
    {"viscosity": 30},
    {"viscosity": 3},
)


class Movie(NamedTuple):
    """A `clean` series of a `material`, the findings that are true of it, and its `noise`."""

    material: Material
    clean: ch.Series
    findings: set[str]
    noise: float = 0.0


def of_differences(material: Material, dimension: int, number: int) -> Movie:
    scheme = ("plain", "faces", "wide", "harmonic")[number % 4]
    run = Run(material, COARSE[dimension], 7 + number % 3, seed=number)
    return Movie(
        material, differences(run, number % 3 == 1, scheme), {"scheme"}, NOISE * (number > 7)
    )


def of_elements(material: Material, dimension: int, number: int) -> Movie:
    run = Run(material, ((120,), (26, 24), (14, 13, 12))[dimension - 1], 9, seed=number)
    return Movie(
        material, elements(run, number % 2 == 1, 400 if dimension < 3 else 100), {"scheme"}
    )


def of_steps(material: Material, dimension: int, number: int) -> Movie:
    run = Run(material, FINE[dimension], 12, seed=number)
    return Movie(material, fourier(run, 15, first_order=True), {"scheme"}, NOISE * (number % 2))


def of_heat(material: Material, dimension: int, number: int) -> Movie:
    hot = heated(material, dimension, 0.01)
    run = Run(hot, ((1024,), (64, 64), (24, 24, 24))[dimension - 1], 9, seed=number)
    clean = differences(run, walls=True) if number % 3 == 1 else fourier(run, 400)
    return Movie(hot, clean, {"thermal"}, 2 * NOISE * (number % 2))


def of_reaction(material: Material, dimension: int, number: int) -> Movie:
    shift, bend = np.random.default_rng(number).uniform(-1, 1, 2).tolist()
    material = reacting(material, 0.01 * (1 + number % 3), 0.3 * shift, bend)
    clean = fourier(Run(material, FINE[dimension], 14, (41, 41, 81)[dimension - 1], 14, number), 80)
    return Movie(material, clean, {"reaction"}, NOISE * (number % 2) * (dimension < 3))


def of_flow(material: Material, dimension: int, number: int) -> Movie:
    run = Run(material, FINE[dimension], 14, 31, 12, number)
    clean = fourier(run, 60, **FLOWS[number % len(FLOWS)])
    return Movie(material, clean, {"flow"}, NOISE * (number % 2))


def of_crystal(material: Material, dimension: int, number: int) -> Movie:
    cause, size = (
        ("anisotropy", {"stretch": 1.3}) if number < 2 else ("elasticity", {"strain": 0.3})
    )
    clean = fourier(Run(material, FINE[dimension], 14, 31, 12, number), 60, **size)
    return Movie(material, clean, {cause}, NOISE * (number % 2))


def of_depth(material: Material, dimension: int, number: int) -> Movie:
    """Return a section, or the mean over a depth of one wavelength."""
    whole = fourier(Run(material, ((96, 24), (40, 40, 24))[dimension - 1], 10, 31, seed=number), 40)
    phi = whole.phi[..., : 10 if number % 2 else 1].mean(axis=-1)
    return Movie(material, ch.Series(phi, whole.times, whole.length[:-1]), {"slice"})


def of_nothing(material: Material, dimension: int, number: int) -> Movie:
    if dimension == 3:
        clean = fourier(Run(material, (24, 24, 24), 14, 31, 12, number), 200)
        return Movie(material, clean, set(), NOISE)
    shape, walls = ((160,), (48, 48))[dimension - 1], ("periodic", "no-flux")[number % 2]
    clean = movie_of(material, shape, 41, boundary=walls, pixels=18.0, seed=number)
    return Movie(material, clean, set(), NOISE * (0.2, 1, 4)[number % 3])


# The draws in 1D, 2D and 3D.
KINDS: dict[str, tuple[Callable[[Material, int, int], Movie], tuple[int, ...]]] = {
    "Differences": (of_differences, (10, 3, 2)),
    "Linear elements": (of_elements, (2, 2, 2)),
    "First-order steps": (of_steps, (4, 1, 1)),
    "Thermal noise": (of_heat, (4, 4, 1)),
    "Reaction": (of_reaction, (8, 2, 1)),
    "Flow": (of_flow, (0, 6, 1)),
    "Anisotropy or elasticity": (of_crystal, (0, 4)),
    "Section or projection": (of_depth, (2, 4)),
    "Nothing more": (of_nothing, (24, 3, 1)),
}


def findings(fit: ch.Fit) -> set[str]:
    """Return the terms and the causes that a fit names."""
    terms = {"scheme": fit.scheme, "thermal": fit.thermal_energy, "reaction": fit.reaction}
    named = {name for name, term in terms.items() if term and fit.step == 1}
    return named | {*fit.verdict.causes} | {*fit.camera.runs[0].faults}


def draws(kind: str, quick: bool, seed: int) -> Iterator[tuple[str, Movie, ch.Fit]]:
    """Yield each movie's title, the movie and its fit. With thermal noise, kT is given, not γ."""
    make, counts = KINDS[kind]
    places = [(d, n) for d, count in enumerate(counts, 1) for n in range(count)]
    for dimension, number in places[: 1 if quick else None]:
        material = random_material(np.random.default_rng([seed, len(kind), dimension, number]))
        movie = make(material, dimension, number)
        series = (
            noisy(movie.clean, movie.noise * material.gap, seed) if movie.noise else movie.clean
        )
        energy = movie.material.model.thermal_energy
        known = {"thermal_energy": energy} if energy else {"gamma": material.model.gamma}
        yield f"{kind}, {dimension}D, {number}", movie, ch.identify(series, **known)


def run(quick: bool, output: Path, seed: int = SEED) -> str:
    rows, everything = [], []
    with (output / "physics_calibration.txt").open("w", encoding="utf-8") as log:
        for kind in list(KINDS)[: 3 if quick else None]:
            results = []
            for title, movie, fit in draws(kind, quick, seed):
                results.append(result(movie, fit))
                print(title, fit.method, fit.verdict.grade, findings(fit), results[-1], file=log)
                log.flush()
            rows.append(_row(kind, results))
            everything += results
    header = [
        "Draws in 1D, 2D, 3D",
        "Coverage",
        "Error",
        "Band",
        "Graded good",
        "Missed",
        "Found falsely",
    ]
    return markdown(["Movies", *header], [*rows, _row("All", everything)])


def result(movie: Movie, fit: ch.Fit) -> tuple:
    """Return the score, if any curve is claimed; and whether it is good, misses or invents."""
    found = findings(fit)
    true = movie.findings | ({"scheme"} if movie.findings and not movie.noise else set())
    scored = score(fit, movie.material.model, movie.clean) if fit.step == 1 else None
    return scored, fit.verdict.grade == "good", bool(movie.findings - found), bool(found - true)


def _row(title: str, results: list[tuple]) -> list:
    kinds = [(*counts, 0)[:3] for kind, (_, counts) in KINDS.items() if title in (kind, "All")]
    count = (
        ", ".join(map(str, np.sum(kinds, axis=0)))
        if len(results) == np.sum(kinds)
        else len(results)
    )
    scores, cells = [one for one, *_ in results if one], ["", "", ""]
    if scores:
        coverage = np.mean([one.coverage for one in scores], axis=0)
        error, width = (np.median([getattr(one, x) for one in scores]) for x in ("error", "width"))
        cells = [f"{coverage[0]:.0%} / {coverage[1]:.0%}", f"{error:.2%}", f"±{width:.2%}"]
    return [title, count, *cells, *np.sum([counts for _, *counts in results], axis=0)]
