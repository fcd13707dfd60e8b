"""How much of the true b and f′ the 95% bands cover, behind cameras and on random materials."""

from pathlib import Path

import numpy as np

import ch_inverse as ch

from .materials import Material, movie_of, score
from .microscope import OPTICS, Microscope
from .simulation_cases import markdown

SEED = 2027
MOVIES = {"1D": ((220,), 61, 24), "2D": ((72, 72), 31, 16)}
FAULTS = {
    "blur": "blur",
    "shifts": "drift",
    "light over time": "bleach",
    "light over the field": "corners",
}


def random_material(generator: np.random.Generator) -> Material:
    """Return a polymer blend or a lopsided polynomial well, in random units."""
    slope, bend, gamma, speed = *generator.uniform(-1, 1, 2), *10 ** generator.uniform(-3, 3, 2)
    mobility = f"{speed} * exp({slope} * (2*s - 1) + {0.7 * bend} * (2*s - 1)^2)"
    if generator.random() < 0.5:
        ratio = generator.uniform(1, 1.4)
        chi = generator.uniform(1.2, 1.3) * (1 + ratio**-0.5) ** 2 / 2
        potential = f"s*log(s)/{ratio} + (1 - s)*log(1 - s) + {chi}*s*(1 - s)"
    else:
        potential = f"(s - 0.15)^2 * (s - 0.85)^2 * exp({generator.uniform(-1, 1)} * s)"
    return Material(ch.Model(gamma, mobility, potential), generator.uniform(0.45, 0.55), 0.7)


def random_microscope(generator: np.random.Generator, optics: str) -> Microscope:
    """Return one in which each fault is there two times in three."""

    def maybe(low: float, high: float) -> float:
        return generator.uniform(low, high) * (generator.random() < 2 / 3)

    stage, lamp, photons = maybe(0.3, 1), maybe(0.3, 1), maybe(1500, 6000)
    return Microscope(
        blur=maybe(0.6, 1.3),
        optics=optics,
        drift=4 * stage,
        jitter=generator.choice([0, 0.8]) * stage,
        bleach=0.35 * lamp,
        flicker=generator.choice([0, 0.015]) * lamp,
        corners=maybe(0.05, 0.3),
        dark=generator.uniform(-0.6, 0),
        photons=photons,
        noise=generator.uniform(0.002, 0.004 if photons else 0.012),
        margin=int(generator.choice([0, 3])),
    )


def draw(
    title: str, number: int, seed: int = SEED
) -> tuple[Material, Microscope, ch.Series, ch.Series]:
    """Return a material, a microscope, the clean series and the movie."""
    shape, frames, _ = MOVIES[title]
    generator = np.random.default_rng([seed, len(shape), number])
    material = random_material(generator)
    microscope = random_microscope(generator, list(OPTICS)[number % len(OPTICS)])
    clean = movie_of(material, shape, frames, duration=14.0, pixels=18.0, seed=seed + number)
    return material, microscope, clean, microscope.film(clean, seed + number)


def run(quick: bool, output: Path) -> str:
    groups: dict[str, list] = {}
    lines = []
    for title, (_, _, count) in MOVIES.items():
        for number in range((title == "1D") if quick else count):
            material, microscope, clean, film = draw(title, number)
            fit = ch.identify(film, gamma=material.model.gamma)
            there = {name for name, size in FAULTS.items() if getattr(microscope, size)}
            found = {*FAULTS} & {*fit.camera.runs[0].faults}
            counts = fit.verdict.grade == "good", len(there - found), len(found - there)
            optics = f"Blur: {microscope.optics if microscope.blur else 'none'}"
            scored = score(fit, material.model, clean)
            lines.append(
                f"{title} {number}: {microscope}\n    {fit.verdict.grade} {found} {scored}"
            )
            for group in (title, optics, "All"):
                groups.setdefault(group, []).append((scored, counts))
    (output / "camera_calibration.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    header = ["Draws", "Coverage", "Error", "Band", "Graded good", "Faults missed", "False faults"]
    order = sorted(groups, key=lambda group: (group == "All", group))
    return markdown(["Movies", *header], [_row(group, groups[group]) for group in order])


def _row(title: str, results: list) -> list:
    scores, counts = zip(*results, strict=True)
    coverage = np.mean([one.coverage for one in scores], axis=0)
    error, width = (np.median([getattr(one, x) for one in scores]) for x in ("error", "width"))
    cells = [f"{coverage[0]:.0%} / {coverage[1]:.0%}", f"{error:.1%}", f"±{width:.1%}"]
    return [title, len(scores), *cells, *np.sum(counts, axis=0)]
