"""The observation operator: from simulated states to weighted residuals, with its derivative.

    residual = weights × (chain(φ) − recorded frame)

The chain of links is evaluated forwards, on the sensor's own pixels. Its derivative is evaluated on
the simulation's grid. States and residuals are modes as [..., frame, …], in the units of a state.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...grid import Array, Interval
from ...observation.link import Chain, Images, Link, View
from ...observation.point_spread import Blur
from ...spaces.modes import Basis
from ..spectral.material import MaterialTable
from ..spectral.weighing import Weighing
from .linear_chain import LinearChain, Product
from .noise_weights import LineWeights, noise_weights, pixel_trust
from .nuisance import NuisanceProjection
from .simulator import Simulator

# Where the first frame is clipped it keeps this share of its weight, since a run starts from there.
MIN_FIRST_WEIGHT = 0.03


class ObservationOperator:
    """Compares states in `basis` with the frames of a `simulator`.

    Only the modes that the frames' grid holds are compared, and only away from open edges. The
    first frame is compared on the whole box, since the relaxation zone starts from it.

    Args:
        first_weight: A further factor on the first frame.
        robust: Further weights on the later frames, on the grid of `basis`.

    Attributes:
        seen: 1 for the modes that the frames hold, and 0 for the others.
        count: The number of independent values that are compared.
    """

    def __init__(
        self,
        simulator: Simulator,
        basis: Basis,
        material: MaterialTable,
        first_weight: float = 1.0,
        robust: Array | None = None,
    ) -> None:
        self.simulator, self.basis, self.material = simulator, basis, material
        self.first_weight, self._data = first_weight, simulator.data
        self.seen = basis.adopt(np.ones(self._data.basis.shape, np.float32))
        inside = simulator.compared(basis)
        self._inside = inside if robust is None else robust * (1 if inside is None else inside)
        area = 1.0 if self._inside is None else float(np.mean(self._inside**2))
        self.count = np.count_nonzero(self.seen) * (1 + area * (len(simulator.frames) - 1))
        self.count *= 1 - self._data.scan.clipped if self._data.camera.limits else 1
        if (trust := self._data.once(pixel_trust)) is not None:
            self.count *= np.mean(trust**2)

    def difference(self, chain: Chain, states: Array) -> Array:
        """Return the predicted frames less the recorded ones, without weights."""
        with np.errstate(all="ignore"):
            phi = self.material.unscaled(states)
            modes = self.simulator.recorded.difference(chain, phi, self.basis)
            return modes / self.material.half_range

    def residual(self, chain: Chain, states: Array, correction: Array | float = 0.0) -> Array:
        """Return the weighted residual of `states` plus a `correction`, in their precision."""
        with np.errstate(all="ignore"):
            difference = self.difference(chain, states.astype(float) + correction)
            return self._weights(difference.astype(states.dtype))

    def linearized(self, chain: Chain, states: Array) -> "LinearObservation":
        phi = Images(self._view, self.material.unscaled(states), in_modes=True)
        return LinearObservation(self, LinearChain(chain, phi))

    def weights_after(self, chain: LinearChain, position: int) -> "WeightedProduct":
        """Return the map from changes after a `position` in a chain to changes of the residual."""
        factors = [(self.seen, True), *chain.factors(position)]
        if self._uneven is None and all(on_modes for _, on_modes in factors):
            return WeightedProduct(self, Product(self.basis, factors), self._later_weighing)
        uneven = self._sample_weights(1.0) if self._uneven is None else self._uneven
        return WeightedProduct(self, Product(self.basis, [*factors, (uneven, False)]), None)

    @cached_property
    def line_weights(self) -> LineWeights | None:
        """The lower weight of the means along scan lines, if the frames had stripes."""
        if not (lines := self._data.acquisition.repairs.scan_lines):
            return None
        weights = self._sample_weights(1.0) if self._uneven is None else self._uneven
        return LineWeights(self._data, lines, self.basis, weights)

    @property
    def last_weights(self) -> Array:
        """The weights of the last frame's samples."""
        return (self._sample_weights(1.0) if self._uneven is None else self._uneven)[-1]

    @cached_property
    def _view(self) -> View:
        return self.simulator.recorded.view(self.basis)

    @cached_property
    def _weights(self) -> "WeightedProduct":
        if self._uneven is None:
            return WeightedProduct(self, Product(self.basis, []), self._later_weighing)
        return WeightedProduct(self, Product(self.basis, [(self._uneven, False)]), None)

    @cached_property
    def _later_weighing(self) -> Weighing | None:
        return None if self._inside is None else Weighing(self.basis, self._inside)

    @cached_property
    def _uneven(self) -> Array | None:
        """The weights of all frames' samples, unless the noise is the same everywhere."""
        camera, frames = self._data.camera, self.simulator.frames
        if not any((camera.light, camera.response, camera.pattern, camera.grain, camera.limits)):
            return None
        weights = np.array([noise_weights(self._data, n, self.basis) for n in frames])
        weights[0] = np.maximum(weights[0], MIN_FIRST_WEIGHT * weights[0].max())
        return self._sample_weights(weights)

    def _sample_weights(self, of_noise: Array | float) -> Array:
        weights = of_noise * np.ones((len(self.simulator.frames), *self.basis.grid_shape))
        weights[1:] *= 1 if self._inside is None else self._inside
        return weights

    def reached(self, states: Array) -> Interval:
        """Return the range of φ in some states, where they are compared."""
        phi = self.basis.synthesise(self.material.unscaled(states))
        phi = phi if self._inside is None else phi[:, self._inside > self._inside.max() / 2]
        return float(phi.min()), float(phi.max())

    def picture(self, state: Array, index: int) -> Array:
        """Return a state as the prepared frame `index` would show it, NaN where not compared."""
        data = self._data
        modes = data.as_prepared(self.material.unscaled(state[None])[0], self.basis, index)
        phi = data.basis.synthesise(data.basis.adopt(modes))[data.grid.window]
        inside = self.simulator.compared(data.basis)
        return phi if inside is None else np.where(inside[data.grid.window] > 0.5, phi, np.nan)


