"""The estimating equations of one interval, and the sandwich estimate of their covariance.

A frame's innovation, its distance from what the model expects, is independent of everything in the
frames before it. So are the derivatives of that expectation. The equations that set the two
orthogonal therefore hold on average at the true unknowns, whatever the fluctuations are. Their
weights only decide how much is learnt.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ....errors import SolverError
from ....grid import Array, Mask
from ....parameter_block import Key
from ...inference.normal_equations import Quadratic, inverse_root
from ...inference.unknowns import Unknowns
from ...simulation.camera_columns import CameraColumns
from ...spectral.material import MaterialTable
from .forecast import NoisyForecast, Paths, fitted_band

TILE_WAVES = 2  # A tile is this many of the pattern's waves wide, so that tiles hardly correlate.
MIN_TILES = 2  # Along each axis, so that a single frame's tiles have a scatter.
TILE_CORRELATION_FACTOR = 1.25  # The factor on a variance for the correlation that is left.
LONG_WAVES = 0.5  # Below this share of the pattern's wave number, little but a source acts.


@dataclass(frozen=True)
class FrameScores:
    """What an interval says of the last frame's own unknowns in one block.

    Attributes:
        products: The products of the parts of columns and residual that the unknowns explain.
        count: The number of unknowns that have an effect.
        variance: The sum of the variances of their scores, each 1 if the weights were exact.
        change: The change of the unknowns that best cancels the residual.
    """

    products: Array
    count: int
    variance: float
    change: Array


@dataclass(frozen=True)
class Scores:
    """The weighted `products` among the columns and the residual, and the scores of each tile."""

    products: Array
    tiles: Array
    frames: dict[Key, FrameScores]


@dataclass(frozen=True)
class Innovation:
    """A forecast less its frame, as modes of φ.

    Attributes:
        columns: [unknown, …]: the derivatives and last the innovation itself, on few modes.
        frame_effects: By block, the derivatives by the last frame's own unknowns.
        powers: The variances by shell that an `InnovationSpectrum` needs.
    """

    forecast: NoisyForecast
    unknowns: Unknowns
    columns: Array
    frame_effects: dict[Key, Array]
    powers: Array

    @classmethod
    def of(
        cls, forecast: NoisyForecast, paths: Paths, unknowns: Unknowns, derivatives: MaterialTable
    ) -> "Innovation":
        basis, shells = forecast.coarse.basis, forecast.data.grid.shells
        residual, deviation = forecast.mean_residual(paths), paths[1]
        slopes = _derivatives(forecast, unknowns, derivatives)
        if not (np.isfinite(residual).all() and np.isfinite(slopes).all()):
            raise SolverError("a simulation of the trial model broke down")
        carried = forecast.carried() if forecast.bath.noise else 0 * deviation
        deviation, carried, earlier = forecast.observed(
            np.array([deviation, carried, forecast.last_change()])
        )
        transfer = forecast.data.basis.adopt(forecast.transfer)
        fields = residual, deviation, carried, earlier, earlier - residual, transfer
        powers = np.array([*map(shells.power, fields)]) / np.maximum(shells.counts, 1)
        columns = basis.adopt(np.concatenate([slopes, residual[None]])).astype(np.float32)
        effects = {key: basis.adopt(x) for key, x in _frame_effects(forecast, unknowns).items()}
        return cls(forecast, unknowns, columns, effects, powers)

    def scores(self, variances: Array, long: Mask) -> Scores:
        """Weigh by the `variances` of the shells. Unknowns marked `long` see only long waves."""
        data, basis = self.forecast.data, self.forecast.coarse.basis
        sizes = np.sqrt(basis.squared_wavenumbers)
        weights = np.interp(sizes, data.grid.shells.wavenumbers, variances) ** -0.5
        weights *= sizes <= fitted_band(data)
        white, frames = self.columns * weights, {}
        white[:-1][long] *= sizes <= LONG_WAVES * data.scales.wavenumber
        rows, interval = white.reshape(len(white), -1), [self.forecast.first, self.forecast.last]
        for block, _ in self.unknowns.link_blocks(data.acquisition.run):
            if block.frame_departures is None:
                continue
            effects = (self.frame_effects[block.key] * weights).reshape(-1, rows.shape[1])
            mixing = inverse_root(effects @ effects.T, 1e-4)  # Along stripes, no shift shows.
            directions = mixing @ effects
            parts = rows @ directions.T
            change = -parts[-1] @ mixing
            if not block.on_trial:
                rows -= parts @ directions
            parts[-1] -= directions @ (
                np.diff(block.frame_departures[interval], axis=0)[0] @ effects
            )
            tiles = self._tile_scores(np.vstack([directions, rows[-1]]))
            # What the tiles have in common is the effect itself, and must not count as its noise.
            variance = len(tiles) * np.sum(tiles.var(axis=0, ddof=1))
            frames[block.key] = FrameScores(parts @ parts.T, len(mixing), variance, change)
        return Scores(rows @ rows.T, self._tile_scores(rows), frames)

    def _tile_scores(self, rows: Array) -> Array:
        """Return the products of each row with the last within each tile, as [tile, row]."""
        basis, wavenumber = self.forecast.coarse.basis, self.forecast.data.scales.wavenumber
        fields = basis.synthesise(rows.reshape(-1, *basis.shape))
        scores = fields[:-1] * fields[-1] / fields[-1].size
        for along, axis in enumerate(basis.axes, 1):
            count = max(int(axis.length * wavenumber / (2 * np.pi * TILE_WAVES)), MIN_TILES)
            scores = np.add.reduceat(scores, np.arange(count) * axis.size // count, along)
        return scores.reshape(len(scores), np.prod(scores.shape[1:])).T


def _derivatives(forecast: NoisyForecast, unknowns: Unknowns, derivatives: MaterialTable) -> Array:
    """Return those of the innovation by all unknowns.

    The camera's unknowns also change the start. They do so in full, whatever the Kalman gains are,
    since the earlier frame that the filter draws on is seen through the same camera.
    """
    basis, of_equation = forecast.coarse.basis, len(derivatives.curves)
    camera = CameraColumns(unknowns, forecast.linear)
    forecast.linear.nuisance = None  # The scores project the nuisance out, once it is weighted.
    starts = np.zeros((of_equation + len(camera.places), *basis.shape))
    starts[of_equation:] = basis.adopt(-camera.seeming[:, 0])
    curves = np.pad(derivatives.curves, [(0, len(camera.places)), (0, 0), (0, 0)])
    propagator = forecast.propagator(forecast.coarse)
    propagator.run(basis.adopt(forecast.start), record=True)
    ends = propagator.tangent(starts, replace(derivatives, curves=curves))[:, -1].astype(float)
    result = np.zeros((len(unknowns.values), *forecast.data.basis.shape))
    result[[*range(of_equation), *camera.places]] = forecast.observed(ends)
    result[camera.places] += forecast.of_last_frame(camera.direct)
    return result


def _frame_effects(forecast: NoisyForecast, unknowns: Unknowns) -> dict[Key, Array]:
    linear, effects = forecast.linear, {}
    for block, _ in unknowns.link_blocks(forecast.data.acquisition.run):
        if block.frame_departures is not None:
            link = linear.links[block.link]
            changes = linear.of_output(link, linear.frame_derivatives(link))
            effects[block.key] = forecast.of_last_frame(changes)
    return effects


def sandwich_likelihood(intervals: Sequence[Scores]) -> Quadratic:
    """Return the misfit whose curvature is the true precision of the unknowns, H V⁻¹ H.

    H is the curvature that the weights give. V is the scatter of the tiles' scores. V is larger,
    since interfaces fluctuate more than a variance for each wave number says.
    """
    products = reduce(np.add, (one.products for one in intervals))
    curvature, pull = products[:-1, :-1], products[:-1, -1]
    whitening = inverse_root(
        curvature, 1e-9
    )  # Single precision leaves nothing of weaker directions.
    scores = np.vstack([one.tiles for one in intervals])
    white = (scores - scores.mean(axis=0)) @ whitening.T
    scatter, shrinkage = white.T @ white, 2 * len(whitening)
    usual = max(np.median(scatter.diagonal()), 1) * np.eye(len(scatter))
    scatter = (len(white) * scatter + shrinkage * usual) / (len(white) + shrinkage)
    root = np.linalg.solve(np.linalg.cholesky(TILE_CORRELATION_FACTOR * scatter), whitening)
    rows, gap = root @ curvature, root @ pull
    return Quadratic(rows.T @ rows, rows.T @ gap, float(gap @ gap))


def frame_evidence(intervals: Sequence[Scores]) -> dict[Key, tuple[Quadratic, int]]:
    """Return, by block, the misfit that the unknowns of single frames explain, and their number."""
    evidence = {}
    for key in dict.fromkeys(key for one in intervals for key in one.frames):
        own = [one.frames[key] for one in intervals if key in one.frames]
        count = sum(one.count for one in own)
        variance = (
            max(sum(one.variance for one in own) / max(count, 1), 1) * TILE_CORRELATION_FACTOR
        )
        explained = Quadratic.of_products(reduce(np.add, (one.products for one in own)))
        evidence[key] = explained * (1 / variance), count
    return evidence
