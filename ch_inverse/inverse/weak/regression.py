"""From the moments of the weak form to b and f′, by reweighted, regularized least squares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ...grid import TINY, Array
from ..fit_options import FitOptions
from ..least_squares.normal_equations import RIDGE, Quadratic
from ..least_squares.posterior import Posterior, dispersion
from ..terms.term import FREE
from ..terms.unknowns import Unknowns
from .equations import PARTS
from .moments import Moments, projected
from .operator import COLUMNS, DEGREE

NODES = 64  # The points at which γb and c are expanded: enough that their products do not alias.
PROJECTION = np.linalg.pinv(chebyshev.chebvander(chebyshev.chebpts1(NODES), DEGREE)).T
LEVEL_POINTS = np.linspace(-0.8, 0.8, 81)  # The level of γb is its mean here, where data are many.
AVERAGING = np.r_[chebyshev.chebvander(LEVEL_POINTS, DEGREE).mean(axis=0), np.zeros(DEGREE + 1)]
"""The row that turns the coefficients of γb and c into that level."""

POOLED = 20.0  # A cell's variance leans on its block's and its shell's as on this many equations,
LEAST_VARIANCE = 0.3  # and none is below this share of the usual, so that no lucky cell rules.
LEAST_RESIDUAL = 1e-10  # Relative to the squared change, this keeps exact data's weights finite.
SWEEPS = 4  # Of fitting a factor to each block and each shell, which converges fast.
FIRST_ERROR = 0.1  # Before any fit, an equation holds to this share of its fourth-order term,
FIRST_QUANTILE = 0.75  # whose size is that of the faster blocks, where it cancels least.
PILOT_REACH = 4  # The degree at which the pilot's prior has fallen by e.
# How far b may vary in each of its turns. It starts out constant, or it would hide where the data
# are few, and leave y unexplained.
PILOT_FREEDOMS = (0.01, 0.03, 0.1, 0.3, 1.0)
WELL_DEPTH = 3  # The size of f′, relative to γk² at the pattern's wave number.
MOST_STEPS = 20  # Of Gauss–Newton on a problem that is nearly linear,
MOST_HALVINGS = 10  # and of each step.
LEAST_GAIN = 0.01  # The square of a tenth of a standard deviation.


def cell_weights(moments: Moments, squares: Array) -> Array:
    """Return inverse variances [block, shell], given each cell's sum of `squares`.

    This is what chooses the test functions: rough ones, and times at which the equation holds
    badly, get little weight. A cell with few equations leans on its block and its shell.
    """
    counts = moments.counts
    changes = moments.squared_changes.mean(axis=0) + LEAST_RESIDUAL * squares.max()
    squares = squares + LEAST_RESIDUAL * changes
    by_block = np.ones((len(counts), 1))
    for _ in range(SWEEPS):
        by_shell = (squares / by_block).sum(axis=0) / counts.sum(axis=0)
        by_block = (squares / by_shell).sum(axis=1, keepdims=True) / counts.sum(1, keepdims=True)
        by_block = np.maximum(by_block, LEAST_VARIANCE * np.median(by_block))
    expected = by_block * by_shell
    squares = np.maximum(squares + POOLED * expected, LEAST_VARIANCE * counts * expected)
    return (counts + POOLED) / squares


@dataclass(frozen=True)
class WeightedEquations:
    """The weighted equations of all runs, in the coefficients of γb and c.

    The errors in X grow with b, so least squares would shrink b to be rid of them; and relative
    to b, it would inflate b to be rid of the noise in y. So the misfit is divided by the power of
    the mean of b with which its own size grows. `weights` are inverse variances at a mean `level`.
    """

    moments: Sequence[Moments]
    weights: Sequence[Array]
    level: float = 1.0

    def _weighted(self) -> list[Array]:
        pairs = zip(self.weights, self.moments, strict=True)
        return [np.tensordot(weights, moments.products, 2) for weights, moments in pairs]

    @cached_property
    def whole(self) -> Array:
        """The products among (X, y)."""
        return np.sum([projected(products) for products in self._weighted()], axis=0)

    @cached_property
    def growth(self) -> float:
        """That power: the share of the errors that is not noise in y."""
        pairs = list(zip(self.weights, self.moments, strict=True))
        in_y = sum(np.minimum(weights * m.noise, m.counts).sum() for weights, m in pairs)
        return 1 - float(in_y / sum(m.counts[weights > 0].sum() for weights, m in pairs))

    def parts(self) -> list[Array]:
        """Return the products of separate stretches of time."""
        parts = []
        for moments, weights in zip(self.moments, self.weights, strict=True):
            for blocks in np.array_split(np.arange(len(weights)), min(PARTS, len(weights))):
                products = np.tensordot(weights[blocks], moments.products[blocks], 2)
                parts += [projected(products)] if products.any() else []
        return parts

    def leak(self) -> Array:
        """Return the part of the plain products that gets through the instruments by chance."""
        own = slice(COLUMNS + 1)
        pairs = zip(self._weighted(), self.moments, strict=True)
        parts = [x[own, own] * min(m.paired * COLUMNS / m.counts.sum(), 1) for x, m in pairs]
        return np.sum(parts, axis=0)

    def smoother_part(self) -> "WeightedEquations":
        """Return the system without its roughest test functions."""
        weights = [w * (np.arange(w.shape[1]) <= 2 * (w.shape[1] - 1) / 3) for w in self.weights]
        return replace(self, weights=weights)

    def reweighted(self, coefficients: Array) -> "WeightedEquations":
        weights = [
            cell_weights(moments, moments.squared_residuals(coefficients)) * (old > 0)
            for moments, old in zip(self.moments, self.weights, strict=True)
        ]
        return replace(self, weights=weights, level=float(AVERAGING @ coefficients))


def first_weights(moments: Sequence[Moments]) -> WeightedEquations:
    """Take each equation to hold to the noise, and to a tenth of its fourth-order term."""
    levels = []
    for one in moments:
        changes, terms = np.maximum(one.squared_changes - 2 * one.noise, 0), one.products[..., 0, 0]
        shell = np.argmax(changes.sum(axis=0))
        ratios = np.sqrt(changes[:, shell] / (terms[:, shell] + TINY))
        levels.append(np.quantile(ratios, FIRST_QUANTILE) or ratios.max())
    level = float(max(levels)) or 1.0
    squares = [(FIRST_ERROR * level) ** 2 * one.products[..., 0, 0] + one.noise for one in moments]
    return WeightedEquations(moments, list(map(cell_weights, moments, squares)), level)


def pilot(system: WeightedEquations, wavenumber: float) -> tuple[WeightedEquations, Array, float]:
    """Return better weights, first coefficients, and how many deviations b lies above zero.

    The unknowns are the coefficients over `level`, and a factor on y. With one sum of them held
    fixed the problem is linear, whatever the sign of b.
    """
    orders = np.arange(DEGREE + 1)
    decay = np.exp(-((orders / PILOT_REACH) ** 2))
    for turn, freedom in enumerate(PILOT_FREEDOMS):
        level, growth = system.level, system.growth if turn else 1.0
        of_b, of_c = level * np.where(orders, freedom, 1), WELL_DEPTH * level * wavenumber**2
        deviations = np.r_[of_b * decay, of_c * decay, FREE]
        row = np.r_[growth * AVERAGING / level, growth - 1] * deviations
        matrix = system.whole * np.outer(deviations, deviations)
        matrix += np.diag(1 + RIDGE * matrix.diagonal())
        inverse = np.linalg.inv(matrix)
        white = inverse @ row / (row @ inverse @ row)
        solution = deviations * white
        coefficients = solution[:-1] / -solution[-1]
        if turn:
            system = system.reweighted(coefficients)
        else:  # The first turn only finds the sign of b.
            system = replace(system, level=level * -np.sign(white[-1]))
    covariance = inverse - np.outer(white, inverse @ row)
    mean = np.r_[AVERAGING, 0] * deviations
    slope = mean / (mean @ white) - np.eye(len(white))[-1] / white[-1]  # Of the log of b's mean.
    certainty = np.sign(system.level) / np.sqrt(abs(slope @ covariance @ slope))
    return system, coefficients, float(certainty)


@dataclass(frozen=True)
class Regression:
    """Gauss–Newton for the unknowns behind the coefficients of γb and c."""

    options: FitOptions

    def coefficients(self, unknowns: Unknowns) -> Array:
        b, curvature = unknowns.curves(unknowns.nodes(NODES))
        return (np.array([self.options.gamma * b, curvature * b]) @ PROJECTION).ravel()

    def _derivatives(self, unknowns: Unknowns) -> Array:
        """Return those of the coefficients, as [unknown, coefficient]."""
        s = unknowns.nodes(NODES)
        b, curvature = unknowns.curves(s)
        by_b, by_curvature = unknowns.jacobian(s).swapaxes(0, 1)
        slopes = np.stack([self.options.gamma * by_b, by_curvature * b + by_b * curvature], axis=1)
        return (slopes @ PROJECTION).reshape(-1, COLUMNS)

    def about(self, system: WeightedEquations, unknowns: Unknowns, products: Array) -> Quadratic:
        """Return the misfit of the system's whole `products`, or of others with its weights."""
        coefficients, slopes = self.coefficients(unknowns), self._derivatives(unknowns)
        mean = AVERAGING @ coefficients
        factor = abs(system.level / mean) ** system.growth
        combination = factor * np.r_[coefficients, -1]
        slopes = factor * np.pad(slopes, [(0, 0), (0, 1)]) - np.outer(
            system.growth * slopes @ AVERAGING / mean, combination
        )
        pull = products @ combination
        return Quadratic(slopes @ products @ slopes.T, slopes @ pull, float(combination @ pull))

    def minimize(
        self, system: WeightedEquations, excess: float, unknowns: Unknowns, deviations: Array
    ) -> Unknowns:
        def at(point: Unknowns) -> tuple[float, Unknowns, Quadratic]:
            misfit = self.about(system, point, system.whole) * (1 / excess)
            local = misfit.with_prior(point.values, deviations)
            positive = AVERAGING @ self.coefficients(point) > 0
            return local.misfit if positive else np.inf, point, local

        cost, unknowns, local = best = at(unknowns)
        for _ in range(MOST_STEPS):
            step, before = local.step(self.options.petsc_options), cost
            trials = (at(unknowns.moved(step / 2**halving)) for halving in range(MOST_HALVINGS))
            cost, unknowns, local = best = next((one for one in trials if one[0] <= before), best)
            if has_levelled(before, cost):
                break
        return unknowns

    def solve(
        self, system: WeightedEquations, unknowns: Unknowns, rounds: int
    ) -> tuple[WeightedEquations, Posterior, float]:
        """Estimate the variances, choose the regularization and fit, in turns.

        Also return the `dispersion` by which the system's variances are too small.
        """
        excess, deviations = 1.0, np.ones_like(unknowns.values)
        for turn in range(rounds + 1):
            system = system.reweighted(self.coefficients(unknowns))
            if turn > 1:
                parts = [self.about(system, unknowns, part) for part in system.parts()]
                excess = dispersion(parts, unknowns.values, deviations)
            local = self.about(system, unknowns, system.whole) * (1 / excess)
            posterior = Posterior(unknowns, local, self.options.alpha)
            deviations = posterior.best.deviations
            if turn < rounds:
                unknowns = self.minimize(system, excess, unknowns, deviations)
        return system, posterior, excess


def has_levelled(before: float, cost: float) -> bool:
    """Whether a step, by the squared misfits around it, was far below a standard deviation."""
    return before - cost < LEAST_GAIN