class WeightedProduct:
    """A `product` of factors, and then the weights of the first frame and of the `later` ones."""

    def __init__(
        self, operator: ObservationOperator, product: Product, later: Weighing | None
    ) -> None:
        self._seen, self._first_weight = operator.seen, operator.first_weight
        self._product, self._later, self._lines = product, later, operator.line_weights

    def __call__(self, changes: Array) -> Array:
        result = self._by_frame(self._product(changes))
        result *= self._seen
        return self._lines(result) if self._lines else result

    def transpose(self, loads: Array) -> Array:
        loads = self._lines(loads) if self._lines else loads
        return self._product.transpose(self._by_frame(loads * self._seen))

    def _by_frame(self, result: Array) -> Array:
        """Weigh an array in place."""
        np.moveaxis(result, -1 - self._seen.ndim, 0)[0] *= self._first_weight
        if self._later:
            later: tuple = (..., slice(1, None), *[slice(None)] * self._seen.ndim)
            result[later] = self._later(result[later])
        return result


class LinearObservation:
    """The derivatives of an `operator`'s residual, about the states at which a `chain` was taken.

    Attributes:
        nuisance: The unknowns of single frames, whose effects are projected out of the residual.
    """

    def __init__(self, operator: ObservationOperator, chain: LinearChain) -> None:
        self.operator, self.chain = operator, chain
        self.nuisance: NuisanceProjection | None = None
        self._products: dict[int, WeightedProduct] = {}

    def apply(self, changes: Array, direct: Array | None = None) -> Array:
        """Return the change of the residual that goes with changes of the states.

        To the last of the changes, `direct` adds changes of the residual itself.
        """
        rows = self._after(0)(changes)
        if direct is not None and len(direct):
            rows[-len(direct) :] += direct
        return self.projected(rows)

    def transpose(self, loads: Array) -> Array:
        return self._after(0).transpose(self.projected(loads))

    def projected(self, rows: Array) -> Array:
        return self.nuisance.removed(rows) if self.nuisance else rows

    def of_output(self, link: Link, changes: Array) -> Array:
        """Return the change of the residual, unprojected, for changes of a link's output."""
        return self._after(link.position)(changes / self.operator.material.half_range)

    def of_prepared(self, changes: Array) -> Array:
        """Return the same for changes of the prepared frames, which are corrected but blurred."""
        return self._after(Blur.position)(changes / self.operator.material.half_range)

    def as_states(self, link: Link, changes: Array) -> Array:
        """Return the changes of the states that look like these changes of a link's output."""
        operator = self.operator
        undone = self.chain.undoing(link.position)(changes * operator.seen)
        return undone * operator.seen / operator.material.half_range

    def frame_derivatives(self, link: Link) -> Array:
        """Return the derivatives of a link's output by each frame's own numbers, [number, …]."""
        return np.array([x.modes for x in link.frame_derivatives(self.chain.inputs[link.name])])

    @property
    def links(self) -> Mapping[str, Link]:
        return self.chain.links

    def _after(self, position: int) -> WeightedProduct:
        if position not in self._products:
            self._products[position] = self.operator.weights_after(self.chain, position)
        return self._products[position]
