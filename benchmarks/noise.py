"""Each method's error against the noise, on a line and on a plane."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ch_inverse as ch

from .materials import MATERIALS, movie, noisy, score
from .simulation_cases import markdown

METHODS = ("paper", "weak", "refined", "auto")
STYLES = ("o-", "s-", "^-", "k+:")
LEVELS = (0, 0.001, 0.003, 0.01, 0.03)  # Of the distance between the phases.
MOVIES = {"1D: 101 frames of 120": ((120,), 101, 3), "2D: 61 frames of 80²": ((80, 80), 61, 1)}


def run(quick: bool, output: Path) -> str:
    material, levels = MATERIALS["alloy"], LEVELS[::3] if quick else LEVELS
    movies = {"1D: 41 frames of 80": ((80,), 41, 1)} if quick else MOVIES
    figure = Figure(figsize=(8.5, 3.3 * len(movies)), layout="constrained")
    panels = figure.subplots(len(movies), 2, squeeze=False, sharey=True)
    rows = []
    for pair, (title, (shape, frames, draws)) in zip(panels, movies.items(), strict=True):
        clean = movie("alloy", shape, frames)
        errors = np.empty((len(levels), len(METHODS), 2))
        for row, level in zip(errors, levels, strict=True):
            series = [noisy(clean, level * material.gap, n) for n in range(draws if level else 1)]
            for cell, method in zip(row, METHODS, strict=True):
                fits = (ch.identify(s, gamma=material.model.gamma, method=method) for s in series)
                squares = [score(fit, material.model, clean).error ** 2 for fit in fits]
                cell[:] = np.sqrt(np.mean(squares, axis=0))
            rows.append([title, f"{level:.1%}", *(f"{b:.2%} / {f:.2%}" for b, f in row)])
        for axes, name, values in zip(pair, ("b", "f′"), errors.T, strict=True):
            for method, style, line in zip(METHODS, STYLES, values, strict=True):
                axes.plot(100 * np.array(levels), 100 * line, style, label=method)
            axes.set_xscale("symlog", linthresh=0.1, linscale=0.5)
            axes.set_xticks(100 * np.array(levels), [f"{100 * level:g}" for level in levels])
            axes.set(yscale="log", title=f"{name}, {title}", xlabel="noise, % of the phase gap")
            axes.grid(alpha=0.3)
        pair[0].set_ylabel("error, %")
    panels[0, 0].legend()
    figure.savefig(output / "error_against_noise.png", dpi=100)
    return markdown(["Data", "Noise", *(f"`{method}`" for method in METHODS)], rows)
