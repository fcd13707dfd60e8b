"""Faults that the product does not model. Each makes a movie at a `strength` from 0 to 1.

At 1 a fault is plain to the eye, or changes the pattern's motion by about a third.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, ndimage

from .codes import Calculus, Field, Run, fourier

STEPS = 50  # Time steps to a growth time, which keeps the solver's own error under 0.3%.

type Generator = np.random.Generator
type Fault = Callable[[Run, float, Generator], Field]


def plain(run: Run, **terms: Any) -> Field:
    return fourier(run, STEPS, **terms).phi


def _smooth_noise(shape: tuple[int, ...], widths: Any, generator: Generator) -> Field:
    field = ndimage.gaussian_filter(generator.normal(size=shape), widths, mode="wrap")
    return (field - field.mean()) / field.std()


def _displaced(phi: Field, moves: Field) -> Field:
    """Return frames that show what lies `moves` [frame, axis, x, y] pixels from each point."""
    points = np.indices(phi.shape[1:]) + np.broadcast_to(moves, (len(phi), 2, *phi.shape[1:]))
    pairs = zip(phi, points, strict=True)
    return np.array([ndimage.map_coordinates(*x, order=5, mode="grid-wrap") for x in pairs])


def _blurred(phi: Field, *widths: float) -> Field:
    modes = ndimage.fourier_gaussian(fft.fftn(phi), (0, *np.broadcast_to(widths, 2)))
    return fft.ifftn(modes).real


def _depth(run: Run) -> float:
    """−f′ at the mean composition."""
    return -float(run.material.model.potential_curvature(run.material.mean))


def afterglow(run: Run, strength: float, generator: Generator) -> Field:
    """Each frame keeps a share of the one before, as on a slow sensor."""
    phi, share = plain(run), 0.6 * strength
    for index in range(1, len(phi)):
        phi[index] += share * (phi[index - 1] - phi[index])
    return phi


def lens_distortion(run: Run, strength: float, generator: Generator) -> Field:
    """The magnification varies over the field, about a mean of 1."""
    angles = 2 * np.pi * (np.indices(run.shape).T / run.shape + generator.random(2)).T
    return _displaced(plain(run), 0.15 * strength * run.shape[0] / 2 / np.pi * np.sin(angles))


def tilted_focus(run: Run, strength: float, generator: Generator) -> Field:
    """One side of the field is sharp, and the other is blurred."""
    phi, x = plain(run), np.arange(run.shape[0])[:, None] / run.shape[0]
    share = np.sin(np.pi * (x + generator.random())) ** 2
    return phi + share * (_blurred(phi, 1.6 * strength**0.5) - phi)


def timing_jitter(run: Run, strength: float, generator: Generator) -> Field:
    """Frames are taken a little before or after their stated times."""
    phi = plain(run)
    delays = 0.35 * strength * generator.normal(size=(len(phi), 1, 1))
    return phi + delays * np.gradient(phi, axis=0, edge_order=2)


def stirring(run: Run, strength: float, generator: Generator) -> Field:
    """A steady flow of a few eddies carries the material along."""
    stream = _smooth_noise(run.shape, run.shape[0] / 8, generator)
    along_x, along_y = (sign * np.gradient(stream, axis=n) for sign, n in ((1, 1), (-1, 0)))
    speed = 0.02 * strength * run.material.wavelength / run.material.growth_time
    speed /= np.sqrt(np.mean(along_x**2 + along_y**2))
    return plain(run, add_rate=lambda f: -speed * (f.dx(along_x * f.s) + f.dy(along_y * f.s)))


def varying_gamma(run: Run, strength: float, generator: Generator) -> Field:
    """γ rises with φ, and has its stated value at the mean composition."""
    material = run.material
    slope = generator.choice([-1, 1]) * 0.8 * strength * material.model.gamma / material.gap

    def potential(f: Calculus) -> Field:
        squares = f.dx(f.s) ** 2 + f.dy(f.s) ** 2
        return -slope * ((f.s - material.mean) * f.lap(f.s) + squares / 2)

    return plain(run, add_potential=potential)


def compression(run: Run, strength: float, generator: Generator) -> Field:
    """The cosine coefficients of blocks of 8 × 8 pixels are rounded, as in JPEG."""
    phi = plain(run)
    blocks = phi.reshape(len(phi), run.shape[0] // 8, 8, -1, 8)
    steps = 0.04 * strength * run.material.gap * (1 + np.indices((8, 1, 8)).sum(axis=0) / 2)
    modes = np.round(fft.dctn(blocks, axes=(2, 4), norm="ortho") / steps) * steps
    return fft.idctn(modes, axes=(2, 4), norm="ortho").reshape(phi.shape)


def second_layer(run: Run, strength: float, generator: Generator) -> Field:
    """Another layer of the same material shines through, out of focus."""
    phi = plain(run)
    other = np.roll(phi[:, ::-1], generator.integers(run.shape), (1, 2))
    return phi + 0.35 * strength * (_blurred(other, 2) - run.material.mean)


def ghost(run: Run, strength: float, generator: Generator) -> Field:
    """A reflection adds a faint, displaced copy of the image."""
    phi = plain(run)
    return phi + 0.12 * strength * (np.roll(phi, generator.integers(3, 9, 2), (1, 2)) - phi)


def astigmatism(run: Run, strength: float, generator: Generator) -> Field:
    return _blurred(plain(run), *generator.permutation([0.3, 1.5 * strength**0.5]))


def line_jitter(run: Run, strength: float, generator: Generator) -> Field:
    """Each scan line starts a little early or late."""
    moves = np.zeros((run.frames, 2, 1, run.shape[1]))
    moves[:, 0] = 0.5 * strength * generator.normal(size=moves[:, 0].shape)
    return _displaced(plain(run), moves)


def median_filter(run: Run, strength: float, generator: Generator) -> Field:
    """Software has cleaned the frames, which rounds off small domains."""
    phi = plain(run)
    return phi + strength * (ndimage.median_filter(phi, (1, 5, 5), mode="wrap") - phi)


def warm_spot(run: Run, strength: float, generator: Generator) -> Field:
    """The quench is deeper in some places than in others."""
    deepening = (
        0.12 * strength * _depth(run) * _smooth_noise(run.shape, run.shape[0] / 5, generator)
    )
    return plain(run, add_potential=lambda f: -deepening * (f.s - run.material.mean))


def shimmer(run: Run, strength: float, generator: Generator) -> Field:
    """Moving air bends the image a little, slowly and differently from place to place."""
    moves = _smooth_noise((run.frames, 2, *run.shape), (2, 0, 8, 8), generator)
    return _displaced(plain(run), 0.4 * strength * moves)


def fringes(run: Run, strength: float, generator: Generator) -> Field:
    """Interference fringes wander across the field."""
    waves = 2 * np.pi * generator.integers(2, 7, 2) / run.shape
    phases = np.linspace(0, generator.uniform(2, 12), run.frames)[:, None, None]
    heights = np.sin(np.tensordot(waves, np.indices(run.shape), 1) + phases)
    return plain(run) + 0.06 * strength * run.material.gap * heights


def cooling(run: Run, strength: float, generator: Generator) -> Field:
    """The quench deepens or fades, and has its stated depth in the middle of the run."""
    rate = generator.choice([-1, 1]) * 0.3 * strength * _depth(run) / run.times[-1]
    mean, middle = run.material.mean, run.times[-1] / 2
    return plain(run, add_potential=lambda f: -rate * (f.time - middle) * (f.s - mean))


DEVELOPED_ON: tuple[Fault, ...] = (
    afterglow,
    lens_distortion,
    tilted_focus,
    timing_jitter,
    stirring,
    varying_gamma,
    compression,
    second_layer,
)
"""The faults on which the rule for a lack of fit was chosen."""

JUDGED_ON: tuple[Fault, ...] = (
    ghost,
    astigmatism,
    line_jitter,
    median_filter,
    warm_spot,
    shimmer,
    fringes,
    cooling,
)
"""The faults that were kept from that choice."""
