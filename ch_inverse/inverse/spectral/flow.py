"""The flow that interfaces drive in an incompressible mixture. It slips along walls."""

import numpy as np
from scipy import fft

from ...grid import Array
from ...spaces.modes import Basis


def driven_flux(basis: Basis, modes: Array, viscous: bool = True) -> list[Array]:
    """Return φ v on the grid, where γ is 1, and so is the viscosity or else the friction."""
    phi, axes = basis.synthesise(modes), basis.axes
    phi = phi - phi.mean()
    bending = basis.synthesise(basis.squared_wavenumbers.astype(modes.dtype) * modes)
    forces = []
    for along, slope in enumerate(basis.gradient(modes)):
        force = bending * slope  # The rest of μ ∇φ is a gradient, which the pressure takes.
        for other in (n for n, axis in enumerate(axes) if not axis.periodic):
            mirrored = np.flip(force, other) * (-1 if other == along else 1)
            force = np.concatenate([force, mirrored], other)
        forces.append(fft.rfftn(force))
    lines = [fft.fftfreq(n, axis.spacing) for n, axis in zip(force.shape, axes, strict=True)]
    lines[-1] = fft.rfftfreq(force.shape[-1], axes[-1].spacing)
    waves = 2 * np.pi * np.array(np.meshgrid(*lines, indexing="ij"), modes.dtype)
    squares = np.sum(waves**2, axis=0)
    squares.flat[0] = np.inf
    free = forces - waves * (np.sum(waves * forces, axis=0) / squares)
    velocity = free / squares if viscous else free * np.isfinite(squares)
    return [phi * fft.irfftn(part, force.shape)[tuple(map(slice, phi.shape))] for part in velocity]
