"""Small solvers as people write them, which share no numerics with the product.

Each returns a movie of a `Material`, with `pixels` samples to its fastest-growing wavelength.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product

import basix
import numpy as np
from scipy import fft, sparse

import ch_inverse as ch
from ch_inverse.frames import Frames, MeshFrames
from ch_inverse.io.resample import sample_mesh

from .materials import Material

Field = np.ndarray
TABLE = 20001  # Formulas are slow to evaluate, so the solvers interpolate so many values.


@dataclass(frozen=True)
class Run:
    """What all the solvers share: a box, its start and its frames' times."""

    material: Material
    shape: tuple[int, ...]
    pixels: float
    frames: int = 41
    duration: float = 16.0
    seed: int = 0

    @cached_property
    def spacing(self) -> float:
        return self.material.wavelength / self.pixels

    @cached_property
    def times(self) -> Field:
        return np.linspace(0, self.duration * self.material.growth_time, self.frames)

    @cached_property
    def waves(self) -> list[Field]:
        lines = [2 * np.pi * fft.fftfreq(n, self.spacing) for n in self.shape[:-1]]
        lines.append(2 * np.pi * fft.rfftfreq(self.shape[-1], self.spacing))
        return np.meshgrid(*lines, indexing="ij")

    def start(self, walls: bool = False) -> Field:
        noise = np.random.default_rng(self.seed).normal(size=self.shape)
        grids = np.meshgrid(
            *[np.arange(n) * self.pixels / n / 2 for n in self.shape], indexing="ij"
        )
        field = fft.idctn(fft.dctn(noise) * np.exp(-(sum(k**2 for k in grids) ** 2) / 4))
        if not walls:
            cycles = sum(k**2 for k in self.waves) * (self.material.wavelength / 2 / np.pi) ** 2
            field = fft.irfftn(fft.rfftn(noise) * np.exp(-(cycles**2) / 4), self.shape)
        field -= field.mean()
        return self.material.mean + 0.05 * self.material.gap * field / field.std()

    def law(self, name: str) -> Callable[[Field], Field]:
        """Return a function of the model. Beyond where it is defined, it keeps its end values."""
        s = self.material.mean + 1.5 * self.material.gap * np.linspace(-1, 1, TABLE)
        law = getattr(self.material.model, name)
        values = law(s) if law else 0 * s
        known = np.isfinite(values) & np.isfinite(self.material.model.potential(s))
        s, values, step = s[known], values[known], s[1] - s[0]
        rises = np.r_[np.diff(values), 0]

        def evaluate(phi: Field) -> Field:
            place = np.clip((phi - s[0]) / step, 0, len(s) - 1)
            below = place.astype(np.intp)
            return values[below] + (place - below) * rises[below]

        return evaluate

    @cached_property
    def fastest(self) -> tuple[float, float]:
        """The largest b and f′ between the phases."""
        s = self.material.mean + 0.6 * self.material.gap * np.linspace(-1, 1, 41)
        return self.law("mobility")(s).max(), self.law("potential_curvature")(s).max()

    def movie(
        self, phi: Field, step: Callable[[Field, float], Field], most: float, **series
    ) -> ch.Series:
        """March with steps of at most `most`."""
        count, frames = int(np.ceil(self.times[1] / most)), [phi]
        for _ in self.times[1:]:
            for _ in range(count):
                phi = step(phi, self.times[1] / count)
            frames.append(phi)
        return ch.Series(
            np.array(frames), self.times, np.multiply(self.shape, self.spacing), **series
        )


class Calculus:
    """What an added term may use: φ as `s`, μ, the time, coordinates and Fourier derivatives."""

    def __init__(self, run: Run, s: Field, mu: Field | None, time: float) -> None:
        self._run, self.s, self.mu, self.time = run, s, mu, time
        self.x, self.y, *_ = *(run.spacing * np.indices(run.shape)), None

    def dx(self, field: Field, axis: int = 0) -> Field:
        return self._filtered(field, 1j * self._run.waves[axis])

    def dy(self, field: Field) -> Field:
        return self.dx(field, 1)

    def lap(self, field: Field) -> Field:
        return self._filtered(field, -sum(k**2 for k in self._run.waves))

    def _filtered(self, field: Field, factors: Field) -> Field:
        return fft.irfftn(factors * fft.rfftn(field), self._run.shape)


