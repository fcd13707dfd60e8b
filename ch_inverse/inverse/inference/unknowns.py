"""All the unknowns of a fit: a list of blocks, whose values stand end to end in one vector."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ...functions.laws import Law
from ...grid import Array, Interval, Mask
from ...observation.camera import Camera
from ...observation.link import Chain, Link, LinkParameters
from ...parameter_block import Key, ParameterBlock
from ..rows import FURTHER, PLAIN_ROWS, Rows
from ..spectral.material import MaterialTable
from .chebyshev import ChebyshevCurve, CurvatureSeries, FurtherCurve, MobilitySeries
from .given_laws import GivenLaws


@dataclass(frozen=True)
class Unknowns:
    """The `blocks` of a fit: first those of the equation, and then those of the camera.

    Attributes:
        interval: The range of φ on which the curves are defined.
        required: The rows that the fit has in any case. An optional curve adds another.
    """

    interval: Interval
    blocks: Sequence[ParameterBlock]
    required: Rows = PLAIN_ROWS

    @classmethod
    def of_material(
        cls,
        interval: Interval,
        sizes: Sequence[float],
        laws: Mapping[int, Law],
        required: Rows = PLAIN_ROWS,
    ) -> "Unknowns":
        """Return the given `laws`, and a series of degree 0 and its typical size for b and f′."""
        free = [kind for kind in (MobilitySeries, CurvatureSeries) if kind.row not in laws]
        series = [kind(np.zeros(1), interval, sizes[kind.row]) for kind in free]
        return cls(interval, [*series, GivenLaws(np.zeros(0), laws)] if laws else series, required)

    # The vector of values.

    @cached_property
    def values(self) -> Array:
        return np.concatenate([block.values for block in self.blocks])

    def places(self) -> Iterator[tuple[ParameterBlock, slice]]:
        """Yield each block with its part of `values`."""
        end = 0
        for block in self.blocks:
            yield block, slice(end, end := end + len(block.values))

    def marked(self, keys: Collection[Key]) -> Mask:
        """Return which unknowns belong to the blocks with these `keys`."""
        sizes = [len(block.values) for block in self.blocks]
        return np.repeat([block.key in keys for block in self.blocks], sizes)

    @property
    def names(self) -> list[tuple[Key, int]]:
        """What tells each unknown from the others, as blocks come and go."""
        return [(block.key, place) for block in self.blocks for place in range(len(block.values))]

    def at(self, values: Array) -> "Unknowns":
        return replace(self, blocks=[replace(x, values=values[own]) for x, own in self.places()])

    def moved(self, step: Array) -> "Unknowns":
        return self.at(self.values + step)

    # The blocks.

    @property
    def keys(self) -> set[Key]:
        return {block.key for block in self.blocks}

    @property
    def optional(self) -> list[ParameterBlock]:
        return [block for block in self.blocks if block.optional]

    @cached_property
    def series(self) -> dict[int, ChebyshevCurve]:
        """The free curves, by row."""
        return {block.row: block for block in self._of_kind(ChebyshevCurve)}

    @property
    def given(self) -> GivenLaws | None:
        return next(iter(self._of_kind(GivenLaws)), None)

    @cached_property
    def camera_blocks(self) -> list[LinkParameters]:
        return self._of_kind(LinkParameters)

    def _of_kind[T](self, kind: Callable[..., T]) -> list[T]:
        return [block for block in self.blocks if isinstance(block, kind)]  # type: ignore[arg-type, misc]

    def with_blocks(self, blocks: Iterable[ParameterBlock]) -> "Unknowns":
        """Return the unknowns with these blocks added, or in place of their namesakes."""
        by_key = {block.key: block for block in (*self.blocks, *blocks)}
        return self._arranged(by_key.values())

    def without(self, keys: Collection[Key]) -> "Unknowns":
        return self._arranged(block for block in self.blocks if block.key not in keys)

    def _arranged(self, blocks: Iterable[ParameterBlock]) -> "Unknowns":
        """Put `blocks` in order, and give each further curve its row."""
        result = replace(self, blocks=sorted(blocks, key=lambda block: block.order))
        curves = result._of_kind(FurtherCurve)
        placed = {x.key: replace(x, row=result.rows.index(x.parameter)) for x in curves}
        return replace(self, blocks=[placed.get(block.key, block) for block in result.blocks])

    def _with_each_series(self, change: Callable[[ChebyshevCurve], ChebyshevCurve]) -> "Unknowns":
        return self.with_blocks(map(change, self.series.values()))

    # The curves of the equation.

    @cached_property
    def rows(self) -> Rows:
        return self.required.adding(*(curve.parameter for curve in self._of_kind(FurtherCurve)))

    @property
    def degree(self) -> int:
        return max((curve.degree for curve in self.series.values()), default=0)

    def with_degree(self, degree: int) -> "Unknowns":
        return self._with_each_series(lambda curve: curve.with_degree(degree))

    def resembling(self, curves: Array, s: Array) -> "Unknowns":
        return self._with_each_series(lambda curve: curve.resembling(curves, s))

    def on(self, interval: Interval) -> "Unknowns":
        """Return about the same curves as series on another interval."""
        other = replace(self, interval=interval)
        s = other.nodes(4 * (self.degree + 1))
        curves = self._with_each_series(ChebyshevCurve.continued).curves(s)
        moved = other._with_each_series(lambda curve: replace(curve, interval=interval))
        return moved.resembling(curves, s)

    def nodes(self, count: int, trim: int = 0) -> Array:
        """Return Chebyshev points of the interval, rising, without `trim` at each end."""
        low, high = self.interval
        return (low + high) / 2 + (high - low) / 2 * chebyshev.chebpts1(count)[trim : count - trim]

    def curves(self, s: Array, values: Array | None = None) -> Array:
        """Return the curves as [..., row, s], at its own or at other `values[..., unknown]`."""
        values = self.values if values is None else values
        result = np.empty((*values.shape[:-1], len(self.rows), len(s)))
        for block, own in self.places():
            for row, curve in block.curves(values[..., own], s).items():
                result[..., row, :] = curve
        return result

    def jacobian(self, s: Array) -> Array:
        """Return the derivatives of `curves` as [unknown, row, s]."""
        result = np.zeros((len(self.values), len(self.rows), len(s)))
        for block, own in self.places():
            for row, derivatives in block.derivatives(s).items():
                result[own, row] = derivatives
        return result

    def sizes(self, s: Array) -> Array:
        """Return the norm of each curve, against which its changes are measured.

        A further curve may well be zero, so it counts as no less than one unit of an unknown.
        """
        sizes = np.linalg.norm(self.curves(s), axis=1)
        units = np.linalg.norm(self.jacobian(s)[:, FURTHER:], axis=2).max(axis=0, initial=0)
        sizes[FURTHER:] = np.maximum(sizes[FURTHER:], units)
        return np.where(sizes > 0, sizes, 1)

    def change_from(self, other: "Unknowns") -> Array:
        """Return how far each of the `required` curves lies from another's, for its size."""
        s, count = self.nodes(30, trim=3), len(self.required)
        gaps = self.curves(s)[:count] - other.curves(s)[:count]
        return np.linalg.norm(gaps, axis=1) / self.sizes(s)[:count]

    def constants(self, values: Array) -> dict[str, Array]:
        named = (block.constants(values[..., own]) for block, own in self.places())
        return {name: value for part in named for name, value in part.items()}

    @property
    def further_constants(self) -> set[str]:
        """The names of the constants in the formulas of further terms."""
        laws = self.given.laws if self.given else {}
        return {name for row, law in laws.items() if row >= FURTHER for name in law.constants}

    def material(self, gamma: float) -> MaterialTable:
        return MaterialTable.tabulate(self.interval, gamma, self.curves, self.rows)

    @property
    def equation_count(self) -> int:
        """The number of unknowns before those of the camera."""
        return len(self.values) - sum(len(block.values) for block in self.camera_blocks)

    def material_derivatives(self, gamma: float) -> MaterialTable:
        """Return the derivatives of `material` by the unknowns before those of the camera."""
        jacobian = self.without({block.key for block in self.camera_blocks}).jacobian
        return MaterialTable.tabulate(self.interval, gamma, jacobian, self.rows)

    # The camera.

    def link_blocks(self, run: int) -> list[tuple[LinkParameters, slice]]:
        """Return the camera's blocks that act on a run, each with its part of `values`."""
        places = {block.key: own for block, own in self.places()}
        return [(x, places[x.key]) for x in self.camera_blocks if x.run in (None, run)]

    def chain(self, run: int, measured: Camera) -> Chain:
        """Return the links of a run: the fitted ones, and those that are only `measured`."""
        fixed, fitted = measured.with_chain({}).chain, dict[str, Link]()
        for block, _ in self.link_blocks(run):
            fitted[block.link] = block.applied(fitted.get(block.link))
        return {**fixed, **fitted}

    def camera(self, run: int, measured: Camera) -> Camera:
        """Return the camera of a run, with the noise and the limits that were `measured`."""
        on_trial = {block.key for block in self.blocks if block.on_trial}
        return measured.with_chain(self.without(on_trial).chain(run, measured))

    def with_frame_changes(self, run: int, changes: Mapping[Key, Array]) -> "Unknowns":
        """Add `changes` [frame, unknown], by block, to the unknowns of a run's single frames."""
        blocks = (block for block, _ in self.link_blocks(run) if block.key in changes)
        return self.with_blocks(block.with_frame_changes(changes[block.key]) for block in blocks)

    # The prior.

    def deviations(self, alpha: float, priors: Sequence[int]) -> Array:
        """Return the prior standard deviations, given the shape of each block's prior."""
        pairs = zip(self._deviations, priors, strict=True)
        return np.concatenate([deviations(alpha, prior) for deviations, prior in pairs])

    @cached_property
    def _deviations(self) -> list[Callable[[float, int], Array]]:
        conserved = self.rows.equation.conserves_mass and not any(x.moves_mean for x in self.blocks)
        blocks = self.blocks if conserved else [x.without_conservation() for x in self.blocks]
        return [cache(block.deviations) for block in blocks]

    def patterns(self) -> list[Array]:
        """Return the patterns of all blocks' priors, as changes of all the unknowns."""
        return [
            np.pad(pattern, (own.start, len(self.values) - own.stop))
            for block, own in self.places()
            for pattern in block.patterns()
        ]
