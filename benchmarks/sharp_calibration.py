"""Coverage of the sharp-interface coefficients, on random movies behind random microscopes."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ch_inverse as ch

from .microscope import OPTICS, Microscope
from .simulation_cases import markdown
from .thin_interfaces import Coarsening

SEED = 47
_CONNECTED = {"connected": True, "fraction": 0.5, "radius": 18}
_VOLUME = {"frames": 13, "steps": 25, "cells": (120, 120, 120)}
_FLOWING = {"mobility": (0.1, 0.1), "viscosity": 10, "connected": True, "fraction": 0.5}

# Each kind of movie, and how many are drawn. Every second one has open edges, unless it has walls.
KINDS = {
    "Droplets that ripen": (Coarsening(12000), 4),
    "Droplets between walls": (Coarsening(12000, (192, 192), walls=True, steps=40), 2),
    "Droplets, b four times lower inside": (Coarsening(8000, mobility=(1.6, 0.4)), 2),
    "Droplets, b four times higher inside": (Coarsening(25000, mobility=(0.4, 1.6), steps=100), 2),
    "Connected, diffusion": (Coarsening(12000, **_CONNECTED), 4),
    "Connected, unequal b": (Coarsening(12000, mobility=(1.5, 0.5), **_CONNECTED), 2),
    "Flow": (Coarsening(700, radius=22, steps=30, **_FLOWING), 4),
    "Diffusion and flow": (Coarsening(5000, viscosity=250, steps=40, **_CONNECTED), 2),
    "Relaxation": (
        Coarsening(300, mobility=(0, 0), relaxation=1, conserved=False, steps=30, **_CONNECTED),
        2,
    ),
    "Droplets, relaxation": (Coarsening(300, mobility=(0, 0), relaxation=1, steps=30), 2),
    "Relaxation and flow": (
        Coarsening(1000, mobility=(0, 0), relaxation=0.15, viscosity=20, steps=30, **_CONNECTED),
        2,
    ),
    "Droplets, b three times higher in the interface": (Coarsening(12000, bump=2, steps=100), 1),
    "Connected, b three times higher in the interface": (
        Coarsening(10000, bump=2, steps=100, **_CONNECTED),
        1,
    ),
    "3D: droplets": (Coarsening(2000, radius=13, fraction=0.15, **_VOLUME), 2),
    "3D: connected": (Coarsening(1200, **_VOLUME, **_CONNECTED | {"radius": 14}), 2),
    "3D: flow": (Coarsening(200, (96, 96, 96), radius=15, frames=13, steps=10, **_FLOWING), 1),
}
SECTIONS = 4  # So many planes of each volume are fitted too. None should get a mechanism.


class Result(NamedTuple):
    """What a fit finds. `errors`, `bands` and `covered` have an entry for each true coefficient."""

    named: bool
    false: bool
    errors: list[float]
    bands: list[float]
    covered: list[bool]


def draw(
    kind: Coarsening, number: int, is_open: bool, seed: int = SEED
) -> tuple[Coarsening, Microscope]:
    generator = np.random.default_rng([seed, number])
    size = generator.uniform(0.9, 1.2)
    case = replace(
        kind, seed=seed + number, radius=size * kind.radius, duration=size**2 * kind.duration
    )
    microscope = Microscope(
        blur=generator.uniform(0.4, 1.1),
        optics=str(generator.choice(list(OPTICS))),
        bleach=generator.uniform(0, 0.3),
        corners=generator.uniform(0, 0.3),
        noise=generator.uniform(0.02, 0.12),
        dark=-1.5,
    )
    if is_open:
        microscope = replace(microscope, margin=4, drift=generator.uniform(0, 3), jitter=0.5)
    return case, microscope


def filmed(case: Coarsening, microscope: Microscope) -> ch.Series:
    """Return the movie with a camera's gamma between 0.7 and 1.2, or every fifth as a mask."""
    series = microscope.film(case.movie(), case.seed)
    if case.seed % 5 == 0:
        return series.mapped(lambda x: 255.0 * (x > np.mean(np.quantile(x, (0.05, 0.95)))))
    power = np.random.default_rng(case.seed).uniform(0.7, 1.2)
    return series.mapped(lambda x: np.abs(x - microscope.dark) ** power)


def judged(fit: ch.Fit, truth: dict[str, float]) -> Result:
    law = fit.sharp_interface
    found = {name: x for name, x in (law.quantities if law else {}).items() if name in truth}
    pairs = [(x, truth[name]) for name, x in found.items() if truth[name]]
    return Result(
        bool(law and law.mechanism),
        len(pairs) < len(found) or bool(fit.verdict.causes),
        [x.value / true - 1 for x, true in pairs],
        [(x.upper - x.lower) / 2 / true for x, true in pairs],
        [x.lower <= true <= x.upper for x, true in pairs],
    )


def run(quick: bool, output: Path, seed: int = SEED) -> str:
    groups: dict[str, list[Result]] = {}
    planned = [(name, kind, n) for name, (kind, count) in KINDS.items() for n in range(count)]
    with (output / "sharp_calibration.txt").open("w", encoding="utf-8") as log:
        for number, (name, kind, turn) in enumerate(planned[: 2 if quick else None]):
            case, microscope = draw(kind, number, turn % 2 and not kind.walls, seed)
            series = filmed(case, microscope)
            result = judged(fit := ch.identify(series), case.truth)
            print(name, microscope, fit.verdict.summary, fit.warnings, result, file=log, flush=True)
            edges = "All with open edges" if microscope.margin else "All others"
            for group in (name, edges):
                groups.setdefault(group, []).append(result)
            for plane in _sections(series):
                groups.setdefault("Sections of the volumes", []).append(_of_section(plane))
    header = ["Movies", "Draws", "Mechanism named", "False mechanism or cause", "Median error"]
    header += ["Largest error", "Median band", "Covered"]
    order = sorted(groups, key=lambda name: (name not in KINDS, name.startswith("Sections")))
    return markdown(header, [_row(name, groups[name]) for name in order])


def _of_section(plane: ch.Series) -> Result:
    try:
        fit = ch.identify(plane, method="sharp")
    except ch.InputError:  # A stage that jitters in depth can make a section look shuffled.
        return Result(False, False, [], [], [])
    return judged(fit, {"diffusion": 0, "flow": 0, "relaxation": 0})


def _sections(series: ch.Series) -> list[ch.Series]:
    if len(series.shape) < 3:
        return []
    phi, depths = series.phi, np.linspace(0, series.shape[2], SECTIONS + 2).astype(int)[1:-1]
    return [
        ch.Series(phi[..., z], series.times, series.length[:2], boundary=series.boundary[:2])
        for z in depths
    ]


def _row(title: str, results: list[Result]) -> list:
    counts = [len(results), sum(x.named for x in results), sum(x.false for x in results)]
    errors, bands, covered = (
        np.concatenate(x) for x in zip(*(one[2:] for one in results), strict=True)
    )
    if not len(errors):
        return [title, *counts, *[""] * 4]
    cells = [
        f"{np.median(np.abs(errors)):.1%}",
        f"{np.abs(errors).max():.1%}",
        f"±{np.median(bands):.0%}",
    ]
    return [title, *counts, *cells, f"{covered.sum():.0f} of {len(covered)}"]
