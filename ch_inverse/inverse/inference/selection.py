"""Stepwise model selection: the one loop, and the one rule, by which an optional term stays.

A term with k unknowns stays if, beside the other terms, it lowers χ² by more than

    max(χ²_k(p), k + c × the χ² that is left beyond the noise),

where χ²_k(p) is what noise alone exceeds with the false-alarm probability p. The first bound guards
against noise. The second guards against errors of the model, a part of which fits any term. Each
objective supplies a `Test`, which measures those numbers on one linearization. The test may raise
the bounds, for a fit that has not converged or where a wrong term would cost much.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from scipy import special

from ...parameter_block import Family, Key, ModelTerm
from ..monitor import Monitor
from ..policy import Policy


class Evidence(NamedTuple):
    """The χ² that some `unknowns` remove, as their `gain`, and the χ² that is `left` beyond noise.

    Attributes:
        unsettled: What a fit that has not converged could remove without these unknowns.
        margin: The factor by which the gain must exceed the usual bound.
        objection: Why the unknowns cannot stay whatever their gain, as a sentence.
    """

    gain: float
    unknowns: int
    left: float
    unsettled: float = 0.0
    margin: float = 1.0
    objection: str = ""

    def needed(self, policy: Policy, probability: float | None = None) -> float:
        """Return the least gain that keeps the unknowns, by default at the usual `probability`."""
        count = max(self.unknowns, 1)
        by_noise = special.chdtri(count, probability or policy.false_alarm_probability)
        by_model_error = count + policy.min_share_of_misfit * self.left
        return float(self.margin * max(by_noise + self.unsettled, by_model_error))

    def convinces(self, policy: Policy) -> bool:
        return self.gain > self.needed(policy) and not self.objection


type Test[T] = Callable[[Sequence[T], Sequence[T]], Evidence]
"""Returns the evidence for some terms together, beside some others."""


@dataclass(frozen=True)
class Finding[T: ModelTerm]:
    """The test of one term. A `deferred` term passed, but waits until a stronger is fitted."""

    term: T
    evidence: Evidence
    needed: float
    deferred: bool = False

    @property
    def ratio(self) -> float:
        return 0.0 if self.evidence.objection else self.evidence.gain / self.needed

    @property
    def passed(self) -> bool:
        return self.ratio > 1


@dataclass(frozen=True)
class Selection[T: ModelTerm]:
    """The terms that are `kept`, and the last test of each optional one."""

    kept: list[T]
    findings: list[Finding[T]]

    @property
    def admitted(self) -> list[T]:
        """The kept terms that were on trial."""
        return [term for term in self.kept if term.on_trial]

    def report(self, monitor: Monitor, label: Callable[[int | None], str] = lambda _: "") -> None:
        """Record a decision for each finding. `label` names a run."""
        for one in self.findings:
            gain, count, term = max(one.evidence.gain, 0.0), one.evidence.unknowns, one.term
            verb = "kept" if one.passed else "rejected" if term.on_trial else "dropped"
            evidence = (
                f"The term lowers χ² by {gain:.4g} with {count} unknown{'s' * (count != 1)}, and "
                f"{one.needed:.4g} is needed. {one.evidence.objection}"
            ).strip()
            if one.deferred:
                verb, evidence = "deferred", f"{evidence} A stronger term is fitted first."
            choice = f"{verb} the {term.name}{label(term.run)}"
            monitor.record(choice, evidence, gain=gain, needed=one.needed, unknowns=count)


def select[T: ModelTerm](terms: Iterable[T], test: Test[T], policy: Policy) -> Selection[T]:
    """Keep the terms that the data need, among those in the model and those on trial.

    One family at a time is admitted, the one that lowers χ² most. A linear step follows a strong
    term only roughly, and any rival fits some of the rest. So unless the admitted terms are linear,
    the other families wait until those have been fitted. For the same reason, a linear family, such
    as a solver's errors, waits for any more plausible nonlinear one that passes, such as a blur.
    """
    tested = [term for term in terms if term.tested]
    kept = [term for term in tested if not term.on_trial]
    waiting: dict[Family, list[T]] = {}
    for term in sorted((x for x in tested if x.on_trial), key=lambda x: x.family.rank):
        waiting.setdefault(term.family, []).append(term)
    findings: dict[Key, Finding[T]] = {}
    while True:
        proposals, strengths = {}, {}
        for family, new in waiting.items():
            proposals[family] = proposal = _eliminate([*kept, *new], test, policy)
            for one in (x for x in proposal.findings if x.term.family == family):
                findings[one.term.key] = replace(one, deferred=one.passed and one.term.on_trial)
            if passed := [term for term in proposal.admitted if term.family == family]:
                strengths[family] = _strength(test(passed, kept), family, policy)
        slow = [x for x in strengths if not all(term.linear for term in proposals[x].admitted)]
        contenders = [x for x in strengths if x in slow or all(x.rank < y.rank for y in slow)]
        best = max(contenders, key=lambda family: strengths[family], default=None)
        chosen = proposals[best] if best else _eliminate(kept, test, policy)
        kept = chosen.kept
        findings |= {one.term.key: one for one in chosen.findings}
        if best is None or not all(term.linear for term in chosen.admitted):
            return Selection(kept, list(findings.values()))
        del waiting[best]


def _strength(evidence: Evidence, family: Family, policy: Policy) -> float:
    """Return a family's gain, less the lead that it needs over each more plausible family.

    That lead grows with the misfit that is left, since more unknowns fit more of any model error.
    """
    lead = policy.family_preference + policy.min_share_of_misfit * evidence.left
    return evidence.gain - family.rank * lead


def _eliminate[T: ModelTerm](terms: Sequence[T], test: Test[T], policy: Policy) -> Selection[T]:
    """Drop one term at a time, until each passes beside the rest: backward elimination.

    Of the terms that fail, the least plausible goes first. So where the data determine only the sum
    of two terms, the more plausible one stays. A term that is likely, because its family comes in
    clusters and is proven, does not give way to a linear rival, which no descent would confirm.
    """
    kept, dropped = list(terms), list[Finding[T]]()
    while True:
        optional = [term for term in kept if term.optional]
        tests = [(x, test([x], [other for other in kept if other is not x])) for x in optional]
        proven = {term.family for term in kept if not term.optional}
        proven |= {term.family for term, evidence in tests if evidence.convinces(policy)}
        findings = []
        for term, evidence in tests:
            supported = not term.requires or any(x.key in term.requires for x in kept)
            likely = term.common and term.family.clustered and term.family in proven and supported
            rivals = [x for x in optional if x.linear and x.family != term.family]
            if likely and rivals:
                omitted = {x.key for x in (term, *rivals)}
                evidence = test([term], [x for x in kept if x.key not in omitted])
            if term.dependent and not supported:
                evidence = evidence._replace(objection="A term that it needs has failed.")
            probability = policy.family_false_alarm_probability if likely else None
            findings.append(Finding(term, evidence, evidence.needed(policy, probability)))
        if not (failed := [one for one in findings if not one.passed]):
            return Selection(kept, findings + dropped)
        dropped.append(min(failed, key=lambda one: (-one.term.family.rank, one.ratio)))
        kept = [term for term in kept if term is not dropped[-1].term]


def eligible[T: ModelTerm](candidates: Iterable[T], present: Iterable[Key]) -> list[T]:
    """Return, as on trial, the `candidates` that can be tested beside the `present` terms."""
    keys = set(present)
    absent = (term for term in candidates if term.tested and term.key not in keys)
    return [replace(x, on_trial=True) for x in absent if not x.requires or x.requires & keys]


def companions[T: ModelTerm](candidates: Iterable[T], present: Iterable[Key]) -> list[T]:
    """Return the `candidates` that come with the `present` terms without a test."""
    keys = set(present)
    return [term for term in candidates if not term.tested and term.requires & keys]
