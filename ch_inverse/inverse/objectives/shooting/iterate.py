"""One point of a descent by multiple shooting: what all segments together say there."""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from ....grid import Array
from ....parameter_block import Key
from ...fit_options import FitOptions
from ...inference.iterate import PosteriorIterate
from ...inference.lack_of_fit import TILE_SHARE, bias_variance
from ...inference.normal_equations import Quadratic, total
from ...inference.posterior import Posterior, dispersion
from ...inference.unknowns import Unknowns
from ...problem import InverseProblem
from ...rows import CURVATURE
from .segment.misfit import Linearization


@dataclass(frozen=True)
class CurvaturePrior:
    """What is known of f′ beside the segments: its `values` at `s`, with their standard errors."""

    s: Array
    values: Array
    errors: Array

    def misfit(self, unknowns: Unknowns) -> Quadratic:
        gap = unknowns.curves(self.s)[CURVATURE] - self.values
        rows = np.vstack([unknowns.jacobian(self.s)[:, CURVATURE], gap]) / self.errors
        return Quadratic.of_products(rows @ rows.T)


NO_CURVATURE_PRIOR = CurvaturePrior(*np.zeros((3, 0)))


class ShootingIterate(PosteriorIterate):
    """The misfit of all `segments` about the `unknowns`. Its slack is that of the initial fields.

    Attributes:
        excess: The squared Birge ratio among the segments' parts, which raises the variances.
        deviance: Twice the negative log likelihood, which can be compared between iterates.
        unexplained: Each segment's misfit beyond the noise, relative to its change.
        variance_ratio: The variance of all residuals over that of the noise.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        segments: list[Linearization],
        options: FitOptions,
        prior: CurvaturePrior = NO_CURVATURE_PRIOR,
    ) -> None:
        parts, known = [part for one in segments for part in one.parts], prior.misfit(unknowns)
        posterior = Posterior(unknowns, total(parts) + known, options.alpha)
        self.excess = excess = dispersion(parts, unknowns.values, posterior.best.deviations)
        if excess != 1:
            posterior = Posterior(unknowns, total(parts) * (1 / excess) + known, options.alpha)
        super().__init__(posterior, options.petsc_options)
        self.segments = segments
        self.misfit = sum(one.misfit for one in segments) / excess + known.misfit
        self.slack = self.misfit - self.likelihood.misfit
        self.noise_misfit = sum(one.noise_misfit for one in segments) / excess
        self.frame_evidence = _summed_frame_evidence(segments, excess)
        ratios, freedoms = np.array([(one.variance_ratio, one.freedom) for one in segments]).T
        self.deviance = self.misfit * excess + float(freedoms @ np.log(ratios))
        self.unexplained = np.array([one.unexplained for one in segments])
        self.variance_ratio = float(np.average(ratios, weights=freedoms))

    @property
    def typical_unexplained(self) -> float:
        return float(np.median(self.unexplained))

    def lack_of_fit(self, problem: InverseProblem) -> float:
        """Return the variance of the bias that segments and tiles show, over the posterior's.

        Frames without noise come from a solver. The misfit that its own grid and steps commonly
        leave is in the posterior already, and counts as no lack of fit.
        """
        share = 1 / self.excess
        if not any(data.noisy for data in problem.runs):
            usual = problem.options.policy.usual_solver_share
            share *= 1 - (usual / max(self.typical_unexplained, usual)) ** 2
        prior = self.unknowns.values, self.posterior.best.deviations
        segments = [total(one.parts) for one in self.segments]
        by_tile = zip_longest(*(one.parts for one in self.segments))
        tiles = [total([part for part in own if part]) for own in by_tile]
        return share * (bias_variance(segments, *prior) + TILE_SHARE * bias_variance(tiles, *prior))

    def discretization_shift(self) -> Array:
        """Return how far the unknowns would move without the defect correction."""
        root = self.posterior.best.root()
        slope = np.sum([one.defect_slope for one in self.segments], axis=0)
        return root.T @ (root @ slope) / self.excess


def _summed_frame_evidence(
    segments: list[Linearization], excess: float
) -> dict[Key, tuple[Quadratic, int]]:
    summed = {}
    for key in dict.fromkeys(key for one in segments for key in one.frame_evidence):
        own = (one.frame_evidence[key] for one in segments if key in one.frame_evidence)
        misfits, counts = zip(*own, strict=True)
        summed[key] = total(misfits) * (1 / excess), sum(counts)
    return summed
