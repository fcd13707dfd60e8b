"""Seeded movies with a known model: one or two for each route that a fit can take.

The solvers of `benchmarks/codes.py` make them, so no change to the product can move a movie.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

import ch_inverse as ch
from benchmarks.codes import Run, differences, elements, fourier
from benchmarks.materials import MATERIALS, Material, altered, heated, noisy, reacting
from benchmarks.microscope import Microscope

ALLOY, BLEND, GLASS, CLASSIC = (MATERIALS[x] for x in ("alloy", "blend", "glass", "classic"))


@dataclass(frozen=True)
class Case:
    """A material, its `clean` movie, the `recorded` one that is fitted, and the fit's keywords.

    Attributes:
        truths: The true values of the fit's numbers, such as the blur, by their attribute.
    """

    material: Material
    clean: ch.Series
    recorded: ch.Series
    keywords: dict[str, Any] = field(default_factory=dict)
    truths: dict[str, float] = field(default_factory=dict)

    def fit(self) -> ch.Fit:
        return ch.identify(self.recorded, **{"gamma": self.material.model.gamma} | self.keywords)


CASES: dict[str, Callable[[], Case]] = {}


def case(make: Callable[[], Case]) -> Callable[[], Case]:
    CASES[make.__name__] = make
    return make


@cache
def wide_plane() -> ch.Series:
    return fourier(Run(ALLOY, (64, 56), 18, 31, 10), 150)


def window(series: ch.Series) -> ch.Series:
    """Return a part of the field, with open edges."""
    phi = series.phi[:, 3:55, 6:53]
    length = np.multiply(series.length, phi.shape[1:]) / series.shape
    return altered(series, phi, length=length, boundary="open")


@case
def weak_line() -> Case:
    clean = fourier(Run(GLASS, (96,), 20, 61, 12), 200)
    return Case(GLASS, clean, clean)


@case
def weak_noisy_plane() -> Case:
    clean = fourier(Run(ALLOY, (40, 36), 16, 31, 10), 40)
    return Case(ALLOY, clean, noisy(clean, 0.2, seed=0), {"method": "weak"})


@case
def weak_volume() -> Case:
    clean = fourier(Run(CLASSIC, (16, 14, 12), 12, 16, 8), 150)
    return Case(CLASSIC, clean, clean, {"method": "weak"})


@case
def refined_line() -> Case:
    clean = fourier(Run(BLEND, (96,), 20, 41, 12), 80)
    return Case(BLEND, clean, noisy(clean, 0.004, seed=0))


@case
def refined_plane() -> Case:
    clean = fourier(Run(ALLOY, (40, 36), 16, 21, 10), 40)
    return Case(ALLOY, clean, noisy(clean, 0.5, seed=0))


@case
def refined_volume() -> Case:
    clean = fourier(Run(CLASSIC, (14, 12, 12), 12, 6, 8), 40)
    return Case(CLASSIC, clean, noisy(clean, 0.003, seed=0))


@case
def camera() -> Case:
    clean = fourier(Run(ALLOY, (120,), 16, 21, 8), 80)
    microscope = Microscope(blur=1.1, jitter=1, bleach=0.2, corners=0.15, dark=10, photons=2000)
    truths = {"camera.blur": 1.1 * clean.axes[0].spacing, "camera.dark_level": 10}
    return Case(ALLOY, clean, microscope.film(clean), truths=truths)


@case
def differences_between_walls() -> Case:
    clean = differences(Run(BLEND, (24, 20), 7, 31, 12), walls=True)
    return Case(BLEND, clean, clean)


@case
def differences_with_frames_far_apart() -> Case:
    clean = differences(Run(ALLOY, (24, 24), 6, 6, 20))
    return Case(ALLOY, clean, clean)


@case
def linear_elements() -> Case:
    clean = elements(Run(ALLOY, (14, 12), 8, 25, 10, seed=1), steps=60)
    return Case(ALLOY, clean, clean)


@case
def thermal_line() -> Case:
    hot = heated(ALLOY, 1, 0.01)
    clean = differences(Run(hot, (192,), 8, 21, 12), walls=True)
    return Case(hot, clean, clean, truths={"thermal_energy": hot.model.thermal_energy})


@case
def thermal_plane_without_gamma() -> Case:
    hot = heated(CLASSIC, 2, 0.03)
    clean = fourier(Run(hot, (32, 32), 9, 17, 8), 300)
    keywords = {"gamma": None, "thermal_energy": hot.model.thermal_energy}
    return Case(hot, clean, clean, keywords, {"identified_gamma": hot.model.gamma})


@case
def reaction_weak() -> Case:
    material = reacting(BLEND, 0.02)
    clean = fourier(Run(material, (96,), 20, 49, 12), 80)
    return Case(material, clean, clean)


@case
def reaction_refined() -> Case:
    """The reaction changes the mean, which must not be taken for a fading lamp."""
    material = reacting(ALLOY, 0.02)
    clean = fourier(Run(material, (96,), 16, 49, 12), 80)
    return Case(material, clean, noisy(clean, 0.2, seed=0))


@case
def open_edges_weak() -> Case:
    return Case(ALLOY, wide_plane(), window(wide_plane()), {"method": "weak"})


@case
def open_edges_refined() -> Case:
    return Case(ALLOY, wide_plane(), noisy(window(wide_plane()), 0.3, seed=0))
