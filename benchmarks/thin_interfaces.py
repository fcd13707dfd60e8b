"""Movies late in coarsening, with interfaces as thin as a pixel, and their sharp-interface limit.

The solver shares no numerics with the product. It is spectral, with second-order backward
differences in time (BDF2), for

    ∂ₜφ + v·∇φ = div(b(φ) ∇μ) − L (μ − ⟨μ⟩),    μ = −γ Δφ + φ³ − φ,    −η Δv + ∇p = −φ ∇μ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

import ch_inverse as ch

GAMMA, SPACING = 1.5, 1.2
WIDTH = np.sqrt(2 * GAMMA)  # A flat interface is tanh(x / WIDTH).
ENERGY = 2 * WIDTH / 3


@dataclass(frozen=True)
class Coarsening:
    """A periodic box of `cells`, of which `binning` along each axis make a pixel.

    Attributes:
        radius: The first mean radius of the droplets, or a like length of a connected pattern.
        fraction: The share of the box that the bright phase fills.
        mobility: b in the dark phase and in the bright one, and linear between them.
        bump: This multiple of 1 − φ² is added to b, so that the interfaces conduct better.
        viscosity: η, or 0 for no flow.
        relaxation: L.
        conserved: Whether the relaxation subtracts ⟨μ⟩, which keeps the amount of each phase.
        walls: Whether the box has no-flux walls instead. It is then solved with its mirror images.
        steps: The time steps from one frame to the next.
    """

    duration: float
    cells: tuple[int, ...] = (256, 256)
    connected: bool = False
    radius: float = 15.0
    fraction: float = 0.2
    mobility: tuple[float, float] = (1.0, 1.0)
    bump: float = 0.0
    viscosity: float = 0.0
    relaxation: float = 0.0
    conserved: bool = True
    walls: bool = False
    binning: int = 2
    frames: int = 25
    steps: int = 60
    seed: int = 0

    @property
    def truth(self) -> dict[str, float]:
        """The coefficients. Around droplets, only the mobility of the matrix counts."""
        mobility = np.mean(self.mobility) if self.connected else self.mobility[0]
        return {
            "diffusion": float(mobility * ENERGY / 4),
            "flow": ENERGY / self.viscosity if self.viscosity else 0.0,
            "relaxation": GAMMA * self.relaxation,
        }

    def start(self) -> np.ndarray:
        generator = np.random.default_rng(self.seed)
        if self.connected:
            noise = generator.normal(size=self.cells)
            mode = "reflect" if self.walls else "wrap"
            fine, coarse = (
                ndimage.gaussian_filter(noise, x * self.radius / SPACING, mode=mode)
                for x in (0.7, 1.0)
            )
            field = fine - coarse
            field -= np.quantile(field, 1 - self.fraction)
            slope = np.linalg.norm(np.gradient(field, SPACING), axis=0)
            return np.tanh(field / (slope + 0.1 * slope.mean()) / WIDTH)
        box, depth = SPACING * np.array(self.cells), np.full(self.cells, -np.inf)
        lines = [SPACING * np.arange(n) for n in self.cells]
        while np.mean(depth > 0) < self.fraction:
            radius = self.radius * generator.uniform(0.65, 1.35)
            if not (room := np.argwhere(depth < -radius - 4 * WIDTH)).size:
                break
            centre = SPACING * generator.choice(room)
            gaps = [abs(x - c) for x, c in zip(lines, centre, strict=True)]
            if not self.walls:
                gaps = [np.minimum(x, side - x) for x, side in zip(gaps, box, strict=True)]
            depth = np.maximum(depth, radius - np.sqrt(sum(x**2 for x in np.ix_(*gaps))))
        # The Gibbs–Thomson shift of both phases, without which the droplets would first dissolve.
        return np.tanh(depth / WIDTH) + (len(box) - 1) * ENERGY / self.radius / 4

    def movie(self) -> ch.Series:
        """Return the frames, once the start has had a fifth of the duration to relax."""
        phi = np.pad(self.start(), [(0, n * self.walls) for n in self.cells], "symmetric")
        shape, dt = phi.shape, self.duration / (self.frames - 1) / self.steps
        lines = [*(fft.fftfreq(n, SPACING) for n in shape[:-1]), fft.rfftfreq(shape[-1], SPACING)]
        waves = np.ix_(*(2 * np.pi * x for x in lines))
        squares = sum(k**2 for k in waves)
        inverse = 1 / np.where(squares > 0, squares, np.inf)
        mean, slope = np.mean(self.mobility), np.diff(self.mobility)[0] / 2
        relaxing = self.relaxation * ((squares > 0) | (not self.conserved))
        # The stiff part is taken implicitly, and its extrapolation in time is subtracted again.
        flowing = 0.5 / self.viscosity if self.viscosity else 0.0
        stiff = ((max(self.mobility) + self.bump) * squares + relaxing + flowing) * (
            GAMMA * squares + 2.5
        )

        def rate(modes: np.ndarray) -> np.ndarray:
            phi = fft.irfftn(modes, shape)
            mu = GAMMA * squares * modes + fft.rfftn(phi * phi * phi - phi)
            total = -(mean * squares + relaxing) * mu
            if not (slope or self.bump or self.viscosity):
                return total
            slopes = [fft.irfftn(1j * k * mu, shape) for k in waves]
            for k, part in zip(waves, slopes, strict=True) if slope or self.bump else ():
                total += 1j * k * fft.rfftn((slope * phi + self.bump * (1 - phi**2).clip(0)) * part)
            if not self.viscosity:
                return total
            flux = [fft.rfftn(phi * part) for part in slopes]
            along = sum(k * part for k, part in zip(waves, flux, strict=True))
            for k, part in zip(waves, flux, strict=True):
                speed = fft.irfftn((k * along * inverse - part) * inverse, shape) / self.viscosity
                total -= 1j * k * fft.rfftn(phi * speed)
            return total

        now = before = fft.rfftn(phi)
        frames, early = [], self.frames // 5
        for _ in range(early + self.frames):
            for _ in range(self.steps):
                guess = 2 * now - before
                change = 2 * now - before / 2 - 1.5 * guess + dt * rate(guess)
                before, now = now, guess + change / (1.5 + dt * stiff)
            seen = fft.irfftn(now, shape)[tuple(map(slice, self.cells))]
            blocks = [x for n in self.cells for x in (n // self.binning, self.binning)]
            frames.append(seen.reshape(blocks).mean(axis=tuple(range(1, len(blocks), 2))))
        times = dt * self.steps * np.arange(1, len(frames) + 1)
        boundary = "no-flux" if self.walls else "periodic"
        length = SPACING * np.array(self.cells)
        return ch.Series(np.array(frames[early:]), times[early:], length, boundary=boundary)
