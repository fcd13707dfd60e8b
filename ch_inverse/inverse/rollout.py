"""Simulations that follow some frames of a movie, and how finely they must be resolved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import CubicSpline

from ..errors import InputError, SolverError
from ..grid import Array
from .data.movie import MARGIN, Movie
from .data.noise import low_pass
from .propagator import Material, Propagator, Rim, Scheme
from .spectral import Basis, weigh

DENSITY = 1.5  # Grid points for each mode and axis. With fewer, interfaces catch on the grid.
MOST_STEPS = 10_000  # From one frame to the next.
RIM_CUT = 0.05
WIDENING = 1.25
MOST_WIDENINGS = 3  # A model that needs more has far sharper fields than the data.


@dataclass(frozen=True)
class Rollout:
    """Simulations from the first of `frames` through the others.

    At an open or masked edge nothing is assumed: a rim there follows the data, interpolated in
    time, and only the interior is compared.
    """

    movie: Movie
    frames: Sequence[int]

    @cached_property
    def change(self) -> float:
        """The root mean square change of φ over the frames, noise included."""
        sketches = self.movie.pace.sketches[list(self.frames)]
        return float(np.sqrt(np.mean(np.sum((sketches[1:] - sketches[0]) ** 2, axis=1))))

    def start(self, basis: Basis, material: Material) -> Array:
        return material.scaled(self.movie.smooth(self.frames[0], basis))

    def compared(self, basis: Basis) -> Array | None:
        """Return the weight of each grid point in a comparison, or None if all count."""
        return self._interior(basis, MARGIN + 3.5)

    def _interior(self, basis: Basis, margin: float) -> Array | None:
        try:
            return self.movie.interior(basis, margin)
        except InputError as error:
            raise SolverError("too little of the specimen lies away from its edges") from error

    def propagator(self, scheme: Scheme, material: Material) -> Propagator:
        interior = self._interior(scheme.basis, MARGIN + 1)
        if interior is None:
            return Propagator(scheme, material)
        data = [material.scaled(scheme.basis.adopt(modes)) for modes in self._denoised]
        # The equation is switched off altogether where the frames are filled in.
        weight = np.minimum((1 - interior) / (1 - RIM_CUT), 1)
        rate = 0.5 / np.max(np.diff(scheme.times) / self.first_scheme(scheme.damping).steps)
        return Propagator(
            scheme, material, Rim(weight, CubicSpline(scheme.times, data), float(rate))
        )

    @cached_property
    def _denoised(self) -> Array:
        """The frames, smoothed in time as far as their noise allows, and then in space."""
        movie, count, basis = self.movie, len(self.frames), self.movie.working_basis
        times, sketches = movie.times[list(self.frames)], movie.pace.sketches[list(self.frames)]
        polynomials = chebyshev.chebvander(2 * (times - times[0]) / np.ptp(times) - 1, count - 1)
        shapes = np.linalg.qr(polynomials)[0]
        powers = np.sum((shapes.T @ sketches) ** 2, axis=1)
        kept = shapes[:, : max(np.argmax(np.r_[powers, 0] < 2 * movie.pace.noise), 2)]
        frames = np.array([basis.adopt(movie.coefficients(index)) for index in self.frames])
        frames = np.tensordot(kept @ kept.T, frames, 1)
        noise = movie.noise_power * kept.shape[1] / count
        power = movie.power(movie.basis.adopt(frames[count // 2]))
        # A filter's bias drives a steady flow through the rim, which harms more than noise does.
        cutoff = 1.3 * movie.shells.best_cutoff(power, noise)
        return frames * low_pass(basis.squared_wavenumbers, cutoff)

    def first_scheme(self, material: Material) -> Scheme:
        """Return a discretization from the scales of the problem alone."""
        movie = self.movie
        times = movie.times[list(self.frames)]
        rate = material.rates((1.5 * movie.wavenumber) ** 2)
        steps = np.ceil(np.clip(np.diff(times) * rate * 2, 2, 1e9)).astype(int)
        basis = movie.basis.up_to(1.6 * movie.core_band, DENSITY, beyond=True)
        small = np.prod(basis.grid_shape) < 1000
        return Scheme(basis, times, steps, material, np.float64 if small else np.float32)

    def resolve(self, material: Material, tolerance: float, most_work: float) -> Scheme:
        """Return a scheme whose errors in space and in time are below `tolerance` of the change."""
        scheme = self.first_scheme(material)
        change = max(self.change, 0.1 * self.movie.pace.extent())
        allowed = tolerance * change * 2 / float(np.ptp(material.interval))

        def run(trial: Scheme) -> Array:
            if trial.work > most_work or trial.steps.max() > MOST_STEPS:
                raise SolverError(
                    "simulating between the frames would take too many steps, since they lie far "
                    "apart on the time scale of an interface"
                )
            return self.propagator(trial, material).run(self.start(trial.basis, material))[1:]

        frames = run(scheme)
        for refine, rounds in ((shorter_steps, 50), (more_modes, MOST_WIDENINGS)):
            for _ in range(rounds):
                finer, basis = refine(scheme), scheme.basis
                better = run(finer)
                gap = weigh(basis, self.compared(basis), basis.adopt(better) - frames)
                if np.linalg.norm(gap) <= allowed * np.sqrt(len(frames)):
                    break
                while not np.isfinite(better).all():
                    finer = shorter_steps(finer)
                    better = run(finer)
                scheme, frames = finer, better
        return scheme


def shorter_steps(scheme: Scheme, factor: float = 1.6) -> Scheme:
    return replace(scheme, steps=np.ceil(scheme.steps * factor).astype(int))


def more_modes(scheme: Scheme, factor: float = WIDENING) -> Scheme:
    band = max(line.wavenumbers[-1] + line.wavenumbers[1] for line in scheme.basis.lines)
    return replace(scheme, basis=scheme.basis.up_to(factor * band, DENSITY, beyond=True))
