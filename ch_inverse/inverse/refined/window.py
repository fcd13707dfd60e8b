"""The misfit of one stretch of frames, with its initial field eliminated.

With residuals r(θ, u), of the frames and of the prior on the initial field u, a Gauss–Newton step
minimizes |r + B δθ + A δu|². For each column of (B, r), block conjugate gradients find the δu that
cancels most of it. What is left is a least squares problem in θ alone, whose matrix gives error
bands that allow for the noise of the initial field.

The derivatives are those of a coarse scheme. Its difference from a fine one, the defect, is added
to its frames, so that the misfit is that of the fine scheme.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from ...errors import SolverError
from ...grid import Array
from ..data.movie import Movie
from ..posterior import Quadratic
from ..propagator import Material, Propagator
from ..rollout import Rollout, more_modes, shorter_steps
from ..spectral import weigh

ITERATIONS = 3  # Of conjugate gradients in one linearization. The next starts where it ended.


@dataclass(frozen=True)
class Report:
    """What a window says at the current unknowns, in units of its residuals' variance.

    Attributes:
        parts: The misfit in separate parts of the box, after the best change of the initial field.
        drift: The share of its slope that is due to the defect.
        cost: The squared misfit before that change.
        variance_ratio: The variance over that of the noise, which it is at least.
        unexplained: The misfit beyond the noise, relative to the change over the window.
        settled: Whether more iterations would change `parts` little.
    """

    parts: list[Quadratic]
    drift: Array
    cost: float
    freedom: float
    variance_ratio: float
    unexplained: float
    settled: bool

    @property
    def level(self) -> float:
        """Twice the negative log likelihood, which can be compared between iterations."""
        return self.cost + self.freedom * float(np.log(self.variance_ratio))


class Window:
    """Consecutive frames, and the current estimate of the state at the first.

    `tolerance` is the coarse scheme's error, relative to the change over the window.
    """

    def __init__(
        self,
        movie: Movie,
        frames: Sequence[int],
        material: Material,
        tolerance: float,
        most_work: float,
        initial: Array | None = None,
    ) -> None:
        self.rollout = Rollout(movie, frames)
        self.scheme = self.rollout.resolve(material, tolerance, most_work)
        basis = self.basis = self.scheme.basis
        self._half = float(np.ptp(material.interval)) / 2
        self._data = np.array([material.scaled(basis.adopt(movie.coefficients(i))) for i in frames])
        self._seen = basis.adopt(np.ones(movie.basis.shape, self.scheme.dtype))
        self._weight = self.rollout.compared(basis)
        squares = basis.squared_wavenumbers
        # Waves that the noise hides at first may grow, so the prior leaves them free.
        cutoff = max(movie.cutoffs[frames[0]], 0.8 * movie.core_band)
        roughness = np.minimum((squares / cutoff**2) ** 5, 1e4) + 1 - self._seen
        self._stiffness = np.sqrt(roughness).astype(self.scheme.dtype)
        self._noise = movie.core_noise / self._half**2
        # The first frame errs by its noise alone; the others also by the error of the scheme.
        scheme_error = 1e-3 * self.rollout.change / self._half / np.sqrt(squares.size)
        self._trust = float(np.clip(scheme_error / np.sqrt(self._noise), 1, 10))
        lasting = (len(frames) - 1) / (1 + (squares / (1.5 * movie.wavenumber) ** 2) ** 2)
        self._preconditioner = 1 / (self._trust**2 + roughness + lasting)
        area = 1.0 if self._weight is None else float(np.mean(self._weight**2))
        fitted = np.sum(1 - roughness * self._preconditioner)
        self._freedom = float(self._seen.sum() * (1 + area * (len(frames) - 1)) - fitted)
        self.initial = (
            self.rollout.start(basis, material) if initial is None else basis.adopt(initial)
        )
        self._moves = np.zeros((0, *basis.shape))

    def linearize(self, material: Material) -> Report:
        assert material.directions is not None
        self.scheme = replace(self.scheme, damping=material)
        propagator = self.rollout.propagator(self.scheme, material)
        frames = propagator.run(self.initial, record=True)
        defect = self._accurate_frames(material) - frames
        if not np.isfinite(defect).all():
            raise SolverError("a simulation of the trial model broke down")
        self._target = self._data - defect
        count = len(material.directions)
        if len(self._moves) != count + 1:
            self._moves = np.zeros((count + 1, *self.basis.shape))
        self._moves[-1] = 0
        columns = np.concatenate([
            self._stack(propagator.tangent(self._moves[:-1], directions=True), self._moves[:-1]),
            self._residual(frames, self.initial),
        ])  # fmt: skip
        misfit = float(columns[-1] @ columns[-1].astype(float))
        settled = self._eliminate(propagator, columns)
        squares = float(np.sum(columns[-1, : -self.initial.size].astype(float) ** 2))
        change = self.rollout.change / self._half * np.sqrt(len(frames) - 1)
        freedom, noise = self._freedom, self._noise
        variance = self._variance = max(squares / freedom, noise, (3e-4 * change) ** 2 / freedom)
        expected = noise * freedom * (1.02 + 3 * np.sqrt(2 / freedom))
        drift = _products(columns[:-1], self._stack(defect[None], np.zeros_like(defect[:1])))
        return Report(
            [
                Quadratic(x[:-1, :-1], x[:-1, -1], x[-1, -1]) * (1 / variance)
                for x in self._tiles(columns)
            ],
            drift[:, 0] / variance,
            misfit / variance,
            freedom,
            variance / noise,
            float(np.sqrt(max(squares - expected, 0)) / change),
            settled,
        )

    def _accurate_frames(self, material: Material) -> Array:
        """Simulate with more modes, and extrapolate from two shorter steps to step zero."""
        fine = more_modes(self.scheme, 1.35)
        start = self.rollout.start(fine.basis, material)
        start += fine.basis.adopt(self.initial - self.basis.adopt(start))
        halves, quarters = (
            self.basis.adopt(self.rollout.propagator(shorter_steps(fine, n), material).run(start))
            for n in (2, 4)
        )
        return quarters + (quarters - halves) / 3

    def _tiles(self, columns: Array) -> Array:
        """Return the products among `columns`, summed over each of a few tiles of the box."""
        grid = self.basis.grid_shape
        edges = [np.linspace(0, size, 3 if len(grid) == 3 else 4).astype(int) for size in grid]
        parts = ([slice(*ends) for ends in pairwise(cuts)] for cuts in edges)
        tiles = list(product([slice(None)], [slice(None)], *parts))
        products = np.zeros((len(tiles), len(columns), len(columns)))
        frames = columns.reshape(len(columns), -1, *self.basis.shape)
        batch = max(2**14 // self.initial.size, 1)
        for start in range(0, frames.shape[1], batch):
            fields = self.basis.synthesise(frames[:, start : start + batch].astype(float))
            for total, tile in zip(products, tiles, strict=True):
                rows = fields[tile].reshape(len(columns), -1)
                total += rows @ rows.T
        return products / np.prod(grid)

    def moved(self, step: Array, share: float) -> Array:
        """Return the initial field that goes with `share` of a `step` in the unknowns."""
        return self.initial + share * np.tensordot(np.r_[step, 1], self._moves, 1)

    def cost_of(self, material: Material, initial: Array) -> float:
        """Return the squared misfit of a trial, in the weights of the last `linearize`."""
        residual = self._residual(
            self.rollout.propagator(self.scheme, material).run(initial), initial
        )
        with np.errstate(all="ignore"):
            return (
                float(np.nan_to_num(np.sum(residual.astype(float) ** 2), nan=np.inf))
                / self._variance
            )

    def _residual(self, frames: Array, initial: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._stack((frames - self._target).astype(frames.dtype)[None], initial[None])

    def _observe(self, frames: Array) -> Array:
        """Keep what the data show of [change, time, …]. The map is its own transpose."""
        frames = frames * self._seen
        frames[:, 0] *= self._trust
        if self._weight is not None:
            frames[:, 1:] = weigh(self.basis, self._weight, frames[:, 1:]) * self._seen
        return frames

    def _stack(self, frames: Array, initials: Array) -> Array:
        """Return one row for each change: the observed frames, then the prior's residual."""
        prior = (self._stiffness * initials).astype(frames.dtype)[:, None]
        return np.concatenate([self._observe(frames), prior], axis=1).reshape(len(frames), -1)

    def _eliminate(self, propagator: Propagator, columns: Array) -> bool:
        """Improve `_moves` and `columns` in place. Return whether more would change little."""
        shape, dtype = self.basis.shape, columns.dtype
        earlier: list[tuple[Array, Array]] = []
        for _ in range(ITERATIONS):
            loads = columns.reshape(len(columns), -1, *shape)
            slopes = (
                propagator.adjoint(self._observe(loads[:, :-1])) + self._stiffness * loads[:, -1]
            )
            search = (slopes * self._preconditioner).reshape(len(columns), -1)
            search = _orthonormalizer(search) @ search
            initials = search.reshape(-1, *shape)
            images = self._stack(propagator.tangent(initials), initials)
            sizes = np.linalg.norm(images, axis=1)
            for old_search, old_images in earlier[-2:]:
                overlap = _products(images, old_images)
                search = search - overlap @ old_search
                images -= overlap.astype(dtype) @ old_images
            mixing = _orthonormalizer(images, 1e-6, sizes)
            if not len(mixing):  # The earlier directions span all initial fields.
                return True
            search, images = mixing @ search, mixing.astype(dtype) @ images
            earlier.append((search, images))
            parts = _products(columns, images)
            columns -= parts.astype(dtype) @ images
            self._moves -= (parts @ search).reshape(self._moves.shape)
            gains = _orthonormalizer(columns[:-1], least=1e-7) @ parts[:-1]
            if np.sum(gains**2) < 0.03 * len(gains):
                return True
        return False


def _products(left: Array, right: Array) -> Array:
    """Return left rightᵀ, summed in double precision."""
    pieces = [slice(start, start + 2**15) for start in range(0, left.shape[1], 2**15)]
    return np.sum([left[:, cut].astype(float) @ right[:, cut].astype(float).T for cut in pieces], 0)


def _orthonormalizer(rows: Array, least: float = 1e-10, sizes: Array | None = None) -> Array:
    """Return the combinations of `rows` that are orthonormal, less those that nearly vanish.

    That is judged against `sizes`, which are by default the rows' norms.
    """
    products = _products(rows, rows)
    if not np.isfinite(products).all():
        raise SolverError("the derivatives of a simulation overflowed")
    scales = 1 / (np.sqrt(products.diagonal()) if sizes is None else sizes.astype(float)).clip(
        1e-150
    )
    values, vectors = np.linalg.eigh(products * np.outer(scales, scales))
    kept = values > least
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scales
