"""From the moments of the weak form to b and f′, by reweighted, regularized least squares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ...grid import Array
from ..normal_equations import solve_normal_equations
from ..parameters import Parameters
from ..posterior import Posterior, Quadratic, dispersion
from ..problem import Problem
from .moments import Moments, projected
from .operator import COLUMNS, DEGREE

NODES = 64
PARTS = 8
PROJECTION = np.linalg.pinv(chebyshev.chebvander(chebyshev.chebpts1(NODES), DEGREE)).T

# The row that turns the coefficients of γb and c into the mean of γb over the middle of the range.
AVERAGING = np.r_[
    chebyshev.chebvander(np.linspace(-0.8, 0.8, 81), DEGREE).mean(axis=0), np.zeros(DEGREE + 1)
]


def cell_weights(moments: Moments, squares: Array, pooled: float = 20.0) -> Array:
    """Return inverse variances [block, shell], given each cell's sum of `squares`.

    This is what chooses the test functions: rough ones, and times at which the equation holds
    badly, get little weight. A cell with few equations leans on its block and its shell.
    """
    counts = moments.counts
    squares = squares + 1e-10 * moments.squared_changes.mean(axis=0) + 1e-20 * squares.max()
    by_block = np.ones((len(counts), 1))
    for _ in range(4):
        by_shell = (squares / by_block).sum(axis=0) / counts.sum(axis=0)
        by_block = (squares / by_shell).sum(axis=1, keepdims=True) / counts.sum(1, keepdims=True)
        by_block = np.maximum(by_block, 0.3 * np.median(by_block))
    expected = by_block * by_shell
    return (counts + pooled) / np.maximum(squares + pooled * expected, 0.3 * counts * expected)


@dataclass(frozen=True)
class System:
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
        return np.sum(
            [x[own, own] * min(m.paired * COLUMNS / m.counts.sum(), 1) for x, m in pairs], 0
        )

    def smoother_half(self) -> "System":
        """Return the system without its roughest test functions."""
        weights = [w * (np.arange(w.shape[1]) <= 2 * (w.shape[1] - 1) / 3) for w in self.weights]
        return replace(self, weights=weights)

    def reweighted(self, coefficients: Array) -> "System":
        weights = [
            cell_weights(moments, moments.squared_residuals(coefficients)) * (old > 0)
            for moments, old in zip(self.moments, self.weights, strict=True)
        ]
        return replace(self, weights=weights, level=float(AVERAGING @ coefficients))


def first_weights(moments: Sequence[Moments]) -> System:
    """Take each equation to hold to the noise, and to a tenth of its fourth-order term."""
    levels = []
    for one in moments:
        changes, terms = np.maximum(one.squared_changes - 2 * one.noise, 0), one.products[..., 0, 0]
        shell = np.argmax(changes.sum(axis=0))
        ratios = np.sqrt(changes[:, shell] / (terms[:, shell] + 1e-300))
        levels.append(np.quantile(ratios, 0.75) or ratios.max())
    level = float(max(levels)) or 1.0
    squares = [0.01 * level**2 * one.products[..., 0, 0] + one.noise for one in moments]
    return System(moments, list(map(cell_weights, moments, squares)), level)


def pilot(system: System, wavenumber: float) -> tuple[System, Array, float]:
    """Return better weights, first coefficients, and how many deviations b lies above zero.

    The unknowns are the coefficients over `level`, and a factor on y. With one sum of them held
    fixed the problem is linear, whatever the sign of b.
    """
    orders = np.arange(DEGREE + 1)
    decay = np.exp(-((orders / 4) ** 2))
    # b starts out constant, or it would hide where the data are few, and leave y unexplained.
    for turn, freedom in enumerate((0.01, 0.03, 0.1, 0.3, 1.0)):
        level, growth = system.level, system.growth if turn else 1.0
        deviations = np.r_[
            level * np.where(orders, freedom, 1) * decay, 3 * level * wavenumber**2 * decay, 100
        ]
        row = np.r_[growth * AVERAGING / level, growth - 1] * deviations
        matrix = system.whole * np.outer(deviations, deviations)
        matrix += np.diag(1 + 1e-13 * matrix.diagonal())
        inverse = np.linalg.inv(matrix)
        white = inverse @ row / (row @ inverse @ row)
        solution = deviations * white
        coefficients = solution[:-1] / -solution[-1]
        # The first turn only finds the sign of b.
        system = (
            system.reweighted(coefficients)
            if turn
            else replace(system, level=level * -np.sign(white[-1]))
        )
    covariance = inverse - np.outer(white, inverse @ row)
    mean = np.r_[AVERAGING, 0] * deviations
    slope = mean / (mean @ white) - np.eye(len(white))[-1] / white[-1]  # Of the log of b's mean.
    return (
        system,
        coefficients,
        float(np.sign(system.level) / np.sqrt(abs(slope @ covariance @ slope))),
    )


@dataclass(frozen=True)
class Fitter:
    """Gauss–Newton for the unknowns of `parameters`."""

    problem: Problem
    parameters: Parameters

    def coefficients(self, unknowns: Array) -> tuple[Array, Array]:
        """Return the coefficients of γb and c, and their derivatives [unknown, coefficient]."""
        s, factors = self.parameters.nodes(NODES), np.array([[self.problem.gamma], [1]])
        curves, slopes = self.parameters.curves(unknowns, s), self.parameters.jacobian(unknowns, s)
        slopes[:, 1] = slopes[:, 1] * curves[0] + slopes[:, 0] * curves[1]
        curves[1] *= curves[0]
        slopes = (factors * slopes @ PROJECTION).reshape(-1, COLUMNS)
        return (factors * curves @ PROJECTION).ravel(), slopes

    def about(self, system: System, unknowns: Array, products: Array | None = None) -> Quadratic:
        """Return the misfit of the system, or of other `products` with its weights."""
        products = system.whole if products is None else products
        coefficients, slopes = self.coefficients(unknowns)
        mean = AVERAGING @ coefficients
        factor = abs(system.level / mean) ** system.growth
        combination = factor * np.r_[coefficients, -1]
        slopes = factor * np.pad(slopes, [(0, 0), (0, 1)]) - np.outer(
            system.growth * slopes @ AVERAGING / mean, combination
        )
        pull = products @ combination
        return Quadratic(slopes @ products @ slopes.T, slopes @ pull, float(combination @ pull))

    def step(self, local: Quadratic, unknowns: Array, deviations: Array) -> Array:
        """Return the solution of the regularized normal equations at `unknowns`."""
        return solve_normal_equations(
            local.matrix + np.diag(deviations**-2 + 1e-13 * local.matrix.diagonal()),
            -local.slope - unknowns / deviations**2,
            self.problem.petsc_options,
        )

    def minimize(self, system: System, excess: float, unknowns: Array, deviations: Array) -> Array:
        def at(point: Array) -> tuple[float, Array, Quadratic]:
            local = self.about(system, point) * (1 / excess)
            positive = AVERAGING @ self.coefficients(point)[0] > 0
            cost = local.misfit + float(np.sum((point / deviations) ** 2))
            return cost if positive else np.inf, point, local

        cost, unknowns, local = at(unknowns)
        for _ in range(20):
            step, before = self.step(local, unknowns, deviations), cost
            trials = (at(unknowns + step / 2**halving) for halving in range(10))
            cost, unknowns, local = next(
                (t for t in trials if t[0] <= before), (cost, unknowns, local)
            )
            if before - cost < 0.01:
                break
        return unknowns

    def solve(
        self, system: System, unknowns: Array, rounds: int
    ) -> tuple[System, Posterior, float]:
        """Estimate the variances, choose the regularization and fit, in turns.

        Also return the `dispersion` by which the system's variances are too small.
        """
        excess, alpha = 1.0, self.problem.alpha
        deviations = np.ones_like(unknowns)
        for turn in range(rounds + 1):
            system = system.reweighted(self.coefficients(unknowns)[0])
            if turn > 1:
                parts = [self.about(system, unknowns, part) for part in system.parts()]
                excess = dispersion(parts, unknowns, deviations)
            local = self.about(system, unknowns) * (1 / excess)
            posterior = Posterior(self.parameters, local, unknowns, alpha)
            deviations = posterior.best.deviations
            if turn < rounds:
                unknowns = self.minimize(system, excess, unknowns, deviations)
        return system, posterior, excess
