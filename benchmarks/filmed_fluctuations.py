"""Coverage of b, f′ and kT on random materials with thermal fluctuations, behind random cameras."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ch_inverse as ch

from .camera_calibration import FAULTS, random_material, random_microscope
from .codes import Run, fourier
from .materials import Material, heated
from .microscope import OPTICS, Microscope
from .simulation_cases import markdown
from .trust import Outcome, outcome

SEED = 31
DRAWS = 16
BLURS = (0.04, 0.13)  # The range of the blur's width, over the pattern's wavelength.


class Result(NamedTuple):
    """What a fit achieves, with the numbers of the camera's faults that are `missed` or `false`.

    Attributes:
        energy: If kT was fitted, its relative error and whether its interval holds the truth.
    """

    curves: Outcome
    energy: tuple[float, bool] | None
    missed: int
    false: int


def draw(number: int, seed: int = SEED) -> tuple[Material, Microscope, ch.Series]:
    """Return a material, a microscope that always blurs, and the clean series."""
    generator = np.random.default_rng([seed, number])
    material = heated(random_material(generator), 2, generator.uniform(0.01, 0.03))
    pixels = generator.uniform(11, 16)
    microscope = random_microscope(generator, list(OPTICS)[number % len(OPTICS)])
    microscope = replace(microscope, blur=pixels * generator.uniform(*BLURS))
    return material, microscope, fourier(Run(material, (72, 72), pixels, 31, 12, number), 400)


def run(quick: bool, output: Path) -> str:
    groups: dict[str, list[Result]] = {}
    with (output / "filmed_fluctuations.txt").open("w", encoding="utf-8") as log:
        for number in range(1 if quick else DRAWS):
            material, microscope, clean = draw(number)
            model = material.model
            fit = ch.identify(microscope.film(clean, number), gamma=model.gamma)
            there = {name for name, size in FAULTS.items() if getattr(microscope, size)}
            found = {*fit.camera.runs[0].faults} - {"photon noise"}
            true, energy = model.thermal_energy, None
            if fitted := fit.thermal_energy:
                energy = fitted.value / true - 1, fitted.lower <= true <= fitted.upper
            curves = outcome(fit, model, clean)
            result = Result(curves, energy, len(there - found), len(found - there))
            print(number, microscope, fit.verdict.causes, found, result, file=log, flush=True)
            for group in ("Open edges" if microscope.margin else "Periodic", "All"):
                groups.setdefault(group, []).append(result)
    header = ["Movies", "Draws", "Fluctuations fitted", "Confidently wrong", "Error", "Band"]
    header += ["kT covered", "Error of kT", "Faults missed", "False faults"]
    return markdown(header, [_row(group, groups[group]) for group in sorted(groups, reverse=True)])


def _row(title: str, results: list[Result]) -> list:
    """Errors and bands are medians. They and the faults count where fluctuations were fitted."""
    fitted = [one for one in results if one.energy]
    wrong = sum(one.curves.confidently_wrong for one in results)
    if not fitted:
        return [title, len(results), 0, wrong, *[""] * 6]
    error, width = np.median([(one.curves.error, one.curves.width) for one in fitted], axis=0)
    errors, covers = zip(*(one.energy for one in results if one.energy), strict=True)
    faults = np.sum([(one.missed, one.false) for one in fitted], axis=0)
    cells = [f"{error:.1%}", f"±{width:.1%}", sum(covers), f"{np.median(np.abs(errors)):.1%}"]
    return [title, len(results), len(fitted), wrong, *cells, *faults]
