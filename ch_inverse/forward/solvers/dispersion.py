"""Linear stability analysis of the terms beyond the plain equation, with frozen coefficients.

Each quadrature point is taken for a uniform state. Small waves φ′ and μ′ of the wave number k about
it give these terms the shares

    stiffness(k²) φ′ of μ,   and   −decay(k²) φ′ − mobility(k²) μ′ of ∂ₜφ.

From those three factors, the preconditioners and the choice of steps learn how stiff any term is.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...fem.space import Space, finite_part
from ...grid import Array
from ...physics.equation import Equation
from ...physics.parameters import Parameter
from ...physics.term import Fields
from ...spaces.arrays import ArraySpace
from ...spaces.graph import Change, Components, Node, Program, coefficients, constant, tangents
from ...spaces.waves import Waves
from .averages import Curve

_OCTAVES = 24  # Of k² below the mesh's highest, over which the mean response is tabulated.


class Response(NamedTuple):
    """The three factors, for the values of k² that the first axis of each runs over."""

    stiffness: Array
    decay: Array
    mobility: Array


class Dispersion:
    """The response of an `equation` whose parameters have the given `values`.

    Attributes:
        squared_wavenumbers: The rising values of k², from 0 to the mesh's highest, at which
            `mean_response` is given.
    """

    def __init__(
        self, equation: Equation, values: Mapping[Parameter, float | Curve], space: Space
    ) -> None:
        self._equation, self._values, self._space = equation, values, space
        self.squared_wavenumbers = np.r_[0, space.top_eigenvalue / 2 ** np.arange(_OCTAVES, -1, -1)]
        self._tangent = cache(self._tangent_program)
        if equation.terms:
            places, self._weights = space.quadrature()
            self._volume = space.integral(np.ones_like(self._weights))
            self._places = lambda: places
            phi, mu, outputs = self._graph(np.zeros(space.dimension))
            self._coefficients = Program([phi, mu], coefficients(outputs, [phi, mu]))

    def mean_response(self, phi: Array, mu: float) -> Response:
        """Return the real part of the response with mean coefficients, averaged over the axes."""
        if not self._equation.terms:
            return Response(*np.zeros((3, len(self.squared_wavenumbers))))
        means = self._frozen(phi, mu, lambda values: self._space.integral(values) / self._volume)
        factors = self._respond(tuple(self.squared_wavenumbers), means)
        return Response(*(factor.real.mean(axis=(1, 2)) for factor in factors))

    def local_response(self, phi: Array, mu: float, squared_wavenumber: float) -> Response:
        """Return the complex response to one k², as [axis of the wave, this rank's point]."""
        if not self._equation.terms:
            return Response(*np.zeros((3, 1, 1)))
        factors = self._respond((squared_wavenumber,), self._frozen(phi, mu, lambda x: x))
        return Response(*(factor[0] for factor in factors))

    def _frozen(self, phi: Array, mu: float, reduced: Callable[[Array], Any]) -> list[Any]:
        def frozen(value: Any) -> Any:
            if isinstance(value, Components):
                return Components(map(frozen, value))
            return reduced(finite_part(value)) if np.ndim(value) else value

        return list(map(frozen, self._coefficients(phi, np.full_like(phi, mu))))

    def _respond(self, squared_wavenumbers: tuple[float, ...], frozen: list[Any]) -> list[Array]:
        """Return the three factors as [k², axis of the wave, point]."""
        wave = np.ones((len(squared_wavenumbers), self._space.dimension, 1))
        stiffness, gain, drive = self._tangent(squared_wavenumbers)(wave, *frozen)
        return [stiffness * wave, -gain * wave, -drive * wave]

    def _tangent_program(self, squared_wavenumbers: tuple[float, ...]) -> Program:
        directions = np.eye(self._space.dimension)[:, None, :, None]
        phi, mu, outputs = self._graph(
            1j * np.sqrt(squared_wavenumbers)[:, None, None] * directions
        )
        wave = Change(range(1), Node())
        changes = [*tangents(outputs, {phi: wave}), *tangents(outputs[1:], {mu: wave})]
        results = [change.node if change else constant(0.0) for change in changes]
        return Program([wave.node, *coefficients(outputs, [phi, mu])], results)

    def _graph(self, derivatives: Array) -> tuple[Node, Node, list[Node]]:
        """Return the nodes of φ and μ, and those of the terms' shares of μ and of ∂ₜφ."""
        phi, mu = Node(), Node()
        waves = _PlaneWaves(len(derivatives), self._weights.shape, derivatives)
        space = ArraySpace(waves, {}, self._places)
        for parameter, value in self._values.items():
            if isinstance(value, Curve):
                slope = Node(value.slope, (phi,))
                space.values[parameter] = space.of_values(Node(value, (phi,), ((phi, slope),)))
            else:
                space.values[parameter] = value
        fields, zero = Fields(space.of_values(phi), space.of_values(mu)), space.uniform(0.0)
        potential = self._equation.potential(fields.phi, space) or zero
        rate = self._equation.rate(fields, space) or zero
        if flux := self._equation.flux(fields, space):
            rate -= space.divergence(flux)
        return phi, mu, [potential.grid, rate.grid]


@dataclass(frozen=True)
class _PlaneWaves(Waves):
    """Waves whose `derivatives` i k are given as numbers, by axis."""

    derivatives: Array

    def derivative(self, values: Array, axis: int, odd: bool = False) -> Array:
        return self.derivatives[axis] * values