def differences(
    run: Run,
    walls: bool = False,
    scheme: str = "plain",
    limits: tuple[float, float] = (-np.inf, np.inf),
) -> ch.Series:
    """Finite differences with explicit Euler steps, after each of which φ is clamped to `limits`.

    `scheme` is "plain", with the mean of b on a face; "harmonic"; "faces", which puts φ on a face
    and writes the flux as −γ b ∇Δφ + b f′ ∇φ; or "wide", whose Laplacian in μ is of fourth order.
    """
    h, gamma, axes = run.spacing, run.material.model.gamma, range(len(run.shape))
    b, f, slope, r = map(
        run.law, ("mobility", "potential_slope", "potential_curvature", "reaction")
    )
    energy, generator = run.material.model.thermal_energy, np.random.default_rng([run.seed, 1])

    def after(field: Field, axis: int) -> Field:
        other = np.roll(field, -1, axis)
        if walls:
            np.moveaxis(other, axis, 0)[-1] = np.moveaxis(field, axis, 0)[-1]
        return other

    def outflow(flux: Field, axis: int) -> Field:
        if walls:
            np.moveaxis(flux, axis, 0)[-1] = 0
        return (flux - np.roll(flux, 1, axis)) / h

    def second(field: Field, axis: int) -> Field:
        return outflow((after(field, axis) - field) / h, axis)

    def step(phi: Field, dt: float) -> Field:
        bends = [second(phi, axis) for axis in axes]
        if scheme == "wide":
            bends = [x - h**2 / 12 * second(x, axis) for axis, x in enumerate(bends)]
        bending, own = -gamma * sum(bends), b(phi)
        mu, rate = bending + f(phi), r(phi)
        for axis in axes:
            beside, other = after(phi, axis), after(own, axis)
            face, rise = (own + other) / 2, after(mu, axis) - mu
            if scheme == "harmonic":
                face = own * other / face
            if scheme == "faces":
                face = b((phi + beside) / 2)
                rise = after(bending, axis) - bending + slope((phi + beside) / 2) * (beside - phi)
            flux = face * rise / h
            if energy:
                flux += np.sqrt(2 * energy * face / dt / h**phi.ndim) * generator.normal(
                    size=phi.shape
                )
            rate += outflow(flux, axis)
        return np.clip(phi + dt * rate, *limits)

    highest, (mobility, curvature) = 4 * len(run.shape) / h**2, run.fastest
    most = (0.2 if energy else 1.2) / (mobility * highest * (gamma * highest + curvature))
    return run.movie(run.start(walls), step, most, boundary="no-flux" if walls else "periodic")


def fourier(
    run: Run,
    steps: float = 30,
    first_order: bool = False,
    *,
    viscosity: float = 0,
    friction: float = 0,
    shear: float = 0,
    stretch: float = 1,
    strain: float = 0,
    add_potential: Callable[[Calculus], Field] | None = None,
    add_rate: Callable[[Calculus], Field] | None = None,
) -> ch.Series:
    """A spectral solver on a periodic box, with so many semi-implicit `steps` to a growth time.

    They are extrapolated to second order, unless they are of `first_order` or have thermal noise.

    Args:
        viscosity: φ drives a creeping flow. It is in units of gap² k⁻² / b, at the fastest wave.
        friction: Or it drives a flow against this, in units of gap² / b.
        shear: The speed of a steady flow along x that is a sine in y, in wavelengths a growth time.
        stretch: It multiplies γ along the first axis.
        strain: The elastic energy of diagonal waves in a cubic crystal, in units of γ k².
        add_potential, add_rate: Return what is added to μ and to ∂ₜφ. Steps take them explicitly.
    """
    model, waves, shape, material = run.material.model, run.waves, run.shape, run.material
    b, f, r = map(run.law, ("mobility", "potential_slope", "reaction"))
    squares, generator = sum(k**2 for k in waves), np.random.default_rng([run.seed, 1])
    inverse = 1 / np.where(squares > 0, squares, np.inf)
    fastest = (2 * np.pi / material.wavelength) ** 2
    diagonal = 2 * (1 - sum(k**4 for k in waves) * inverse**2)
    bending = model.gamma * (squares + (stretch - 1) * waves[0] ** 2 + strain * fastest * diagonal)
    turns = [1j * np.where(np.isclose(abs(k) * run.spacing, np.pi), 0, k) for k in waves]
    stiffness = run.fastest[0] * squares * bending
    drag = (viscosity * squares / fastest + friction) * material.gap**2 / b(np.array(material.mean))
    drag.flat[0] = np.inf
    across = shear and np.sin(2 * np.pi * np.indices(shape)[1] / shape[1])
    wind = shear * across * material.wavelength / material.growth_time

    def euler(phi: Field, dt: float) -> Field:
        modes, mobility = fft.rfftn(phi), b(phi)
        mu = bending * modes + fft.rfftn(f(phi))
        mu += fft.rfftn(add_potential(Calculus(run, phi, None, time))) if add_potential else 0
        force = [fft.irfftn(turn * mu, shape) for turn in turns]
        flux = [mobility * part for part in force]
        if model.thermal_energy:
            size = np.sqrt(2 * model.thermal_energy * mobility / dt / run.spacing**phi.ndim)
            flux = [part + size * generator.normal(size=shape) for part in flux]
        if viscosity or friction:
            push = [fft.rfftn(-phi * part) for part in force]
            along = sum(k * part for k, part in zip(waves, push, strict=True)) * inverse
            for n, k in enumerate(waves):
                flux[n] -= phi * fft.irfftn((push[n] - k * along) / drag, shape)
        flux[0] -= wind * phi
        rate = sum(turn * fft.rfftn(part) for turn, part in zip(turns, flux, strict=True))
        rate += fft.rfftn(r(phi)) if model.reaction else 0
        if add_rate:
            rate += fft.rfftn(add_rate(Calculus(run, phi, fft.irfftn(mu, shape), time)))
        return fft.irfftn(modes + dt * rate / (1 + dt * stiffness * damping), shape)

    def step(phi: Field, dt: float) -> Field:
        nonlocal time
        time += dt / 2
        end = euler(phi, dt)
        if not (first_order or model.thermal_energy):
            end = 2 * euler(euler(phi, dt / 2), dt / 2) - end
        time += dt / 2
        return end

    damping = 0.55 if model.thermal_energy else 1.0  # A half keeps the variance of short waves.
    time = 0.0
    return run.movie(run.start(), step, material.growth_time / steps)


