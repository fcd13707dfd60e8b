"""Regularization that the data choose, and the uncertainty that remains.

The penalty is a Gaussian prior: the Chebyshev coefficient of degree j has the deviation
α^(−1/2) exp(−(j/ν)^q). The weight α, and each function's ν and q, are weighed by their marginal
likelihood. The result averages over them, so its spread includes the doubt about smoothness.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg

from ..grid import Array
from ..results import Regularization
from .parameters import Parameters

ALPHAS = (0.01, 0.1, 1.0, 10.0, 100.0)
DECAYS = (
    *((reach, 2.0) for reach in (0.3, 0.5, 0.75, 1.0, 1.4, 1.9, 2.5, 3.3, 4.5, 6.0)),
    *((reach, 1.0) for reach in (0.5, 0.75, 1.0, 1.4, 2.0, 3.0, 4.5)),
    *((reach, 0.5) for reach in (0.15, 0.4)),
)
FREE = 100.0  # The prior deviation of mean values and constants, which is as good as none.
# No true function is drawn from these priors, so their likelihoods count with this power only.
TEMPER = 0.4

type Choice = tuple[float, int, int]


@dataclass(frozen=True)
class Quadratic:
    """A negative log likelihood about some unknowns: ½ δᵀ matrix δ + slope · δ + ½ misfit."""

    matrix: Array
    slope: Array
    misfit: float = 0.0

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(
            self.matrix + other.matrix, self.slope + other.slope, self.misfit + other.misfit
        )

    def __mul__(self, weight: float) -> "Quadratic":
        return Quadratic(weight * self.matrix, weight * self.slope, weight * self.misfit)

    def after(self, step: Array) -> "Quadratic":
        """Return the same function, expanded about the unknowns plus `step`."""
        slope = self.slope + self.matrix @ step
        return Quadratic(self.matrix, slope, self.misfit + float(step @ (slope + self.slope)))

    def through(self, jacobian: Array) -> "Quadratic":
        """Return it in other unknowns, given the derivatives [new, old]."""
        return Quadratic(jacobian @ self.matrix @ jacobian.T, jacobian @ self.slope, self.misfit)


def total(parts: Sequence[Quadratic]) -> Quadratic:
    return sum(parts[1:], parts[0])


@dataclass(frozen=True)
class Gaussian:
    """The posterior under one prior, whose `deviations` whiten the unknowns."""

    mean: Array
    deviations: Array
    factor: Array
    evidence: float

    @classmethod
    def of(cls, likelihood: Quadratic, unknowns: Array, deviations: Array) -> "Gaussian":
        matrix = likelihood.matrix * np.outer(deviations, deviations)
        matrix[np.diag_indices_from(matrix)] += 1 + 1e-13 * matrix.diagonal()
        factor = linalg.cholesky(matrix, lower=True, check_finite=False)
        pull = deviations * (likelihood.matrix @ unknowns - likelihood.slope)
        white = linalg.cho_solve((factor, True), pull, check_finite=False)
        step = deviations * white - unknowns
        cost = step @ (likelihood.slope + likelihood.matrix @ step / 2) + white @ white / 2
        return cls(deviations * white, deviations, factor, -cost - np.log(factor.diagonal()).sum())

    def root(self) -> Array:
        """Return R with covariance RᵀR."""
        return linalg.solve_triangular(self.factor, np.diag(self.deviations), lower=True)


class Posterior:
    """The posteriors under all priors that the data leave plausible."""

    def __init__(
        self, parameters: Parameters, likelihood: Quadratic, unknowns: Array, alpha: float | None
    ) -> None:
        self.parameters, self.likelihood, self.unknowns = parameters, likelihood, unknowns
        self.given_alpha = alpha
        self._seen: dict[Choice, Gaussian] = {}
        self._alphas = (alpha,) if alpha else ALPHAS
        self._decays = [range(len(DECAYS) if law is None else 1) for law in parameters.laws]
        self.choice: Choice = (alpha or 1.0, *(int(0.7 * len(d)) for d in self._decays))  # type: ignore[assignment]
        for _ in range(4):
            before = self.choice
            self._climb(product(self._alphas, [self.choice[1]], self._decays[1]))
            self._climb(product(self._alphas, self._decays[0], [self.choice[2]]))
            if self.choice == before:
                break
        self.best = self._seen[self.choice]

    def _climb(self, choices: "product[Choice]") -> None:
        self.choice = max(choices, key=lambda choice: self._under(choice).evidence)

    def _under(self, choice: Choice) -> Gaussian:
        if choice not in self._seen:
            self._seen[choice] = Gaussian.of(
                self.likelihood, self.unknowns, prior_deviations(self.parameters, choice)
            )
        return self._seen[choice]

    def average(self, count: int) -> tuple[Array, Array]:
        """Return the mean over all priors, and `count` draws of the unknowns."""
        near = [
            choice
            for choice, one in self._seen.items()
            if one.evidence > self.best.evidence - 6 / TEMPER
        ]
        choices = product(*(sorted({choice[place] for choice in near}) for place in range(3)))
        members = [self._under(choice) for choice in choices]  # type: ignore[arg-type]
        evidence = np.array([member.evidence for member in members])
        weights = np.exp(TEMPER * (evidence - evidence.max()))
        weights /= weights.sum()
        picks = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
        generator = np.random.default_rng(0)
        draws = generator.standard_normal((count, len(self.unknowns)))
        for pick in np.unique(picks):
            draws[picks == pick] = members[pick].mean + draws[picks == pick] @ members[pick].root()
        return weights @ [member.mean for member in members], generator.permutation(draws)

    def regularization(self) -> Regularization | None:
        """Return the weight, and the misfit and penalty that other weights would give."""
        penalized = self.parameters.orders > 0
        if not penalized.any():
            return None
        alpha, first, second = self.choice
        alphas = alpha * np.logspace(-4, 6, 31)
        unit = prior_deviations(self.parameters, (1.0, first, second))
        means = [self._under((float(other), first, second)).mean for other in alphas]
        misfits = [self.likelihood.after(mean - self.unknowns).misfit for mean in means]
        return Regularization(
            alpha,
            "given" if self.given_alpha else "evidence",
            alphas,
            np.sqrt(np.maximum(misfits, 0)),
            np.linalg.norm((np.array(means) / unit)[:, penalized], axis=1),
        )


def prior_deviations(parameters: Parameters, choice: Choice) -> Array:
    alpha, *decays = choice
    reach, power = np.array([DECAYS[decay] for decay in decays])[parameters.owners].T
    deviations = np.maximum(np.exp(-((parameters.orders / reach) ** power)), 1e-7) / np.sqrt(alpha)
    return np.where(parameters.orders > 0, deviations, FREE)


def dispersion(parts: Sequence[Quadratic], unknowns: Array, deviations: Array) -> float:
    """Return how much more independent parts of the data disagree than their variances say.

    This is the Birge ratio, squared. It is about 1 for an exact model, and above 1 with bias.
    """
    ratio = 1.0
    for _ in range(3):
        scaled = [part * (1 / ratio) for part in parts]
        joint = Gaussian.of(total(scaled), unknowns, deviations)
        covariance = joint.root().T @ joint.root()
        seen = expected = 2.0  # A little prior weight on 1 keeps one part alone well defined.
        for part in scaled:
            root = Gaussian.of(part, unknowns, deviations).root()
            seen += np.sum((root @ part.after(joint.mean - unknowns).slope) ** 2)
            expected += np.sum(root @ (part.matrix - part.matrix @ covariance @ part.matrix) * root)
        ratio = max(ratio * seen / max(expected, 2.0), 1.0)
    return ratio
