"""The derivative of a chain of links about some states, applied to many changes at once."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from itertools import groupby

import numpy as np

from ...grid import Array
from ...observation.link import Chain, Images, Slope, in_order
from ...spaces.modes import Basis
from ..spectral.weighing import Weighing

type Factor = tuple[Array, bool]
"""A multiplier, and whether it acts on the modes or else on the samples."""


class Product:
    """Some `factors` in turn, on changes as [..., frame, modes]. Neighbours of a kind are fused."""

    def __init__(self, basis: Basis, factors: Iterable[Factor]) -> None:
        self._steps: list[Callable[[Array], Array]] = []
        for on_modes, group in groupby(factors, key=lambda factor: factor[1]):
            fused = reduce(np.multiply, (factor for factor, _ in group))
            step = partial(np.multiply, fused.astype(np.float32)) if on_modes else None
            self._steps.append(step or Weighing(basis, fused))

    def __call__(self, changes: Array) -> Array:
        return reduce(lambda result, step: step(result), self._steps, changes)

    def transpose(self, loads: Array) -> Array:
        """Apply the factors in reverse order. Each is its own transpose."""
        return reduce(lambda result, step: step(result), reversed(self._steps), loads)


class LinearChain:
    """The slopes of the links of a `chain`, where its input is `phi`.

    Attributes:
        inputs: By a link's name, the images that enter it.
    """

    def __init__(self, chain: Chain, phi: Images) -> None:
        self.links, self.inputs, self._basis = chain, {}, phi.view.basis
        self._slopes: list[tuple[int, Slope]] = []
        images = phi
        for link in in_order(chain):
            self.inputs[link.name] = images
            if slope := link.slope(images):
                self._slopes.append((link.position, slope))
            images = link.forward(images)

    def factors(self, after: int = 0) -> Sequence[Factor]:
        """Return the slopes of the links `after` a position in the chain."""
        return [(x.factor, x.on_modes) for position, x in self._slopes if position > after]

    def undoing(self, up_to: float = np.inf) -> Product:
        """Return the map from a change after a position to the change of φ that looks the same."""
        earlier = (slope for position, slope in reversed(self._slopes) if position <= up_to)
        return Product(self._basis, ((slope.inverse, slope.on_modes) for slope in earlier))

    @property
    def transfer(self) -> Array:
        """The factor by which the links that act on modes dim each mode of the first frame."""
        on_modes = (factor for factor, on_modes in self.factors() if on_modes)
        of_first_frame = (x.reshape(-1, *self._basis.shape)[0] for x in on_modes)
        return reduce(np.multiply, of_first_frame, np.ones(()))
