"""The coefficients of a law of motion, by robust least squares with noise in the columns.

The noise of the columns X would shrink the coefficients, so its covariance N is subtracted:

    (XᵀWX − N) β = XᵀW y − the covariance of the noise of X with that of y.

Cauchy's weights W discount the patches that pinch off or vanish. The standard errors have three
parts: a jackknife over time and over space; a bias that grows with the misfit, since the misfit may
have an unseen part along the columns; and the error of the sharp-interface limit itself, which is
of first order in the interfaces' width over their radius.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...grid import TINY, Array, Mask
from ..data.noise import NORMAL_MEDIAN_DEVIATION
from .equations import COLUMNS, Equations

TIME_BLOCKS = 4  # The sets of equations are held out in this many blocks of time.
TILES = {2: 3, 3: 2}  # The jackknife in space has this many tiles along an axis, by dimension.
MODEL_ERROR = 0.2  # Sets are weighted as if a law missed this share of their motion.
ROBUST_ROUNDS = 6
CAUCHY_SCALE = 3  # A residual of this many standard deviations has half of the weight.
MISFIT_BIAS_SHARE = 0.3  # The unseen part of the misfit is taken as this share of the seen one.
THICKNESS_BIAS = 0.3  # The relative error of the limit is this multiple of width over radius.
LEAST_BIAS = 0.02  # The relative error of the equations' discretization.
MAX_NOISE_CORRECTION = 0.5  # At most this share of the normal matrix is subtracted as noise.
DROPLET_CONVEXITY = 0.8  # Above this `Equations.convexity`, one phase is the matrix of the other.


@dataclass(frozen=True)
class LawFit:
    """A fit of some coefficients.

    Attributes:
        names: Those in `COLUMNS`, but K is split into "diffusion" and "contrast". The first is the
            mean K of the phases, or that of the matrix. The second is K_bright − K_dark.
        bright_share: The share of K_bright in "diffusion": 0, ½ or 1.
        strengths: The squared norm of each coefficient's column.
        unexplained: The share of the held-out motion that is missed, both without their noise.
        noise_share: The share of the observed motion that the noise of both sides amounts to.
        observed, predicted: The motion in each equation, and what a fit to other frames gives.
    """

    names: tuple[str, ...]
    bright_share: float
    values: Array
    covariance: Array
    strengths: Array
    unexplained: float
    noise_share: float
    observed: Array
    predicted: Array

    @property
    def has_matrix(self) -> bool:
        """Whether one phase forms droplets, and the other their matrix."""
        return self.bright_share != 0.5

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))


def fit_law(sets: Sequence[Equations], names: tuple[str, ...], flowing: bool) -> LawFit:
    """Fit the named coefficients to sets of equations, which are in the order of time."""
    convexity = float(np.mean([one.convexity for one in sets]))
    bright_share = float(convexity < 0) if abs(convexity) > DROPLET_CONVEXITY else 0.5
    rows, noise = (x @ _selection(names, bright_share) for x in _stacked(sets, flowing))
    # A second difference also holds the acceleration of the few interfaces that change fast.
    noise = noise.clip(-(limits := CAUCHY_SCALE * _deviation(noise)), limits)
    scales = np.linalg.norm(rows, axis=0) + TINY
    rows, noise = rows / scales, noise / scales
    motion, columns, weights = rows[:, 0], rows[:, 1:], np.ones(len(rows))

    def solve(kept: Mask | slice = slice(None)) -> Array:
        gram, scatter = (x[kept].T @ (weights[kept, None] * x[kept]) for x in (rows, noise))
        # Only so much noise is subtracted that the normal matrix stays well determined.
        ratios = np.linalg.eigvals(np.linalg.lstsq(gram[1:, 1:], scatter[1:, 1:])[0])
        gram = gram - scatter * min(1, MAX_NOISE_CORRECTION / (np.abs(ratios).max() + TINY))
        return np.linalg.lstsq(gram[1:, 1:], gram[1:, 0])[0]

    for _ in range(ROBUST_ROUNDS):
        residuals = motion - columns @ solve()
        weights = 1 / (1 + (residuals / (CAUCHY_SCALE * _deviation(residuals) + TINY)) ** 2)
    values, predicted = solve(), np.zeros(len(rows))
    owners = np.repeat(np.arange(len(sets)), [len(one.places) for one in sets])
    for tested, trained in _folds(sets):
        predicted[tested[owners]] = columns[tested[owners]] @ solve(trained[owners])

    total, motion_noise = weights @ motion**2, weights @ noise[:, 0] ** 2
    all_noise = weights @ (noise @ np.r_[1, -values]) ** 2
    misfit = max(float(weights @ (motion - predicted) ** 2 - all_noise), 0)
    blocks, tiles = _blocks(sets)[owners], np.concatenate([_tiles(one.places) for one in sets])
    covariance = sum(
        _jackknife(np.array([solve(groups != group) for group in np.unique(groups)]))
        for groups in (blocks, tiles)
    )
    gram, thickness = columns.T @ (weights[:, None] * columns), np.mean([x.thickness for x in sets])
    bias = (
        MISFIT_BIAS_SHARE**2 * misfit + ((THICKNESS_BIAS * thickness) ** 2 + LEAST_BIAS**2) * total
    )
    covariance += bias * np.linalg.inv(gram + 1e-12 * np.eye(len(gram)))
    units, size = scales[0] / scales[1:], np.sqrt(np.mean(motion**2))
    return LawFit(
        names,
        bright_share,
        units * values,
        covariance * np.outer(units, units),
        np.diag(gram) / units**2,
        misfit / max(float(total - motion_noise), TINY),
        float(all_noise / (total + TINY)),
        motion / size,
        predicted / size,
    )


def _selection(names: Sequence[str], bright_share: float) -> Array:
    """Return the matrix from a row of the equations to the motion and the named columns."""
    units = dict(zip(("motion", *COLUMNS), np.eye(1 + len(COLUMNS)), strict=True))
    dark, bright = units["diffusion_dark"], units["diffusion_bright"]
    units |= {"diffusion": dark + bright, "contrast": bright - bright_share * (dark + bright)}
    return np.transpose([units[name] for name in ("motion", *names)])


def _stacked(sets: Sequence[Equations], flowing: bool) -> Array:
    """Return the rows and the noise of all sets, each scaled by the error to be expected in it."""
    parts = [one.flowing if flowing else one.still for one in sets]
    variances = [np.mean((MODEL_ERROR * x.rows[:, 0]) ** 2 + x.noise[:, 0] ** 2) for x in parts]
    sizes = np.sqrt(variances) + TINY
    pairs = [np.array([x.rows, x.noise]) / size for x, size in zip(parts, sizes, strict=True)]
    return np.concatenate(pairs, axis=1)


def _deviation(values: Array) -> Array:
    return np.median(np.abs(values), axis=0) / NORMAL_MEDIAN_DEVIATION


def _blocks(sets: Sequence[Equations]) -> Array:
    return np.arange(len(sets)) * min(TIME_BLOCKS, len(sets)) // len(sets)


def _folds(sets: Sequence[Equations]) -> Iterator[tuple[Mask, Mask]]:
    """Yield the sets of each block, and those that share no interval of time with them."""
    blocks, runs = _blocks(sets), np.array([one.run for one in sets])
    starts, ends = np.transpose([one.times for one in sets])
    overlap = (runs == runs[:, None]) & (starts < ends[:, None]) & (ends > starts[:, None])
    for block in np.unique(blocks):
        tested = blocks == block
        apart = ~overlap[tested].any(axis=0)
        yield tested, apart if apart.any() else ~tested


def _tiles(places: Array) -> Array:
    count = TILES[places.shape[1]]
    return (count * places).astype(int).clip(0, count - 1) @ count ** np.arange(places.shape[1])


def _jackknife(estimates: Array) -> Array:
    changes = estimates - estimates.mean(axis=0)
    return changes.T @ changes * (len(estimates) - 1) / len(estimates)
