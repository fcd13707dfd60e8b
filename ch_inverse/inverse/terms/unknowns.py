"""All the unknowns of a fit: a list of terms, whose values stand end to end in one vector."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ...camera.instrument import Camera
from ...functions.laws import Law
from ...grid import Array, Interval, Mask
from ..spectral.material import MaterialTable
from .chebyshev import ChebyshevCurve, CurvatureTerm, MobilityTerm, ReactionTerm
from .given import GivenTerm
from .scene import CameraTerm, Scene
from .term import REACTION, Term


@dataclass(frozen=True)
class Unknowns:
    """The `terms` of a fit, which set the curves on the `interval` of φ, and then the camera."""

    interval: Interval
    terms: Sequence[Term]

    @classmethod
    def of_material(
        cls, interval: Interval, sizes: Sequence[float], laws: Mapping[int, Law]
    ) -> "Unknowns":
        """Return the given `laws`, and a series of degree 0 and its typical size for the rest."""
        free = [kind for kind in (MobilityTerm, CurvatureTerm) if kind.row not in laws]
        series = [kind(np.zeros(1), interval, sizes[kind.row]) for kind in free]
        return cls(interval, [*series, GivenTerm(np.zeros(0), laws)] if laws else series)

    @cached_property
    def values(self) -> Array:
        return np.concatenate([term.values for term in self.terms])

    @property
    def degree(self) -> int:
        return max((x.degree for x in self.terms if isinstance(x, ChebyshevCurve)), default=0)

    @property
    def rows(self) -> int:
        """The number of curves."""
        return sum(len(term.rows) for term in self.terms)

    @property
    def reaction(self) -> ReactionTerm | None:
        """The reaction, if it is a free curve."""
        return next((term for term in self.terms if isinstance(term, ReactionTerm)), None)

    def with_reaction(self, reaction: ReactionTerm | None) -> "Unknowns":
        others = self.without(CameraTerm).without(ReactionTerm).terms
        return replace(self, terms=[*others, *filter(None, [reaction]), *self.camera_terms])

    @property
    def names(self) -> list[tuple]:
        """What tells each unknown from the others, as terms come and go."""
        return [(term.key, place) for term in self.terms for place in range(len(term.values))]

    def places(self) -> Iterator[tuple[Term, slice]]:
        """Yield each term with its part of `values`."""
        end = 0
        for term in self.terms:
            yield term, slice(end, end := end + len(term.values))

    def marked(self, kind: type) -> Mask:
        """Return which unknowns belong to terms of one `kind`."""
        sizes = [len(term.values) for term in self.terms]
        return np.repeat([isinstance(term, kind) for term in self.terms], sizes)

    def without(self, kind: type) -> "Unknowns":
        return replace(self, terms=[term for term in self.terms if not isinstance(term, kind)])

    def moved(self, step: Array) -> "Unknowns":
        return self.at(self.values + step)

    def at(self, values: Array) -> "Unknowns":
        return Unknowns(self.interval, [replace(x, values=values[own]) for x, own in self.places()])

    def changed[T: Term](self, kind: type[T], change: Callable[[T], Term]) -> "Unknowns":
        """Return the unknowns with `change` applied to the terms of one `kind`."""
        return replace(self, terms=[change(t) if isinstance(t, kind) else t for t in self.terms])

    def with_degree(self, degree: int) -> "Unknowns":
        return self.changed(ChebyshevCurve, lambda term: term.with_degree(degree))

    def resembling(self, curves: Array, s: Array) -> "Unknowns":
        return self.changed(ChebyshevCurve, lambda term: term.resembling(curves, s))

    def on(self, interval: Interval) -> "Unknowns":
        """Return about the same curves as series on another interval."""
        other = replace(self, interval=interval)
        s = other.nodes(4 * (self.degree + 1))
        moved = other.changed(ChebyshevCurve, lambda term: replace(term, interval=interval))
        return moved.resembling(self.changed(ChebyshevCurve, ChebyshevCurve.continued).curves(s), s)

    @property
    def camera_terms(self) -> list[CameraTerm]:
        return [term for term in self.terms if isinstance(term, CameraTerm)]

    @property
    def material_count(self) -> int:
        """The number of unknowns before those of the camera."""
        return len(self.values) - sum(len(term.values) for term in self.camera_terms)

    def with_camera(self, terms: Sequence[CameraTerm]) -> "Unknowns":
        return replace(self, terms=[*self.without(CameraTerm).terms, *terms])

    def camera(self, run: int, seen: Camera) -> Camera:
        """Return the camera of a run, with the noise and the limits that were `seen` of it."""
        camera = replace(seen, blur=None, shifts=None, light=None)
        for term in self.camera_terms:
            camera = term.applied(camera) if term.run in (None, run) else camera
        return camera

    def camera_kinds(self, run: int) -> set[type]:
        return {type(term) for term in self.camera_terms if term.run in (None, run)}

    def camera_effects(self, run: int, scene: Scene) -> dict[int, Array]:
        """Return the derivatives of a run's frames, by the place of each unknown that acts."""
        return {
            own.start + place: effect
            for term, own in self.places()
            if isinstance(term, CameraTerm) and term.run in (None, run)
            for place, effect in term.effects(scene).items()
        }

    def nodes(self, count: int, trim: int = 0) -> Array:
        """Return Chebyshev points of the interval, rising, without `trim` at each end."""
        low, high = self.interval
        return (low + high) / 2 + (high - low) / 2 * chebyshev.chebpts1(count)[trim : count - trim]

    def curves(self, s: Array, values: Array | None = None) -> Array:
        """Return the curves as [..., row, s], at its own values or at `values[..., unknown]`."""
        values = self.values if values is None else values
        result = np.empty((*values.shape[:-1], self.rows, len(s)))
        for term, own in self.places():
            for row, curve in term.curves(values[..., own], s).items():
                result[..., row, :] = curve
        return result

    def jacobian(self, s: Array) -> Array:
        """Return the derivatives of `curves` as [unknown, row, s]."""
        result = np.zeros((len(self.values), self.rows, len(s)))
        for term, own in self.places():
            for row, derivatives in term.derivatives(s).items():
                result[own, row] = derivatives
        return result

    def constants(self, values: Array) -> dict[str, Array]:
        named = (term.constants(values[..., own]) for term, own in self.places())
        return {name: value for part in named for name, value in part.items()}

    def deviations(self, alpha: float, priors: Sequence[int]) -> Array:
        """Return the prior deviations, given the shape of each term's prior."""
        pairs = zip(self._deviations, priors, strict=True)
        return np.concatenate([deviations(alpha, prior) for deviations, prior in pairs])

    @cached_property
    def _deviations(self) -> list[Callable[[float, int], Array]]:
        terms = [x.beside_reaction() for x in self.terms] if self.rows > REACTION else self.terms
        return [cache(term.deviations) for term in terms]

    def patterns(self) -> list[Array]:
        """Return those of all terms, as changes of all the unknowns."""
        return [
            np.pad(pattern, (own.start, len(self.values) - own.stop))
            for term, own in self.places()
            for pattern in term.patterns()
        ]

    def material(self, gamma: float) -> MaterialTable:
        return MaterialTable.tabulate(self.interval, gamma, self.curves)

    def material_derivatives(self, gamma: float) -> MaterialTable:
        """Return those by the unknowns before the camera's."""
        return MaterialTable.tabulate(self.interval, gamma, self.with_camera([]).jacobian)
