"""The Laplace approximation of the posterior, with priors that the data choose (empirical Bayes).

The penalty is the blocks' Gaussian priors. Their weight α, and each block's shape, are weighed by
their marginal likelihood. The result averages over them, so its spread includes the doubt about
smoothness.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg, special

from ...grid import Array, Indices
from ...results import Regularization
from .normal_equations import RIDGE, Quadratic, total
from .unknowns import Unknowns

ALPHAS = (0.01, 0.1, 1.0, 10.0, 100.0)  # Two decades each way, for unknowns of order one.
# No true function is drawn from these priors, so their evidence counts to this power only.
TEMPERING = 0.4
# The prior odds of a prior with patterns. Where the data cannot tell, patterns only add scatter.
PATTERN_ODDS = 0.1

type Choice = tuple[float, tuple[int, ...]]
"""α, and the shape of each block's prior."""


@dataclass(frozen=True)
class Gaussian:
    """The posterior under one prior, whose log marginal likelihood is the `evidence`.

    The prior's covariance is `spread` times its transpose: each unknown has its own standard
    deviation, and some may also move together along patterns.
    """

    mean: Array
    deviations: Array
    spread: Array
    factor: Array
    evidence: float

    @classmethod
    def of(
        cls, likelihood: Quadratic, values: Array, deviations: Array, patterns: Sequence[Array] = ()
    ) -> "Gaussian":
        spread = np.diag(deviations)
        if patterns:
            spread = np.column_stack([spread, *patterns])
            matrix = spread.T @ likelihood.matrix @ spread
        else:
            matrix = deviations[:, None] * likelihood.matrix * deviations
        matrix.flat[:: len(matrix) + 1] += 1 + RIDGE * matrix.diagonal()
        pull = (likelihood.matrix @ values - likelihood.slope) @ spread
        # A fit makes thousands of these, and SciPy's wrappers would take most of their time.
        factor, failed = linalg.lapack.dpotrf(matrix, lower=True)
        if failed:
            raise linalg.LinAlgError("The posterior's matrix is not positive definite.")
        white = linalg.lapack.dpotrs(factor, pull, lower=True)[0] if len(pull) else pull
        mean = spread @ white
        step = mean - values
        cost = step @ (likelihood.slope + likelihood.matrix @ step / 2) + white @ white / 2
        return cls(mean, deviations, spread, factor, -cost - np.log(factor.diagonal()).sum())

    def root(self) -> Array:
        """Return R with covariance RᵀR."""
        return linalg.solve_triangular(self.factor, self.spread.T, lower=True)

    def squared_deviations(self, own: Indices, gap: Array) -> float:
        """Return the squared Mahalanobis length of a `gap` in some unknowns."""
        root = self.root()[:, own]
        scales = np.linalg.norm(root, axis=0)
        return float(
            gap / scales @ np.linalg.solve((root / scales).T @ (root / scales), gap / scales)
        )


