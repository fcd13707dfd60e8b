"""How much of the true b and f′ the 95% bands cover, over noise draws and materials."""

from pathlib import Path

import numpy as np

import ch_inverse as ch

from .materials import MATERIALS, movie, noisy, score
from .simulation_cases import markdown

LEVELS = (0.003, 0.01, 0.03)  # Of the distance between the phases; the draws take them in turn.
MOVIES = {"1D": ((120,), 101, 15), "2D": ((48, 48), 41, 3)}
METHODS = ("auto", "weak")


def run(quick: bool, output: Path) -> str:
    movies = {"1D": ((80,), 41, 1)} if quick else MOVIES
    rows, everything = [], []
    for name, material in MATERIALS.items():
        for title, (shape, frames, draws) in movies.items():
            scores = []
            for draw in range(draws):
                clean = movie(name, shape, frames, seed=draw // len(LEVELS))
                series = noisy(
                    clean, LEVELS[draw % len(LEVELS)] * material.gap, len(everything) + draw
                )
                fits = (ch.identify(series, gamma=material.model.gamma, method=m) for m in METHODS)
                scores.append([score(fit, material.model, clean) for fit in fits])
            rows.append(_row(f"{name}, {title}", scores))
            everything += scores
    header = [f"`{method}`: {what}" for method in METHODS for what in ("coverage", "error", "band")]
    return markdown(["Material", "Draws", *header], [*rows, _row("All", everything)])


def _row(title: str, scores: list) -> list:
    cells = [title, len(scores)]
    for of_method in zip(*scores, strict=True):
        coverage = np.mean([one.coverage for one in of_method], axis=0)
        error, width = (
            np.median([getattr(one, x) for one in of_method]) for x in ("error", "width")
        )
        cells += [f"{coverage[0]:.0%} / {coverage[1]:.0%}", f"{error:.1%}", f"±{width:.1%}"]
    return cells
