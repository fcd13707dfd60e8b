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

    The errors of the equations lie mostly in X, and so grow with b. Least squares would shrink b
    to be rid of them. So the misfit is taken relative to the mean of b: `weights` are the inverse
    variances at the mean `level`.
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


def pilot(system: System, wavenumber: float) -> tuple[System, Array, float]:
    """Return first weights, first coefficients, and how many deviations b lies above zero.

    With the mean of b held at 1 and a free factor on y the problem is linear, whatever its sign.
    """
    decay = np.exp(-((np.arange(DEGREE + 1) / 4) ** 2))
    for _ in range(4):
        products = system.whole
        sizes = np.sqrt(products.diagonal())
        deviations = np.r_[decay, 3 * wavenumber**2 * decay, 100 * sizes[0] / sizes[-1]]
        row = np.r_[AVERAGING, 0] * deviations
        matrix = system.level**2 * products * np.outer(deviations, deviations)
        matrix += np.diag(1 + 1e-13 * matrix.diagonal())
        inverse = np.linalg.inv(matrix)
        white = inverse @ row / (row @ inverse @ row)
        variance = inverse[-1, -1] - white[-1] * (row @ inverse[-1])
        solution = deviations * white
        coefficients = solution[:-1] / -solution[-1]
        system = system.reweighted(coefficients)
    return system, coefficients, float(-white[-1] / np.sqrt(abs(variance)))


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
        combination = np.r_[coefficients, -1] * system.level / mean
        slopes = np.pad(slopes, [(0, 0), (0, 1)]) * system.level / mean - np.outer(
            slopes @ AVERAGING / mean, combination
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