class Posterior:
    """The posteriors under all priors that the data leave plausible.

    `likelihood` is expanded about the current values of `unknowns`. Every prior also allows the
    `patterns` of the unknowns, whose sizes are those at α = 1.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        likelihood: Quadratic,
        alpha: float | None,
        patterns: Sequence[Array] = (),
    ) -> None:
        self.unknowns, self.likelihood, self.given_alpha = unknowns, likelihood, alpha
        self._patterns = patterns
        self._seen: dict[Choice, Gaussian] = {}
        counts = [block.prior_count for block in unknowns.blocks]
        permissive = tuple(int(0.7 * count) for count in counts)
        self.choice: Choice = (alpha or 1.0, permissive)
        before = None
        while self.choice != before:  # Each sweep over the blocks raises the evidence.
            before = self.choice
            for place, count in reversed(list(enumerate(counts))):
                held = self.choice[1]
                shapes = [(*held[:place], shape, *held[place + 1 :]) for shape in range(count)]
                choices = product([alpha] if alpha else ALPHAS, shapes)
                self.choice = max(choices, key=lambda choice: self._under(choice).evidence)
        self.best = self._seen[self.choice]

    def _under(self, choice: Choice) -> Gaussian:
        if choice not in self._seen:
            values, deviations = self.unknowns.values, self.unknowns.deviations(*choice)
            patterns = [pattern / np.sqrt(choice[0]) for pattern in self._patterns]
            self._seen[choice] = Gaussian.of(self.likelihood, values, deviations, patterns)
        return self._seen[choice]

    def _plausible(self) -> tuple[list[Gaussian], Array, float]:
        """Return the posteriors that count, their weights, and the evidence of them all."""
        most = 6 / TEMPERING  # A prior that loses this much evidence has the negligible weight e⁻⁶.
        alphas, losses = set(), [dict[int, float]() for _ in self.unknowns.blocks]
        for (alpha, shapes), one in self._seen.items():
            if (loss := self.best.evidence - one.evidence) < most:
                alphas.add(alpha)
                for of_block, shape in zip(losses, shapes, strict=True):
                    of_block[shape] = min(of_block.get(shape, most), loss)
        # The losses of different blocks roughly add up, which rules out most combinations.
        every = product(*map(sorted, losses))
        likely = [x for x in every if sum(map(dict.__getitem__, losses, x)) < most]
        members = [self._under(choice) for choice in product(sorted(alphas), likely)]
        evidence = np.array([member.evidence for member in members])
        return members, special.softmax(TEMPERING * evidence), float(special.logsumexp(evidence))

    def average(self, count: int, patterns: Sequence[Array] = ()) -> tuple[Unknowns, Array]:
        """Return the mean over all priors, with and without `patterns`, and `count` draws."""
        members, weights, evidence = self._plausible()
        if patterns:
            richer = Posterior(self.unknowns, self.likelihood, self.given_alpha, patterns)
            others, own, gain = richer._plausible()
            share = special.expit(gain - evidence + np.log(PATTERN_ODDS))
            members, weights = members + others, np.r_[(1 - share) * weights, share * own]
        picks = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
        generator = np.random.default_rng(0)
        normals = generator.standard_normal((count, len(self.unknowns.values) + len(patterns)))
        draws = np.empty((count, len(self.unknowns.values)))
        for pick in np.unique(picks):
            root = members[pick].root()
            draws[picks == pick] = members[pick].mean + normals[picks == pick, : len(root)] @ root
        mean = weights @ [member.mean for member in members]
        return self.unknowns.at(mean), generator.permutation(draws)

    def regularization(self) -> Regularization | None:
        """Return the weight, and the misfit and penalty that other weights would give."""
        penalized = np.concatenate([block.penalized for block in self.unknowns.blocks])
        if not penalized.any():
            return None
        alpha, shapes = self.choice
        alphas = alpha * np.logspace(-4, 6, 31)
        means = np.array([self._under((float(other), shapes)).mean for other in alphas])
        misfits = [self.likelihood.after(mean - self.unknowns.values).misfit for mean in means]
        return Regularization(
            alpha,
            "given" if self.given_alpha else "evidence",
            alphas,
            np.sqrt(np.maximum(misfits, 0)),
            np.linalg.norm((means / self.unknowns.deviations(1.0, shapes))[:, penalized], axis=1),
        )


def dispersion(parts: Sequence[Quadratic], values: Array, deviations: Array) -> float:
    """Return how much more independent parts of the data disagree than their variances say.

    This is the Birge ratio, squared. It is about 1 for an exact model, and above 1 with bias.
    """
    return disagreement(parts, values, deviations)[0]


def disagreement(
    parts: Sequence[Quadratic], values: Array, deviations: Array
) -> tuple[float, float]:
    """Return the `dispersion`, and the degrees of freedom on which it rests."""
    ratio = 1.0
    prior_freedom = 2.0  # A little weight on a ratio of 1 keeps that of a single part defined.
    for _ in range(3):
        scaled = [part * (1 / ratio) for part in parts]
        joint = Gaussian.of(total(scaled), values, deviations)
        covariance = joint.root().T @ joint.root()
        seen = expected = prior_freedom
        for part in scaled:
            root = Gaussian.of(part, values, deviations).root()
            seen += np.sum((root @ part.after(joint.mean - values).slope) ** 2)
            expected += np.sum(root @ (part.matrix - part.matrix @ covariance @ part.matrix) * root)
        expected = max(expected, prior_freedom)
        ratio = max(ratio * seen / expected, 1.0)
    return ratio, expected
