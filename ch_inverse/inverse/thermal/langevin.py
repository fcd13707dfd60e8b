"""A solver of the Cahn–Hilliard–Cook equation on the samples' own grid, for short forecasts.

Short waves are slowed until an explicit step can bear them, and their noise with them. Each step
takes the mean of two successive noises (Leimkuhler and Matthews), which gives every wave its exact
equilibrium variance at any stable step. The motion itself is only of first order, so a forecast
takes from here just what the noise adds to it.
"""

import math

import numpy as np

from ...grid import Array, Axis
from ...spaces.stencils import Stencil
from ..spectral.material import MaterialTable, locate, look_up

FIRST_NOISE = math.sqrt(3)  # On the first of the noises, which makes the total that of the time.


class Langevin:
    """Forecasts over one `duration` in some `steps`, where `energy` is kT/γ."""

    def __init__(
        self,
        stencil: Stencil,
        axes: tuple[Axis, ...],
        material: MaterialTable,
        energy: float,
        duration: float,
        steps: int,
    ) -> None:
        basis = stencil.on(axes).basis
        length, step = basis.spacing, duration / steps
        self._space, self._steps = stencil(basis.in_units(length)), steps
        self._table = material.entries(length, step, np.float32)
        self._squares = self._space.squares.astype(np.float32)
        rates = step * material.rates(self._space.squares / length**2)
        self._slowing = (np.hypot(1, rates) ** -0.5).astype(np.float32)
        cell = math.prod(axis.spacing for axis in axes)
        self._size = math.sqrt(energy * length**2 / cell / 2) / material.half_range

    def run(self, states: Array, signs: Array, generator: np.random.Generator) -> Array:
        """Return where [path, modes] end. Each path takes the same noise times its own sign."""
        space, basis, states = self._space, self._space.basis, states.astype(np.float32)
        sizes = (self._size * signs).astype(np.float32).reshape(-1, *[1] * len(basis.lines))
        before = [FIRST_NOISE * part for part in space.random_flux(generator)]
        for _ in range(self._steps):
            where = locate(basis.synthesise(states))
            (mobility, potential, *reaction), _ = look_up(self._table, *where)
            force = space.gradient(
                self._slowing * (self._squares * states + basis.analyse(potential))
            )
            after = space.random_flux(generator)
            flux = [
                b * push + np.sqrt(np.maximum(b, 0)) * sizes * (old + new)
                for b, push, old, new in zip(
                    space.faces(mobility), force, before, after, strict=True
                )
            ]
            states, before = states - self._slowing * space.analyse_flux(flux), after
            if reaction:
                states += basis.analyse(reaction[0])
        return states