def elements(run: Run, boxes: bool = False, steps: float = 400) -> ch.Series:
    """Linear elements between walls, on simplices with jittered nodes; or multilinear, on `boxes`.

    The steps are semi-implicit, and the matrices dense, so the mesh must be small.
    """
    model, shape, h = run.material.model, run.shape, run.spacing
    numbers = np.arange(np.prod(shape)).reshape(shape)
    points = h * np.indices(shape).reshape(len(shape), -1).T.astype(float)
    ends = product((slice(-1), slice(1, None)), repeat=len(shape))
    cells = np.transpose([numbers[end[::-1]].ravel() for end in ends])
    paths = permutations(2 ** np.arange(len(shape)))  # Along the edges, to the opposite corner.
    simplices = np.vstack([cells[:, np.cumsum([0, *path])] for path in paths])
    if not boxes:
        inside = ((points > 0) & (points < points.max(axis=0))).all(axis=1)
        points[inside] += h * np.random.default_rng(run.seed).uniform(
            -0.2, 0.2, points[inside].shape
        )
        cells = simplices
    kinds = ("quadrilateral", "hexahedron") if boxes else ("triangle", "tetrahedron")
    kind = basix.CellType[("interval", *kinds)[len(shape) - 1]]
    places, weights = basix.make_quadrature(kind, 5)
    table = basix.create_element(basix.ElementFamily.P, kind, 1).tabulate(1, places)[..., 0]
    jacobians = np.einsum("rqn,cnx->cqrx", table[1:], points[cells])
    sizes = (weights * abs(np.linalg.det(jacobians))).ravel()
    slopes = np.einsum("cqxr,rqn->xcqn", np.linalg.inv(jacobians), table[1:])
    rows, columns = np.broadcast_arrays(
        np.arange(len(sizes)).reshape(len(cells), -1, 1), cells[:, None]
    )
    values, *gradient = (
        sparse.csr_array((np.broadcast_to(x, rows.shape).ravel(), (rows.ravel(), columns.ravel())))
        for x in (table[0], *slopes)
    )
    mass, stiffness = (
        sum((x.T * sizes) @ x for x in parts).toarray() for parts in ([values], gradient)
    )
    inverse, dt = np.linalg.inv(mass), run.times[1] / np.ceil(steps * run.duration / run.frames)
    bending = model.gamma * inverse @ stiffness
    implicit = np.linalg.inv(mass + dt * run.fastest[0] * stiffness @ bending)
    b, f, frames = run.law("mobility"), run.law("potential_slope"), [run.start(True).ravel()]
    for _ in run.times[1:]:
        phi = frames[-1]
        for _ in range(round(run.times[1] / dt)):
            inner = values @ phi
            mu = bending @ phi + inverse @ (values.T @ (sizes * f(inner)))
            phi = phi - dt * implicit @ sum(x.T @ (sizes * b(inner) * (x @ mu)) for x in gradient)
        frames.append(phi)
    mesh = MeshFrames(points, simplices, Frames((len(frames), len(points)), frames.__getitem__))
    return sample_mesh(mesh, run.times, boundary="no-flux")
