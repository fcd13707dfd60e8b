"""A microscope with known faults, written apart from the camera that `ch_inverse` fits."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

import ch_inverse as ch


def _airy(x: np.ndarray) -> np.ndarray:
    """Incoherent diffraction, scaled to pass half where a Gaussian of this width does."""
    share = np.minimum(x * 0.343, 1)
    return 2 / np.pi * (np.arccos(share) - share * np.sqrt(1 - share**2))


# Transfer functions of the wave number times the width, which is the standard deviation if finite.
OPTICS = {
    "gaussian": lambda x: np.exp(-(x**2) / 2),
    "disc": lambda x: np.where(x > 0, special.j1(2 * x) / np.maximum(x, 1e-300), 1),
    "exponential": lambda x: (1 + x**2 / 3) ** -1.5,
    "airy": _airy,
}


@dataclass(frozen=True)
class Microscope:
    """Lengths are in pixels, and grey values on the scale of φ.

    Attributes:
        blur: The width of the `optics`, for all axes or for each.
        drift: How far the stage creeps over the whole movie, beside the `jitter` of each frame.
        bleach: The share of the light that is lost by the end, beside the lamp's `flicker`.
        corners: The share that a corner lacks.
        dark: The value of φ that gives no light.
        photons: Their number for each unit of φ above that, or 0 for `noise` alone.
        clipped: The share of the brightest samples that is cut off.
        margin: The pixels that are cut from each side, which leaves open edges.
    """

    blur: float | tuple[float, ...] = 0.0
    optics: str = "gaussian"
    drift: float = 0.0
    jitter: float = 0.0
    bleach: float = 0.0
    flicker: float = 0.0
    corners: float = 0.0
    dark: float = 0.0
    photons: float = 0.0
    noise: float = 0.0
    clipped: float = 0.0
    margin: int = 0

    def shifts(self, series: ch.Series, seed: int = 0) -> np.ndarray:
        """Return where each frame lies, in pixels."""
        generator, shape = np.random.default_rng([seed, 0]), (len(series), len(series.shape))
        way = generator.normal(size=shape[1])
        path = self.drift * np.outer(np.linspace(0, 1, shape[0]) ** 1.5, way / np.linalg.norm(way))
        path[1:] += self.jitter * generator.normal(size=shape)[1:]
        return path

    def gains(self, series: ch.Series, seed: int = 0) -> np.ndarray:
        steady = (1 - self.bleach) / (1 - self.bleach * np.linspace(1, 0, len(series)))
        chance = np.random.default_rng([seed, 1]).normal(size=len(series) - 1)
        return steady * np.r_[1, 1 + self.flicker * chance]

    def film(self, series: ch.Series, seed: int = 0) -> ch.Series:
        """Return the movie of a series that is periodic, or between walls at cell centres."""
        generator, shape = np.random.default_rng([seed, 2]), series.shape
        mirrored = [(0, 0)] + [(0, a.size * (not a.periodic)) for a in series.axes]
        phi = np.pad(series.phi, mirrored, "symmetric")
        k = np.array(
            np.meshgrid(*(2 * np.pi * fft.fftfreq(n) for n in phi.shape[1:]), indexing="ij")
        )
        transfer = OPTICS[self.optics](np.linalg.norm(k.T * np.array(self.blur), axis=-1).T)
        turns = np.exp(-1j * np.tensordot(self.shifts(series, seed), k, 1))
        space = range(1, phi.ndim)
        phi = fft.ifftn(fft.fftn(phi, axes=space) * transfer * turns, axes=space).real
        phi = phi[:, *(slice(self.margin, n - self.margin) for n in shape)]
        places = [np.linspace(-1, 1, n) - generator.uniform(-0.2, 0.2) for n in phi.shape[1:]]
        squares = sum(x**2 for x in np.ix_(*places)) / len(places)
        field = (1 + ((1 - self.corners) ** -0.5 - 1) * squares) ** -2  # The law of cos⁴.
        light = ((phi - self.dark).T * self.gains(series, seed)).T * field / field.mean()
        if self.photons:
            light = generator.poisson(self.photons * np.maximum(light, 0)) / self.photons
        grey = self.dark + light + self.noise * generator.normal(size=light.shape)
        if self.clipped:
            grey = np.minimum(grey, np.quantile(grey, 1 - self.clipped))
        length = np.array(series.length) * grey.shape[1:] / shape
        boundary = "open" if self.margin else series.boundary
        return ch.Series(grey, series.times, length, boundary=boundary)
