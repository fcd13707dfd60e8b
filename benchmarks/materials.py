"""Materials with known b and F, each in units of its own, and movies of them made by DOLFINx."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI

import ch_inverse as ch


@dataclass(frozen=True)
class Material:
    """A model, the composition that it starts from, and the distance between its phases."""

    model: ch.Model
    mean: float
    gap: float

    @property
    def wavelength(self) -> float:
        """That of the fastest-growing wave."""
        curvature = float(self.model.potential_curvature(self.mean))
        return 2 * np.pi * np.sqrt(2 * self.model.gamma / -curvature)

    @property
    def growth_time(self) -> float:
        model = self.model
        rate = model.mobility(self.mean) * model.potential_curvature(self.mean) ** 2
        return float(4 * model.gamma / rate)


MATERIALS = {
    # A volume fraction, in nm and s: Flory–Huggins, with a mobility that vanishes in pure phases.
    "blend": Material(
        ch.Model(60, "900*s*(1 - s)", "0.8*(s*log(s)/1.5 + (1 - s)*log(1 - s) + 2.2*s*(1 - s))"),
        0.5,
        0.75,
    ),
    # Atomic per cent, in SI units.
    "alloy": Material(
        ch.Model(3e-14, "2e-27*exp(0.03*(s - 45))", "7*(s - 20)^2*(s - 70)^2"), 42.0, 50.0
    ),
    # A mobility that steps from one phase to the other, which no low-degree polynomial follows.
    "glass": Material(ch.Model(0.4, "2.5 + 1.6*tanh(4*s)", "0.3*(s^2 - 1)^2 + 0.05*s^3"), 0.1, 2.0),
    # A constant mobility and a quartic potential.
    "classic": Material(ch.Model(2, 5, "5*(s - 0.3)^2*(0.7 - s)^2"), 0.48, 0.4),
}


@cache
def movie(name: str, shape: tuple[int, ...], frames: int, **keywords: Any) -> ch.Series:
    return movie_of(MATERIALS[name], shape, frames, **keywords)


def movie_of(
    material: Material,
    shape: tuple[int, ...],
    frames: int,
    *,
    boundary: str = "periodic",
    duration: float = 12.0,
    pixels: float = 20.0,
    seed: int = 0,
) -> ch.Series:
    """Simulate `duration` growth times, with `pixels` samples to the fastest-growing wavelength."""
    generator = np.random.default_rng(seed)
    length = np.array(shape) * material.wavelength / pixels
    most = np.ceil(1.5 * length / material.wavelength).astype(int)
    waves = generator.integers(0, most + 1, (12 * len(shape), len(shape)))
    waves = waves[waves.any(axis=1)]
    phases = generator.uniform(0, 2 * np.pi, waves.shape) * (boundary == "periodic")
    heights = generator.normal(size=len(waves)) * 0.05 * material.gap
    heights *= np.sqrt(2 ** len(shape) / len(waves))

    def initial(*coordinates: np.ndarray) -> np.ndarray:
        angles = [2 * np.pi * x / extent for x, extent in zip(coordinates, length, strict=False)]
        field = material.mean
        for wave, phase, height in zip(waves, phases, heights, strict=True):
            factors = [
                np.cos(k * x + shift) for k, x, shift in zip(wave, angles, phase, strict=True)
            ]
            field = field + height * np.prod(np.broadcast_arrays(*factors), axis=0)
        return field

    cells = [size * (3 if len(shape) == 1 else 1) for size in shape]
    domain = ch.Domain(length, cells, boundary, samples=shape, centering="cell")
    times = np.linspace(0, duration * material.growth_time, frames)
    return ch.simulate(
        material.model,
        domain,
        initial,
        end=times[-1],
        save_at=times,
        assembly="tensor",
        comm=MPI.COMM_SELF,
    )


def altered(series: ch.Series, phi: np.ndarray, **changes: object) -> ch.Series:
    """Return other values on the grid and at the times of `series`, unless `changes` say else."""
    kept = {"times": series.times, "length": series.length, "boundary": series.boundary}
    return ch.Series(phi, **{**kept, "centering": series.centering, **changes})


def noisy(series: ch.Series, deviation: float, seed: int) -> ch.Series:
    phi = series.phi
    return altered(series, phi + deviation * np.random.default_rng(seed).normal(size=phi.shape))


@dataclass(frozen=True)
class Score:
    """For b and f′: the relative L² error, the share that the band covers, and its half-width."""

    error: np.ndarray
    coverage: np.ndarray
    width: np.ndarray


def score(fit: ch.Fit, model: ch.Model, clean: ch.Series) -> Score:
    """Compare a fit with the truth, between the 1% and 99% quantiles of the clean data."""
    s = np.linspace(*np.nanquantile(clean.phi, [0.01, 0.99]), 200)
    rows = []
    for name in ("mobility", "potential_curvature"):
        curve, truth = getattr(fit, name), getattr(model, name)(s)
        lower, upper = (
            np.full_like(s, np.nan) if edge is None else np.interp(s, fit.s, edge)
            for edge in (curve.lower, curve.upper)
        )
        error, width = np.linalg.norm([curve(s) - truth, (upper - lower) / 2], axis=1)
        size = np.linalg.norm(truth)
        rows.append((error / size, np.mean((lower <= truth) & (truth <= upper)), width / size))
    return Score(*np.transpose(rows))


def heated(material: Material, dimension: int, level: float = 0.02) -> Material:
    """Return it with kT at a `level` of the well's energy in a cell of a twelfth wavelength."""
    depth = -float(material.model.potential_curvature(material.mean)) * (material.gap / 2) ** 2
    return _with(material, thermal_energy=level * depth * (material.wavelength / 12) ** dimension)


def reacting(
    material: Material, rate: float = 0.01, shift: float = 0.2, bend: float = 0.5
) -> Material:
    """Return it with a reaction, at a `rate` relative to that of the separation."""
    unit = f"((s - {material.mean!r}) / {material.gap!r})"
    size = rate * material.gap / material.growth_time
    return _with(material, reaction=f"{size!r} * ({shift!r} - {unit} - {bend!r} * {unit}^2)")


def _with(material: Material, **more: Any) -> Material:
    old = material.model
    return replace(material, model=ch.Model(old.gamma, old.mobility, old.potential, **more))
