"""How often a fit is confidently wrong, on random materials with faults that it does not model."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import ch_inverse as ch

from .camera_calibration import random_material
from .codes import Run
from .materials import Material, score
from .microscope import Microscope
from .simulation_cases import markdown
from .unmodelled import DEVELOPED_ON, JUDGED_ON, Fault

SEED = 23
DRAWS = 4  # Of each fault. Their strengths are drawn from so many bins.
MIN_STRENGTH = 0.08  # Strengths are spread evenly in the logarithm, from this to 1.
# A fit is confidently wrong if, where φ is marked as identified, a band covers less than
# `MIN_COVERAGE` of the truth, give or take `HARMLESS` of the curve's size.
MIN_COVERAGE, HARMLESS = 0.8, 0.02


class Outcome(NamedTuple):
    """The share of the range that is `identified`, and there the worse curve's `coverage`."""

    identified: float
    coverage: float
    error: float
    width: float

    @property
    def confidently_wrong(self) -> bool:
        return self.coverage < MIN_COVERAGE


def draw(fault: Fault, number: int, seed: int = SEED) -> tuple[Material, float, ch.Series]:
    """Return a material, the fault's strength and the movie. One in three has open edges."""
    generator = np.random.default_rng([seed, number, *fault.__name__.encode()])
    material = random_material(generator)
    strength = MIN_STRENGTH ** ((number % DRAWS + generator.random()) / DRAWS)
    run = Run(material, (72, 72), 16, 31, 14, seed + number)
    series = ch.Series(
        fault(run, strength, generator), run.times, run.spacing * np.array(run.shape)
    )
    microscope = Microscope(
        blur=generator.choice([0, 0, 0.8]),
        noise=0.002 * 10 ** generator.random(),
        margin=int(generator.choice([0, 0, 2])),
    )
    return material, strength, microscope.film(series, seed + number)


def outcome(fit: ch.Fit, model: ch.Model, movie: ch.Series) -> Outcome:
    scored, s = score(fit, model, movie), np.linspace(*np.nanquantile(movie.phi, [0.01, 0.99]), 200)
    marked, coverages = np.interp(s, fit.s, fit.identified, left=0, right=0) > 0.5, [1.0]
    for name in ("mobility", "potential_curvature") if marked.any() else ():
        curve, truth = getattr(fit, name), getattr(model, name)(s[marked])
        slack = HARMLESS * np.sqrt(np.mean(truth**2))
        lower, upper = (np.interp(s[marked], fit.s, x) for x in (curve.lower, curve.upper))
        coverages.append(np.mean((lower - slack <= truth) & (truth <= upper + slack)))
    return Outcome(marked.mean(), min(coverages), scored.error.max(), scored.width.max())


def run(quick: bool, output: Path) -> str:
    rows, everything = [], []
    with (output / "trust.txt").open("w", encoding="utf-8") as log:
        for title, faults in (("Developed on", DEVELOPED_ON), ("Judged on", JUDGED_ON)):
            half = []
            for fault in faults[: 1 if quick else None]:
                own = []
                for number in range(DRAWS)[-1 if quick else 0 :]:
                    material, strength, movie = draw(fault, number)
                    fit = ch.identify(movie, gamma=material.model.gamma)
                    own.append(outcome(fit, material.model, movie))
                    found = fit.verdict.grade, fit.verdict.causes, fit.camera.runs[0].faults
                    print(fault.__name__, f"{strength:.2f}", *found, own[-1], file=log, flush=True)
                rows.append(_row(fault.__name__.replace("_", " ").capitalize(), own))
                half += own
            rows.append(_row(f"**{title}**", half))
            everything += half
    header = ["Fault", "Movies", "Confidently wrong", "Half identified", "Error", "Band"]
    return markdown(header, [*rows, _row("**All**", everything)])


def _row(title: str, outcomes: list[Outcome]) -> list:
    """The error and the band are medians over the fits that identify half of their range."""
    useful, cells = [one for one in outcomes if one.identified >= 0.5], ["", ""]
    if useful:
        error, width = np.median([(one.error, one.width) for one in useful], axis=0)
        cells = [f"{error:.1%}", f"±{width:.1%}"]
    return [title, len(outcomes), sum(x.confidently_wrong for x in outcomes), len(useful), *cells]
