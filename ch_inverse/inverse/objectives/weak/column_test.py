"""The evidence for optional columns of the weak form, which model selection judges."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ....parameter_block import PHYSICS, Family, ModelTerm
from ....physics.parameters import Parameter
from ...inference.selection import Evidence
from ...problem import InverseProblem
from .moments import Moments
from .pilot import Pilot

# A residual below this share of the equation's terms is no sign of anything: rounding gives it.
NEGLIGIBLE_RESIDUAL = 1e-4


@dataclass(frozen=True)
class ColumnTerm(ModelTerm):
    """A term on trial that is some `groups` of columns, or the columns of a `source`.

    Attributes:
        local: The term acts on long waves. Its gain is set against the misfit there alone, since in
            a volume the short waves would swamp it.
        positive: The term has one column, whose coefficient cannot be negative.
        flexible: The term has so many columns that it fits a part of any misfit. So it must also
            remove most of what the equation misses of the pattern's change.
    """

    label: str
    origin: Family = PHYSICS
    groups: tuple[str, ...] = ()
    source: Parameter | None = None
    local: bool = False
    positive: bool = False
    flexible: bool = False
    optional: bool = field(default=True, kw_only=True)
    on_trial: bool = field(default=True, kw_only=True)

    @classmethod
    def of_source(cls, curve: Parameter, origin: Family = PHYSICS) -> "ColumnTerm":
        return cls(curve.name, origin, source=curve, local=True)

    @property
    def name(self) -> str:
        return self.label

    @property
    def family(self) -> Family:
        return self.origin

    @property
    def linear(self) -> bool:
        return True


class ColumnTest:
    """The `Test` of model selection for some `candidates`, by pilot fits to the runs' `moments`.

    Args:
        groups: The groups of columns that every pilot has.
        margin: The factor by which a term must exceed the usual bound.
    """

    def __init__(
        self,
        problem: InverseProblem,
        moments: Sequence[Moments],
        candidates: Sequence[ColumnTerm],
        groups: Sequence[str] = (),
        margin: float = 1.0,
    ) -> None:
        self._problem, self._moments, self._candidates = problem, moments, candidates
        self._groups, self._margin = groups, margin
        self._pilots: dict[frozenset[ColumnTerm], Pilot] = {}

    def __call__(self, terms: Sequence[ColumnTerm], beside: Sequence[ColumnTerm]) -> Evidence:
        richer = self.pilot([*terms, *beside])
        evidence = richer.evidence(self._with_only(beside), all(term.local for term in terms))
        objections = filter(None, (self._objection(term, richer) for term in terms))
        return evidence._replace(margin=self._margin, objection=next(objections, ""))

    def pilot(self, terms: Sequence[ColumnTerm]) -> Pilot:
        """Return the pilot fit that has these of the candidates."""
        if (key := frozenset(terms)) not in self._pilots:
            moments, wavenumber = self._with_only(terms), self._problem.wavenumber
            self._pilots[key] = Pilot.of(moments, wavenumber, NEGLIGIBLE_RESIDUAL)
        return self._pilots[key]

    def _with_only(self, terms: Sequence[ColumnTerm]) -> list[Moments]:
        groups = [*self._groups, *(group for term in terms for group in term.groups)]
        idle = [term.source for term in self._candidates if term.source and term not in terms]
        mean = bool(self._moments[0].columns.sources)
        return [one.only(*groups, without=idle, mean=mean) for one in self._moments]

    def _objection(self, term: ColumnTerm, pilot: Pilot) -> str:
        policy = self._problem.options.policy
        if term.source and pilot.missed > policy.max_missed_share:
            return "Even with it the equation does not describe the frames."
        if term.flexible and not pilot.missed < policy.max_left_share * self.pilot([]).missed:
            return "It leaves most of what the equation misses."
        if term.positive:
            own = pilot.system.moments[0].columns.of(term.groups[0])
            if pilot.system.completed(pilot.coefficients)[own].item() < 0:
                return "Its coefficient would be negative."
        return ""
